"""From files and flags to netting sets that are ready to price: read once, then match by name."""

import datetime
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from dro_xva.files.errors import FileError, NeedsTodayError
from dro_xva.files.formats.ore_exposure import compare_with_report
from dro_xva.files.formats.registry import cubes_in, default_name, read_curves
from dro_xva.files.notes import collecting_notes, notes_on
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.tables.opening import Location, label_of
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.maturity import first_dates, live_dates
from dro_xva.run.cube_curves import on_cube_dates, require_curves, with_own_defaults

if TYPE_CHECKING:
    from dro_xva.files.ore.run import OreFigures

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Inputs:
    """What to read. No `netting_sets` means all; `flat` are the arguments of `Curves.with_flat`.

    `challengers` are other runs of the cube, by the names that results give them.
    """

    cube: Location
    curves: Location | None = None
    second_cube: Location | None = None
    netting_sets: tuple[str, ...] = ()
    flat: Mapping[str, float] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    extrapolate: bool = False
    end_at_maturity: bool = False
    challengers: Mapping[str, Location] = field(default_factory=dict)
    initial_margin: Location | None = None
    capital: Location | None = None
    by_trade: bool = False
    trades: Location | None = None


class Trades(NamedTuple):
    """Where a netting set's trades are. If `flipped`, their values are the other party's."""

    location: Location
    flipped: bool
    options: ReadOptions


class NettingSet(NamedTuple):
    """All that pricing needs of one netting set. It travels whole from here to its rows."""

    cube: Cube
    curves: Curves
    second_cube: Cube | None = None
    notes: tuple[str, ...] = ()
    dropped_dates: int = 0  # the dead ones at the end of the file
    challengers: tuple[tuple[str, Cube], ...] = ()
    given_today: datetime.date | None = None  # dates in years do not keep it
    counterparty: str | None = None
    currency: str | None = None
    figures: "OreFigures | None" = None
    overridden: tuple[str, ...] = ()  # the flags that took the place of what a folder says
    trades: Trades | None = None

    @property
    def today(self) -> str | None:
        """The valuation date, if a file or an option gave it."""
        day = self.cube.today or self.curves.today or self.given_today
        return day.isoformat() if day else None


def load_netting_sets(inputs: Inputs, measures: Sequence[str]) -> list[NettingSet]:
    """Read and check everything, so that bad input is found before any pricing starts."""
    return load_chosen(inputs, measures, list)[0]


def load_chosen(
    inputs: Inputs, measures: Sequence[str], choose: Callable[[list[str]], list[str]]
) -> tuple[list[NettingSet], list[str]]:
    """The netting sets that `choose` picks from those of the inputs, and the names of all."""
    with collecting_notes() as shared:
        cubes, curves, options = _read(inputs)
        second_cubes = cubes_in(inputs.second_cube, options) if inputs.second_cube else {}
        runs = {name: cubes_in(place, options) for name, place in inputs.challengers.items()}
    cubes = {name: _entry(cubes, name, inputs.cube) for name in inputs.netting_sets or cubes}
    for run, theirs in runs.items():
        require_same_sets(inputs.challengers[run], theirs, cubes, bool(inputs.netting_sets))
    loaded, label = [], label_of(inputs.cube)
    for name in choose(list(cubes)):
        cube, second = cubes[name], None
        with collecting_notes() as own:
            compare_with_report(label, cube, shared)
            if inputs.end_at_maturity and (live := live_dates(cube)):
                cube = first_dates(cube, live)
            market = Curves(cube.times)
            if inputs.curves:
                market = _entry(curves, name, inputs.curves, otherwise=EVERY_SET)
                market = on_cube_dates(market, cube, label_of(inputs.curves), inputs.extrapolate)
            market = with_own_defaults(market.with_flat(**inputs.flat), cube, label)
        require_curves(market, measures)
        if inputs.second_cube:
            second = _entry(second_cubes, name, inputs.second_cube, otherwise="")
            second = replace(second, netting_set=name)
            if not np.array_equal(second.times, cubes[name].times):
                raise FileError(label_of(inputs.second_cube), f"its dates are not those of {label}")
            second = first_dates(second, len(cube.times)) if inputs.end_at_maturity else second
        dropped = len(cubes[name].times) - len(cube.times)
        others = tuple((run, theirs.get(name) or theirs[""]) for run, theirs in runs.items())
        notes = (*notes_on(name, shared), *own)
        loaded.append(NettingSet(cube, market, second, notes, dropped, others, options.today))
    return loaded, list(cubes)


def require_same_sets(
    challenger: Location, theirs: Collection[str], ours: Collection[str], some: bool
) -> None:
    """A run of another book is no evidence. With `some`, `ours` are only a part of the cube's."""
    if list(theirs) == [""]:
        cause = f"it names no netting set, and our cube has {_listed(ours)}" * (len(ours) > 1)
    elif missing := [name for name in ours if name not in theirs]:
        cause = f"it has no netting set {_listed(missing)}; it has {_listed(theirs)}"
    elif not some and (extra := [name for name in theirs if name not in ours]):
        cause = f"our cube has no netting set {_listed(extra)}; --netting-set takes only some"
    else:
        return
    if cause:
        raise FileError(label_of(challenger), f"this challenger cannot be compared: {cause}")


def name_for_unnamed(cube: Location, asked: Sequence[str], with_curves: Sequence[str]) -> str:
    """The one netting set that is asked for, or else that has curves, or else the file's name."""
    for names in (asked, with_curves):
        if len(set(names)) == 1 and names[0] != EVERY_SET:
            return names[0]
    return default_name(cube)


def _read(inputs: Inputs) -> tuple[dict[str, Cube], dict[str, Curves], ReadOptions]:
    """Whichever of the cube and the curves knows today tells the other, and the options."""
    options, curves = inputs.options, None
    try:
        cubes = cubes_in(inputs.cube, options)
    except NeedsTodayError:
        curves = read_curves(inputs.curves, options) if inputs.curves else {}
        if not (today := next((each.today for each in curves.values()), None)):
            raise
        cubes = cubes_in(inputs.cube, replace(options, today=today))
    today = next(iter(cubes.values())).today
    if options.today and today not in (None, options.today):
        raise FileError(
            label_of(inputs.cube), f"it is as of {today}, but --today is {options.today}"
        )
    options = replace(options, today=today or options.today)
    if curves is None:
        curves = read_curves(inputs.curves, options) if inputs.curves else {}
    if "" in cubes:
        name = name_for_unnamed(inputs.cube, inputs.netting_sets, list(curves))
        cubes = {name: replace(cubes[""], netting_set=name)}
    return cubes, curves, options


def _entry(
    entries: Mapping[str, Entry], name: str, location: Location, otherwise: str | None = None
) -> Entry:
    """`otherwise` is the key of an entry that serves any netting set."""
    for key in (name, otherwise):
        if key is not None and key in entries:
            return entries[key]
    raise FileError(
        label_of(location), f"there is no netting set {name!r}; it has {_listed(entries)}"
    )


def _listed(names: Collection[str]) -> str:
    return ", ".join(map(repr, list(names)[:10])) + (", ..." if len(names) > 10 else "")
