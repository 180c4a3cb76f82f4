"""From files and flags to netting sets that are ready to price: read once, then match by name."""

import datetime
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from dro_xva.files.errors import FileError, FilePath, NeedsTodayError, blaming
from dro_xva.files.formats.netcube import BEFORE_COLLATERAL
from dro_xva.files.formats.npy import is_npy
from dro_xva.files.formats.ore_exposure import compare_with_report
from dro_xva.files.formats.paths import GUESSED_TODAY
from dro_xva.files.formats.registry import (
    CUBE_FORMATS,
    curves_in,
    default_name,
    recognise,
    today_above,
    values_in,
)
from dro_xva.files.formats.trades import TRADE
from dro_xva.files.names import Fallback, Names, name_key
from dro_xva.files.notes import collecting_notes, note, notes_on
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.ore.figures import OreFigures
from dro_xva.files.ore.run import NO_MARGIN
from dro_xva.files.tables.opening import Location, label_of, open_source
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import RECOVERIES, Curves
from dro_xva.inputs.margin import Sides
from dro_xva.inputs.maturity import first_dates, live_dates
from dro_xva.run.cube_curves import on_cube_dates, require_inputs, with_own_defaults
from dro_xva.run.held_cubes import Held, after_margin, given_sides, sides_in, with_capital
from dro_xva.run.locating import Located, listed, locate
from formulations import progress
from formulations.errors import InputError

MISFIT = "it does not fit the cube"
Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Inputs:
    """What to read. No `netting_sets` means all; `flat` are the arguments of `Curves.with_flat`.

    `challengers` are other runs of the cube, by the names that results give them. They, `cube` and
    `second_cube` may each be the folder of an ORE run, which the other fields then override.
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
    challenger_margins: Mapping[str, Location] = field(default_factory=dict)
    challenger_capitals: Mapping[str, Location] = field(default_factory=dict)
    in_book: tuple[str, ...] = ()  # a book's other netting sets, if a name may be meant for them

    @property
    def folder_options(self) -> ReadOptions:
        """Columns are those of `curves`, if that is given, and else of the folder's own report."""
        return self.other_options if self.curves else self.options

    @property
    def other_options(self) -> ReadOptions:
        return replace(self.options, columns={}, counterparty_columns={})

    def flags_for(self, name: str, names: Names) -> tuple[str, ...]:
        """Those that take the place of what a folder says about this netting set."""
        options = self.options
        given = [it for it in ("curves", "initial_margin") if getattr(self, it) is not None]
        given += [it for it in self.flat if it != "cost_of_capital"]
        given += [it for it in RECOVERIES if getattr(options, it) is not None]
        given += [f"{role}_column" for role in options.columns]
        given += ["counterparty_column"] * (name in names.renamed(options.counterparty_columns))
        return tuple(dict.fromkeys("--" + it.replace("_", "-") for it in given))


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
    figures: OreFigures | None = None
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


