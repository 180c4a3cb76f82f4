"""One seeded run: rates, the book's values and funding spreads, as a cube and its curves."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dro_xva.files.atomic import make_folder
from dro_xva.files.errors import FilePath
from dro_xva.files.formats.curves_csv import write_curves
from dro_xva.files.formats.netcube import write_cubes
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import DISCOUNTS, Curves
from dro_xva.inputs.reference import build_scenarios
from dro_xva.market.hull_white import HullWhite, decayed
from dro_xva.market.quotes import Funding, Market
from dro_xva.market.swaps import book_values, cash_flows
from dro_xva.market.term_structures import TermStructures, spreads_at, term_structures
from formulations.arrays import Floats, whole_number
from formulations.errors import InputError
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.scenarios import Scenarios
from formulations.model.warning import warn_of_input
from formulations.overrides import refuse_ignored
from formulations.room import require_disk, require_memory

_WILD_VARIANCE = 4.0  # of a log discount factor: the factor then deviates by 7 times its mean


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` gives: a cube and its curves, with the rates behind them.

    Attributes:
        market: The `Market` that was simulated.
        model: The fitted `HullWhite`.
        cube: The `Cube` of discounted values, in the currency of the notionals.
        funding_cube: `cube` times each path's funding spread over the mean spread of `curves`, so
            that pricing it on those curves prices the random spreads.
        curves: The `Curves`, on the cube's dates.
        short_rate: A yearly rate, shape (paths, dates).
        discount_factors: One over each path's bank account, shape (paths, dates).
    """

    market: Market
    model: HullWhite
    cube: Cube
    funding_cube: Cube
    curves: Curves
    short_rate: Floats
    discount_factors: Floats  # one over the numeraire
    _factor: Floats

    @property
    def summary(self) -> str:
        """The cube's size, the model's parameters and the errors of its fit, as text."""
        model = self.model
        fit = "as given"
        if model.rms_error is not None and model.worst_error is not None:
            fit = (
                f"misses {len(self.market.normal_volatilities)} swaption volatilities by "
                f"{model.rms_error * 1e4:.1f} bp RMS and at most {model.worst_error * 1e4:.1f} bp"
            )
        return (
            f"{self.cube.summary}. Hull-White with "
            f"mean reversion {model.mean_reversion:.3g} and volatility {model.volatility:.3g} "
            f"{fit}."
        )

    @property
    def rate_shocks(self) -> Floats:
        """The standard normal that moved the short rate over each period, shape (paths, dates)."""
        speed, steps = self.model.mean_reversion, np.diff(self.cube.times, prepend=0)
        before = np.pad(self._factor[:, :-1], ((0, 0), (1, 0)))
        spread = self.model.volatility * np.sqrt(decayed(2 * speed, steps))
        shocks: Floats = (self._factor - before * np.exp(-speed * steps)) / spread
        return shocks

    def cube_for(self, measure: str | Measure) -> Cube:
        """`funding_cube` for a funding measure, and else `cube`.

        Args:
            measure: A name such as `"cva"`, or a `Payoff`. One that mixes credit with random
                funding spreads is refused, as are `mva` and `kva`.
        """
        chosen = measure_named(measure)
        if chosen.cube != "values":
            raise InputError(
                f"a simulation has no {chosen.cube.replace('_', ' ')}, which {chosen.name} needs; "
                "give your own to build_scenarios"
            )
        if chosen.is_funding:
            return self.funding_cube
        if self.funding_cube is not self.cube and set(chosen.needs) & set(DISCOUNTS):
            raise InputError(
                f"{chosen.name} moves one cube for credit and funding, but this market's random "
                "funding spreads need a second. For the mean spreads, give cube.values and curves "
                "to build_scenarios"
            )
        return self.cube

    def scenarios(
        self,
        measure: str | Measure,
        *,
        unit: float = 1.0,
        defaults: Literal["integrated", "sampled"] = "integrated",
        seed: int = 0,
    ) -> Scenarios:
        """`build_scenarios` on the cube that `measure` uses.

        Args:
            measure: A name such as `"cva"`, or a `Payoff`.
            unit: The amount of currency that counts as 1.
            defaults: `"integrated"` gives each path every default state, and `"sampled"` one.
            seed: Of sampled defaults.
        """
        cube = self.cube_for(measure)
        return build_scenarios(
            cube.values, cube.times, self.curves, measure, unit=unit, defaults=defaults, seed=seed
        )

    def save(self, folder: FilePath) -> list[Path]:
        """Write the files that `dro-xva price` reads, and return their paths.

        Args:
            folder: It gets netcube.csv.gz, curves.csv and, if the funding spreads are random,
                funding_cube.csv.gz.
        """
        make_folder(folder)
        cubes = {Path(folder, "netcube.csv.gz"): self.cube}
        if self.funding_cube is not self.cube:
            cubes[Path(folder, "funding_cube.csv.gz")] = self.funding_cube
        cells = len(cubes) * self.cube.values.size  # no row packs into less than a byte
        require_disk(cells, folder, f"{cells:,} rows", "lower --paths, or choose another --out")
        for path, cube in cubes.items():
            write_cubes(path, [cube])
        write_curves(Path(folder, "curves.csv"), {self.cube.netting_set: self.curves})
        return [*cubes, Path(folder, "curves.csv")]

    def __repr__(self) -> str:
        return f"Simulation({self.cube!r}, {self.model!r})"


