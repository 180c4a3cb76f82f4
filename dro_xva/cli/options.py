"""The options that commands share, each declared once, in groups."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from dro_xva.files.options import ReadOptions
from formulations.accuracy import CONSTRAINED_GAP
from formulations.catalogue import DEFAULT_MOVES, KEEPS, NAMED, in_words, shift_usages
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.run.cost_choice import CostChoice
    from dro_xva.run.settings import Settings


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass parameter, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: parameter.annotation
        for name, parameter in own.items()
        if is_dataclass(parameter.annotation)
    }
    spread: list[inspect.Parameter] = []
    for name, parameter in own.items():
        spread += (
            inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
        )

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in spread]
    gathered.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    return gathered


JsonFlag = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
ReportOption = Annotated[
    Path | None,
    Option(metavar="FILE.html", help="Also write a report, as one self-contained page."),
]
PathsOption = Annotated[int, Option(min=2, help="The number of simulated paths.")]
SeedOption = Annotated[int, Option(min=0, help="Seeds all that is random.")]


ResultsOption = Annotated[
    Path | None, Option(metavar="FILE", help="Save the rows of --json, as .csv or .parquet.")
]


@dataclass(frozen=True)
class CostOptions:
    """The transport cost, and the constraints on the ball."""

    shift: Annotated[
        str,
        Option(
            metavar="NAME",
            help=f"The cost of shifting amounts: {in_words(shift_usages())}.",
        ),
    ] = "squared"
    default_move: Annotated[
        str,
        Option(
            metavar="NAME", help=f"The cost of moving a default: {in_words(DEFAULT_MOVES.lines)}."
        ),
    ] = "indicators"
    keep: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"What the worst case must share with the reference: {in_words(KEEPS)}. "
            "Repeat for more.",
        ),
    ] = None

    def choice(self, reading: ReadOptions) -> "CostChoice":
        from dro_xva.run.parsing import parse_cost

        return parse_cost(self.shift, self.default_move, reading)

    @property
    def files(self) -> list[Path]:
        details = (text.partition(":")[2] for text in (self.shift, self.default_move))
        return [Path(detail) for detail in details if Path(detail).is_file()]

    def kept(self) -> tuple[str, ...]:
        from dro_xva.run.parsing import parse_keep

        return parse_keep(self.keep or ())


class SurvivalAt(StrEnum):
    END = "end"
    START = "start"


class Defaults(StrEnum):
    INTEGRATED = "integrated"
    SAMPLED = "sampled"


UnitOption = Annotated[
    float,
    Option(
        metavar="AMOUNT",
        help="The amount of currency that counts as 1 in the cost. It sets the units of "
        "--scale and --radius; values print in currency.",
    ),
]
ScaleOption = Annotated[
    str,
    Option(
        metavar="NUMBER|squared|paper",
        help="The price of a unit of default move: a number, or a rule that takes it "
        "from the mean exposure profile.",
    ),
]
SurvivalAtOption = Annotated[
    SurvivalAt | None,
    Option(
        help="Fund a period if both parties survive to its end, or (as ORE) to its start. "
        "Default: start for the folder of an ORE run, else end."
    ),
]
DefaultsOption = Annotated[
    Defaults, Option(help="Integrate over all default dates exactly, or sample one for each path.")
]


def survival_for(given: SurvivalAt | None, cubes: Sequence[Path]) -> Literal["end", "start"]:
    """A folder brings ORE's convention. One run has one convention, or its totals would mix two."""
    if given:
        return given.value
    folders = [os.path.isdir(cube) for cube in cubes]
    if any(folders) and not all(folders):
        raise InputError(
            "a folder is priced with --survival-at start, and a file with --survival-at end: "
            "to price them together, give one of the two"
        )
    return "start" if any(folders) else "end"


@dataclass(frozen=True)
class PricingOptions:
    """How to price."""

    measure: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"{in_words(NAMED)}. xva is credit and funding together. Repeat for more. "
            "Default: cva to fva, mva and kva, where the inputs allow.",
        ),
    ] = None
    unit: UnitOption = 1.0
    scale: ScaleOption = "squared"
    radius: Annotated[
        list[str] | None,
        Option(
            metavar="NUMBER|PERCENT%",
            help="The transport budget: a number, or a share of the cost of matching two samples. "
            "Repeat for more. Default: 50% to 100% in steps of 10%.",
        ),
    ] = None
    reach: Annotated[
        list[float] | None,
        Option(
            metavar="AMOUNT",
            help="Find the smallest radius at which the adjustment reaches this amount of "
            "currency, such as a reserve. Repeat for more.",
        ),
    ] = None
    survival_at: SurvivalAtOption = None
    defaults: DefaultsOption = Defaults.INTEGRATED
    seed: Annotated[
        int, Option(metavar="INTEGER", help="Seeds sampled defaults, the matching's included.")
    ] = 0
    gap: Annotated[
        float, Option(metavar="NUMBER", help="With --keep: how far apart the two bounds may be.")
    ] = CONSTRAINED_GAP
    reduce: Annotated[
        bool, Option("--reduce", help="With --keep: reduce a saved worst case to the atom bound.")
    ] = False

    def require_saved(self, *outputs: Path | None) -> None:
        if self.reduce and not any(outputs):
            raise InputError(
                "--reduce changes only a saved plan: add --certificate or --save-worst-case"
            )

    def settings(
        self, cost: CostOptions, reading: ReadOptions, cubes: Sequence[Path] = ()
    ) -> "Settings":
        from dro_xva.run.parsing import parse_radius, parse_scale
        from dro_xva.run.settings import DEFAULT_SWEEP, Settings

        radii = tuple(map(parse_radius, self.radius or ()))
        return Settings(
            measures=tuple(dict.fromkeys(name.lower() for name in self.measure or ())),
            radii=radii if radii or self.reach else DEFAULT_SWEEP,
            reach=tuple(self.reach or ()),
            scale=parse_scale(self.scale),
            unit=self.unit,
            survival_at=survival_for(self.survival_at, cubes),
            defaults=self.defaults.value,
            seed=self.seed,
            cost=cost.choice(reading),
            keep=cost.kept(),
            gap=self.gap,
            reduce=self.reduce,
        )