@progress.step("reading the inputs")
def load_chosen(
    inputs: Inputs, measures: Sequence[str], choose: Callable[[list[str]], list[str]]
) -> tuple[list[NettingSet], list[str]]:
    """The netting sets that `choose` picks from those of the inputs, and the names of all."""
    with collecting_notes() as shared:
        ours = locate(inputs.cube, inputs.folder_options)
        cubes, curves, options = _read(inputs, ours, shared)
        known = Names([*cubes, *inputs.in_book])
        ours = ours.named_as(known)
        shared += [*(ours.run.notes if ours.run else ()), *ours.absent_from(cubes)]
        has_trades = inputs.by_trade and _has_trades(ours, options, shared)
        _check_columns(inputs.options, known, ours.label)
        fallback = Fallback(known, curves)
        asked = map(known.meant, inputs.netting_sets or cubes)
        cubes = {name: _entry(cubes, name, ours.cube) for name in asked}
        some, like = bool(inputs.netting_sets), next(iter(cubes.values()))
        given = inputs.initial_margin is not None
        margin, capital = (
            None if place is None else Held.read(place, options, like).named_as(known)
            for place in (inputs.initial_margin if given else ours.margin, inputs.capital)
        )
        second_run = (
            _OtherRun.read(inputs.second_cube, inputs, options, known)
            if inputs.second_cube
            else None
        )
        runs = {
            run: _OtherRun.read(it, inputs, options, known, run)
            for run, it in inputs.challengers.items()
        }
    for held in filter(None, (margin if given else None, capital)):
        require_same_sets(held.label, held.cubes, cubes, some, MISFIT)
    for run in runs.values():
        require_same_sets(run.located.label, run.cubes, cubes, some)
        for held in filter(None, (run.margin if run.given else None, run.capital)):
            require_same_sets(held.label, held.cubes, cubes, some, MISFIT)
    raw = any(BEFORE_COLLATERAL in line for line in shared)
    names, loaded, label = list(cubes), [], ours.label
    for name in progress.each(choose(names), str):
        whole, ore, second = cubes.pop(name), ours.set_named(name), None
        with collecting_notes() as own:
            sides = (
                given_sides(label, whole, margin, ore, raw) if margin and given else sides_in(ore)
            )
            cube = whole = with_capital(after_margin(whole, margin, ore, sides, given), capital)
            differs = compare_with_report(label, cube, shared)
            if apart := known.told_apart(name):
                note(label, apart, name)
            if inputs.end_at_maturity and (live := live_dates(cube)):
                cube = first_dates(cube, live)
            market = Curves(cube.times)
            if inputs.curves:
                market = _entry(curves, name, inputs.curves, otherwise=EVERY_SET)
                if name not in curves and (took := fallback.said_of(name)):
                    note(label_of(inputs.curves), took, name)
                market = on_cube_dates(market, cube, label_of(inputs.curves), inputs.extrapolate)
            elif ore:
                market = on_cube_dates(ore.curves, cube, Path(label).parent, inputs.extrapolate)
            market = with_own_defaults(market.with_flat(**inputs.flat), cube, label)
            require_inputs(cube, market, measures)
            if second_run:
                second = replace(second_run.beside(whole, sides), netting_set=name)
                if not np.array_equal(second.times, whole.times):
                    raise FileError(second_run.located.label, f"its dates are not those of {label}")
                second = first_dates(second, len(cube.times)) if inputs.end_at_maturity else second
            others = tuple((run, theirs.beside(whole, sides)) for run, theirs in runs.items())
        said = [it for it in (ore.notes if ore else ()) if not (given and NO_MARGIN in it)]
        if figures := ours.figures.get(name):
            figures = figures.knowing(differs, cube.initial_margin is not None)
        trades = None
        if inputs.trades is not None:
            trades = Trades(inputs.trades, bool(ore and ore.flipped), options)
        elif inputs.by_trade and (ours.raw_cube or has_trades):
            trades = Trades(ours.raw_cube or ours.cube, bool(ore and ore.flipped), options)
        loaded.append(
            NettingSet(
                cube,
                market,
                second,
                (*notes_on(name, shared), *said, *own),
                len(whole.times) - len(cube.times),
                others,
                options.today,
                counterparty=ore.counterparty if ore else None,
                currency=ours.run.currency if ours.run else None,
                figures=figures,
                overridden=inputs.flags_for(name, known) if ore else (),
                trades=trades,
            )
        )
    return loaded, names


class _OtherRun(NamedTuple):
    """A challenger or a second cube. Its paths are its own, so our margin does not fit them."""

    located: Located
    cubes: Mapping[str, Cube]
    margin: Held | None
    given: bool  # whether the margin is the user's, and not a folder's
    capital: Held | None
    challenger: bool

    @classmethod
    def read(
        cls,
        location: Location,
        inputs: Inputs,
        options: ReadOptions,
        names: Names,
        challenger: str | None = None,
    ) -> "_OtherRun":
        located = locate(location, inputs.other_options).named_as(names)
        cubes = values_in(located.cube, options)
        like = next(iter(cubes.values()))
        given = inputs.challenger_margins.get(challenger or "")
        margin, capital = (
            Held.read(place, options, like).named_as(names) if place else None
            for place in (given or located.margin, inputs.challenger_capitals.get(challenger or ""))
        )
        return cls(
            located,
            names.renamed(cubes),
            margin,
            given is not None,
            capital,
            challenger is not None,
        )

    def beside(self, ours: Cube, our_sides: Sides) -> Cube:
        """Margin that is given lowers the sides that ours does, unless its own folder says."""
        name, label = ours.netting_set, self.located.label
        cube = _entry(self.cubes, name, label, otherwise="")
        sides = sides_in(ore := self.located.set_named(name))
        if self.given and sides == "none":
            sides = "both" if ours.initial_margin is None else our_sides
        cube = after_margin(replace(cube, netting_set=name), self.margin, ore, sides, self.given)
        cube = with_capital(cube, self.capital)
        if ours.initial_margin is not None and cube.initial_margin is None:
            raise FileError(
                label,
                f"our netting set {name!r} has initial margin, so another run must bring its own: "
                f"give {'--challenger-margin FILE, or ' * self.challenger}"
                "the folder of an ORE run that has it",
            )
        if ours.initial_margin is None and cube.initial_margin is not None:
            note(label, "it has initial margin, and our cube has none", name)
        return cube