def simulate(market: Market, paths: int = 4000, seed: int = 0) -> Simulation:
    """Fit the curves and a Hull-White model to the quotes, and revalue the swaps on its paths.

    This sets QuantLib's evaluation date while it fits, so use QuantLib in no other thread
    meanwhile.

    Args:
        market: From `read_market`.
        paths: How many paths to draw.
        seed: The same seed gives the same paths.

    Returns:
        A `Simulation`.

    Example:
        >>> from dro_xva.market import PAPER_FOLDER, read_market, simulate
        >>> market = read_market(PAPER_FOLDER / "bcva_investment_grade.toml")
        >>> simulate(market, paths=10).curves.measures
        ('cva', 'dva', 'bcva')
    """
    if not isinstance(market, Market):
        raise InputError(f"market must come from read_market, and not be {market!r}")
    refuse_ignored(market)
    paths = whole_number(paths, "paths", least=1)
    rates_rng, funding_rng = np.random.default_rng(whole_number(seed, "seed")).spawn(2)
    with term_structures(market) as structures:
        flows, dates = cash_flows(structures), structures.grid()
        times = structures.years(dates)
        model = structures.hull_white()
        discount = structures.discount(times)
        forward = structures.forward(times)
        curves = Curves(dates, today=market.today, **_curves(structures, times, discount))

    steps = np.union1d(times, flows.periods[flows.periods[:, 0] <= times[-1], 0])
    # Held together at the end: two arrays by step, four by date, and two more for random spreads.
    by_date = 6 if market.funding and market.funding.volatility else 4
    require_memory(
        8 * paths * (2 * len(steps) + by_date * len(times)),
        f"simulating {paths:,} paths × {len(times):,} dates",
        "lower --paths",
    )
    factor, integral = model.paths(steps, paths, rates_rng)
    on_grid = np.searchsorted(steps, times)
    discount_factors = discount * np.exp(-integral[on_grid].T - model.integral_variance(times) / 2)
    short_rate = (
        factor[on_grid].T + forward + (model.volatility * model.sensitivity(times)) ** 2 / 2
    )
    values = book_values(
        flows, model, dict(zip(steps, factor, strict=True)), dict(zip(times, discount, strict=True))
    )
    values *= discount_factors
    if not np.isfinite(values).all():
        raise InputError("the simulated values overflow: check the volatility and the notionals")
    if (wild := model.integral_variance(times) > _WILD_VARIANCE).any():
        warn_of_input(
            f"{market.name}: from {dates[wild.argmax()]} on, the discount factors spread so widely "
            "that a few rare paths carry each mean, and a sample may miss them; check the "
            "volatility and the mean reversion, and compare seeds"
        )

    cube = funding_cube = Cube(market.name, values, tuple(dates), market.today, times)
    if market.funding and market.funding.volatility:
        ratios = _spread_ratios(market.funding, times, paths, funding_rng)
        funding_cube = replace(cube, values=values * ratios)
    return Simulation(
        market, model, cube, funding_cube, curves, short_rate, discount_factors, factor[on_grid].T
    )


def _curves(structures: TermStructures, times: Floats, discount: Floats) -> dict[str, Any]:
    market = structures.market
    parts: dict[str, Any] = {"discount": discount}
    for party, credit in (("counterparty", market.counterparty), ("firm", market.firm)):
        if credit:
            parts[f"{party}_survival"] = structures.survival(credit, times, party)
            parts[f"{party}_recovery"] = credit.recovery
    if funding := market.funding:
        sides = {"borrowing": funding.borrowing_spreads, "lending": funding.lending_spreads}
        for side, quotes in sides.items():
            parts[f"{side}_discount"] = discount * np.exp(-spreads_at(quotes, times) * times)
    return parts


def _spread_ratios(funding: Funding, times: Floats, paths: int, rng: np.random.Generator) -> Floats:
    """A lognormal martingale from 1, independent of the rates, that both spreads follow."""
    variance = funding.volatility**2 * decayed(2 * funding.decay, times)
    moves = rng.standard_normal((paths, len(times))) * np.sqrt(np.diff(variance, prepend=0))
    ratios: Floats = np.exp(moves.cumsum(axis=1) - variance / 2)
    return ratios
