"""`dro-xva simulate`: from a file of quotes and swaps to a cube that `price` reads."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dro_xva.cli import console
from dro_xva.cli.options import PathsOption, SeedOption
from formulations import progress


def simulate(
    market: Annotated[Path, Argument(metavar="MARKET.toml", help="Quotes and swaps.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the cube and its curves.")],
    paths: PathsOption = 4000,
    seed: SeedOption = 0,
) -> None:
    """Simulate a book of swaps under Hull-White, and save its cube and curves."""
    from dro_xva import market as markets

    with progress.step(total=2) as step:
        step.start(f"simulating {market}")
        simulation = markets.simulate(markets.read_market(market), paths, seed)
        step.start(f"writing {out}")
        written = simulation.save(out)
    console.show([*console.wrapped(simulation.summary), *(f"Wrote {path}" for path in written)])
    if simulation.funding_cube is not simulation.cube:
        console.show(
            ["The funding cube holds the random spreads: price only fca, fba and fva on it."]
        )