def _check_columns(options: ReadOptions, names: Names, cube: FilePath) -> None:
    for name, own in names.spellings(options.counterparty_columns).items():
        if len(own) > 1:
            raise InputError(f"--counterparty-column names one netting set twice: {listed(own)}")
        if name not in names:
            note(cube, f"it has no netting set {name!r}, which --counterparty-column names")


def _has_trades(ours: Located, options: ReadOptions, notes: Sequence[str]) -> bool:
    """Whether the cube itself lists trades. `notes` are those of reading it."""
    if any(BEFORE_COLLATERAL in line for line in notes):
        return True
    if is_npy(ours.cube):
        return False
    with blaming(ours.label):
        recognise(source := open_source(ours.cube, options), CUBE_FORMATS)
    return source.find(*TRADE) is not None


def require_same_sets(
    other: FilePath,
    theirs: Collection[str],
    ours: Collection[str],
    some: bool,
    fault: str = "this challenger cannot be compared",
) -> None:
    """A file of another book is of no use. With `some`, `ours` are only a part of the cube's."""
    if list(theirs) == [""]:
        cause = f"it names no netting set, and our cube has {listed(ours)}" * (len(ours) > 1)
    elif missing := [name for name in ours if name not in theirs]:
        cause = f"it has no netting set {listed(missing)}; it has {listed(theirs)}"
    elif not some and (extra := [name for name in theirs if name not in ours]):
        cause = f"our cube has no netting set {listed(extra)}; --netting-set takes only some"
    else:
        return
    if cause:
        raise FileError(other, f"{fault}: {cause}")


def name_for_unnamed(cube: Location, asked: Sequence[str], with_curves: Sequence[str]) -> str:
    """The one netting set that is asked for, or else that has curves, or else the file's name."""
    for names in (asked, with_curves):
        if len(set(map(name_key, names))) == 1 and names[0] != EVERY_SET:
            return names[0]
    return default_name(cube)


def _read(
    inputs: Inputs, ours: Located, notes: list[str]
) -> tuple[dict[str, Cube], dict[str, Curves], ReadOptions]:
    """Whichever of the cube and the curves knows today tells the other, and the options.

    `notes` are those being collected.
    """
    options, before = inputs.options, len(notes)

    def curves_for(names: Iterable[str], options: ReadOptions) -> dict[str, Curves]:
        known = Names([*names, *inputs.in_book])
        return curves_in(inputs.curves, options, known) if inputs.curves else {}

    try:
        cubes = values_in(ours.cube, options)
    except NeedsTodayError:
        with collecting_notes():  # they are read again, once the cube's names are known
            curves = curves_for((), options)
        if not (today := next((each.today for each in curves.values()), None)):
            raise
        cubes = values_in(ours.cube, replace(options, today=today))
    today = next(iter(cubes.values())).today
    guessed = any(GUESSED_TODAY in line for line in notes[before:])
    if guessed and inputs.curves and (above := today_above(inputs.curves, options)):
        del cubes, notes[before:]
        note(label_of(inputs.curves), f"it gives today as {above}; --today sets another")
        return _read(replace(inputs, options=replace(options, today=above)), ours, notes)
    if options.today and today not in (None, options.today):
        raise FileError(label_of(ours.cube), f"it is as of {today}, but --today is {options.today}")
    options = replace(options, today=today or options.today)
    if "" in cubes:
        with collecting_notes():
            with_curves = [] if inputs.netting_sets else list(curves_for((), options))
        name = name_for_unnamed(ours.cube, inputs.netting_sets, with_curves)
        cubes = {name: replace(cubes[""], netting_set=name)}
    curves = curves_for(cubes, options)
    if not options.today and (today := next((each.today for each in curves.values()), None)):
        note(label_of(inputs.curves), f"it gives today as {today}; --today sets another")
        # Tenors are dates once today is stated. Those of the cube must fall on those of the curves.
        stated = all(each.times[0] > 0 for each in curves.values())
        if stated and _may_be_tenors(cubes.values()):
            del cubes
            return _read(replace(inputs, options=replace(options, today=today)), ours, notes)
    return cubes, curves, options


def _may_be_tenors(cubes: Iterable[Cube]) -> bool:
    return any(np.allclose(12 * it.times, np.round(12 * it.times)) for it in cubes)


def _entry(
    entries: Mapping[str, Entry], name: str, location: Location, otherwise: str | None = None
) -> Entry:
    """`otherwise` is the key of an entry that serves any netting set."""
    for key in (name, otherwise):
        if key is not None and key in entries:
            return entries[key]
    raise FileError(
        label_of(location), f"there is no netting set {name!r}; it has {listed(entries)}"
    )
