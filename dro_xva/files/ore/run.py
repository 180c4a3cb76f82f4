"""What the folder of an ORE run says about each netting set. It holds no cube."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from dro_xva._forks import require_polars
from dro_xva.files.errors import FileError, FilePath, blaming
from dro_xva.files.formats import ore_curves
from dro_xva.files.formats.curves_csv import curves_on, recoveries
from dro_xva.files.formats.ore_exposure import Profile
from dro_xva.files.formats.registry import CURVE_FORMATS, curves_in, recognise
from dro_xva.files.names import Names
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.ore import reports
from dro_xva.files.ore.choosing import Choice, Chooser
from dro_xva.files.ore.figures import OreFigures, XvaReport
from dro_xva.files.ore.folder import Folder, Settings, around, locate
from dro_xva.files.ore.inference import Evidence
from dro_xva.files.ore.margin import Margin, find_margin, sides_of
from dro_xva.files.tables.opening import open_source
from dro_xva.inputs.curves import Curves
from formulations.errors import InputError

NO_MARGIN = (
    "ORE charged MVA, but there is no margin in dim_cube.csv: the results are "
    "before initial margin, unless --initial-margin gives it"
)


@dataclass(frozen=True)
class OreSet:
    """`flat_margin` is the margin of all paths by date, in place of the run's `margin` cube.

    It is 0 on a date that is left out. `notes` are about this netting set alone.
    """

    counterparty: str | None
    curves: Curves
    margin_sides: str = "none"
    flat_margin: Mapping[datetime.date, float] | None = None
    flipped: bool = False
    figures: OreFigures | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class OreRun:
    """`files` are all that were read, or will be. `notes` are about every netting set."""

    cube: Path
    raw_cube: Path | None
    files: tuple[Path, ...]
    today: datetime.date
    currency: str | None
    margin: Path | None
    notes: tuple[str, ...]
    sets: Mapping[str, OreSet]


def is_run(path: object) -> bool:
    """Any folder is taken for one, so that `open_run` can say what it lacks."""
    return isinstance(path, str | os.PathLike) and os.path.isdir(path)


def open_run(folder: FilePath, options: ReadOptions) -> OreRun:
    """`folder` is that of the run, or its output."""
    require_polars()
    if not is_run(folder):
        raise FileError(folder, "this is no folder" if os.path.exists(folder) else "no such folder")
    with collecting_notes() as notes:
        found = locate(Path(folder))
        raw_cube = found.file("rawcube.csv", "xva", "rawCubeOutputFile")
        if not (cube := found.file("netcube.csv", "xva", "netCubeOutputFile")):
            raise _not_a_run(folder, found, raw_cube)
        run = _Reading(found, options, cube)
        sets = {name: run.netting_set(name) for name in run.names}
        run.say_of_all()
    files = tuple(it for it in found.used if it != raw_cube)
    return OreRun(
        cube, raw_cube, files, run.today, run.currency, run.margin.cube, tuple(notes), sets
    )


def _not_a_run(given: FilePath, folder: Folder, raw_cube: Path | None) -> FileError:
    name = folder.settings.get("xva", "netCubeOutputFile") or "netcube.csv"
    if raw_cube or folder.settings.path or folder.file("xva.csv"):
        return FileError(
            given,
            f"this ORE run has no {name} in {folder.output}; have ORE write its net cube, with "
            "netCubeOutputFile in ore.xml, or give the file of a cube instead of the folder",
        )
    return FileError(
        given,
        f"this folder is not an ORE run: there is no {name} in it or in its Output; "
        "give a run's folder, or the file of a cube",
    )


def xva_beside(cube_path: FilePath) -> list[Path]:
    beside = (Path(cube_path).parent / name for name in ("xva.csv", "xva.csv.gz"))
    return [path for path in beside if os.path.isfile(path)]


def figures_beside(cube_path: FilePath) -> Mapping[str, OreFigures]:
    """For a cube that is given alone. Its neighbours are not inputs, so they never stop it."""
    path = Path(cube_path)
    if not xva_beside(path):
        return {}
    require_polars()
    try:
        with collecting_notes():
            try:
                run = _Reading(around(path.parent), ReadOptions(), None)
                return {name: run.report.figures(name, path) for name in run.names}
            except InputError:
                alone = Folder(path.parent, Settings())
                alone.names &= {"xva.csv", "xva.csv.gz"}
                run = _Reading(alone, ReadOptions(), None)
                return {name: run.report.figures(name, path) for name in run.names}
    except InputError as error:
        note(path, f"it could not be reconciled with ORE's figures: {error}")
        return {}


class _Reading:
    """A folder's reports. With no `cube`, none is opened, and no margin is applied."""

    def __init__(self, folder: Folder, options: ReadOptions, cube: Path | None) -> None:
        self.folder, self.settings, self.options, self.cube = folder, folder.settings, options, cube
        self.xva_path = folder.file("xva.csv")
        self.xva = reports.read_xva(self.xva_path, options) if self.xva_path else {}
        self.names = sorted(self.xva or self.cube_profiles)
        known = Names(self.names)
        self.reported = reports.read_profiles(folder, known, options)
        npv = folder.file("npv.csv", "npv", "outputFileName")
        self.book = reports.read_book(npv, options, known) if npv else reports.Book()
        margin = find_margin(folder, options) if cube else Margin()
        self.margin = replace(margin, flat=known.renamed(margin.flat))
        sides = folder.margin_sides() if margin.cube or margin.flat else {}
        self.defined_sides = known.renamed(sides)
        self.curves_path = folder.file("curves.csv", "curves", "outputFileName")
        self.market = None
        if self.curves_path and self.profiles:
            with blaming(self.curves_path):
                reader = recognise(open_source(self.curves_path, options), CURVE_FORMATS)
            if reader is ore_curves:
                self.market = reports.read_market(self.curves_path, options)
        self.currency = self.settings.get("xva", "baseCurrency") or self.book.currency
        self.chooser = self._chooser(self.market) if self.market else None
        self.flipped = self.chooser.flipped if self.chooser else self._flipped_without_curves()

    @cached_property
    def cube_profiles(self) -> dict[str, Profile]:
        profiles = reports.cube_profiles(self.cube, self.options) if self.cube else {}
        return Names(self.xva).renamed(profiles)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        lacking = any(name not in self.reported for name in self.names)
        return (self.cube_profiles if lacking else {}) | self.reported

    @cached_property
    def today(self) -> datetime.date:
        today, stated = next(iter(self.profiles.values())).days[0], self.settings.path
        if not isinstance(today, datetime.date):
            raise FileError(self.cube or self.folder.output, "Date must hold calendar dates")
        digits = (self.settings.get("setup", "asofDate") or "").replace("-", "")
        if stated and digits.isdigit() and len(digits) == 8 and digits != f"{today:%Y%m%d}":
            asof = self.settings.get("setup", "asofDate")
            raise FileError(stated, f"it is as of {asof}, but the run's output is as of {today}")
        return today

    def _chooser(self, market: reports.Market) -> Chooser:
        if market.dates[0] < self.today or market.dates[-1] == self.today:
            cause = f"it starts on {market.dates[0]}, but the run is as of {self.today}"
            raise FileError(market.table.source.path, cause)
        ore_curves.require_columns(market.table.source, self.options, list(market.columns))
        # The cube's own exposure is ORE's only where no margin lowers it.
        after_margin = {
            name: profile
            for name, profile in self.profiles.items()
            if name in self.reported
            or self.defined_sides.get(name) == "none"
            or not (self.margin.covers(name) or self.xva.get(name, {}).get("MVA"))
        }
        quotes = self.folder.file("marketdata.csv")
        chooser = Chooser(
            Evidence(market, self.today, after_margin, self.xva),
            self.settings,
            {name: self._counterparty(name) for name in self.names},
            reports.read_recoveries(quotes, self.options) if quotes else {},
            self.currency,
            self._looks_flipped(),
        )
        chooser.finish(self.options)
        return chooser

    def _counterparty(self, name: str) -> str | None:
        if name in self.book.counterparties:
            return self.book.counterparties[name]
        curves = Names(self.market.columns if self.market else ())
        return curves.meant(name) if curves.meant(name) in curves else None

    def _looks_flipped(self) -> bool:
        """Whether today's exposure is about minus the value in npv.csv, which is never flipped."""
        ratios = [
            (profile.exposure[0, 0] - profile.exposure[1, 0]) / self.book.values[name]
            for name, profile in self.profiles.items()
            if self.book.values.get(name) and profile.exposure[:, 0].any()
        ]
        return bool(ratios) and bool(abs(np.median(ratios) + 1) < 0.25)

    def _flipped_without_curves(self) -> bool:
        stated = self.settings.is_on("flipViewXVA")
        return self._looks_flipped() if stated is None else stated

    def say_of_all(self) -> None:
        output = self.folder.output
        if not self.curves_path:
            note(output, "it has no curves report; ORE writes one with its curves analytic")
        if not self.xva_path:
            note(output, "it has no xva.csv, so nothing is checked against ORE's own figures")
        if self.flipped:
            how = "says ore.xml" if self.settings.is_on("flipViewXVA") else "as its figures show"
            note(
                output,
                f"the view is flipped, {how}: all results are those of the counterparty, "
                "with the firm as the party whose default is its CVA",
            )

    def netting_set(self, name: str) -> OreSet:
        if name not in self.profiles:
            raise FileError(self.xva_path or "", f"its netting set {name!r} is not in the net cube")
        choice = self.chooser.choices[name] if self.chooser else Choice()
        counterparty, sides = self._counterparty(name), "none"
        with collecting_notes() as notes:
            say = partial(note, self.folder.output, netting_set=name)
            if self.chooser and not counterparty:
                counterparty = choice.columns.get(self.chooser.theirs)
            elif counterparty and name not in self.book.counterparties:
                say("no npv.csv names its counterparty, so the curve of the same name was taken")
            if choice.inferred:
                flags = " ".join(f"{flag} {it}" for flag, it in choice.inferred.items())
                say(f"inferred from xva.csv: {flags}")
            for doubt in choice.said.values():
                say(doubt)
            if self.chooser and self._funding_is_lost(name, choice):
                say(
                    "nothing here shows the funding curves, so funding is left out; "
                    "--discount-column, --borrowing-column and --lending-column name them"
                )
            if self.margin.covers(name):
                sides, how = sides_of(
                    self.defined_sides.get(name),
                    self.flipped,
                    self.reported.get(name),
                    lambda: self.cube_profiles.get(name),
                )
                if how:
                    say(how)
            elif self.xva.get(name, {}).get("MVA"):
                say(NO_MARGIN)
            curves = self._curves(name, choice)
        figures = self.report.figures(name) if name in self.xva else None
        flat = self.margin.flat_on(name, self.profiles[name])
        return OreSet(counterparty, curves, sides, flat, self.flipped, figures, tuple(notes))

    def _funding_is_lost(self, name: str, choice: Choice) -> bool:
        """Whether ORE may have priced funding, and we neither can nor have said why."""
        roles = ("borrowing", "lending")
        if any(it in choice.columns or f"--{it}-column" in choice.said for it in roles):
            return False
        if not self.xva:
            return self.settings.is_on("fva") is None
        return any(self.xva[name].get(it) for it in ("FCA", "FBA", "MVA"))

    @cached_property
    def _own_curves(self) -> Mapping[str, Curves]:
        """A curves.csv may be in our format."""
        options = replace(self.options, today=self.today)
        return curves_in(self.curves_path, options, Names(self.names)) if self.curves_path else {}

    def _curves(self, name: str, choice: Choice) -> Curves:
        if not self.market:
            bare = Curves(self.profiles[name].days, today=self.today, **recoveries(self.options))
            return self._own_curves.get(name) or self._own_curves.get(EVERY_SET, bare)
        table, dates, columns = self.market
        parts = {ore_curves.CURVES[role]: columns[it] for role, it in choice.columns.items()}
        rates = {f"{party}_recovery": rate for party, rate in choice.recoveries.items()}
        table.source.options = replace(table.source.options, today=self.today)
        return curves_on(table, np.array(dates, dtype="datetime64[D]"), parts | rates, name)

    @cached_property
    def report(self) -> XvaReport:
        assert self.xva_path
        return XvaReport(
            self.xva_path, self.xva, self.folder, self.chooser, self.margin, self.flipped
        )
