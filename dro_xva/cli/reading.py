"""The options that say what to read, and how."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from dro_xva.files.options import MAX_BYTES, MAX_CELLS, ReadOptions
from formulations.errors import InputError

if TYPE_CHECKING:
    from dro_xva.run.loading import Inputs


def _rate(help_text: str) -> Any:
    return Option(metavar="RATE", help=help_text)


def _column(help_text: str) -> Any:
    return Option(metavar="COLUMN", help=f"In ORE's curves report: {help_text}")


@dataclass(frozen=True)
class MarketOptions:
    """What to read beside the cube. Flat curves stand in for a file, or replace a part of it."""

    curves: Annotated[
        Path | None, Option(metavar="FILE", help="Survival, recovery and funding curves.")
    ] = None
    netting_set: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Take only this netting set. Repeat for more. Default: all."),
    ] = None
    counterparty_spread: Annotated[
        float | None, _rate("The counterparty's flat credit spread: 0.01 is 100 bp a year.")
    ] = None
    firm_spread: Annotated[float | None, _rate("The firm's own flat credit spread.")] = None
    counterparty_recovery: Annotated[
        float | None, _rate("The counterparty's recovery rate. Default: the file's, else 0.4.")
    ] = None
    firm_recovery: Annotated[
        float | None, _rate("The firm's recovery rate. Default: the file's, else 0.4.")
    ] = None
    borrowing_spread: Annotated[float | None, _rate("The flat funding spread for borrowing.")] = (
        None
    )
    lending_spread: Annotated[float | None, _rate("The flat funding spread for lending.")] = None
    initial_margin: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Discounted initial margin by path, as ORE's dim_cube.csv or any cube. It lowers "
            "both sides' exposure, and adds mva.",
        ),
    ] = None
    capital: Annotated[
        Path | None,
        Option(metavar="FILE", help="Discounted capital by path, as any cube. It adds kva."),
    ] = None
    cost_of_capital: Annotated[
        float | None, _rate("The yearly cost of --capital: 0.1 is 10% a year.")
    ] = None
    extrapolate: Annotated[
        bool, Option("--extrapolate", help="Keep the curves' last rates past their end.")
    ] = False
    counterparty_column: Annotated[
        list[str] | None, _column("the counterparty's survival. Repeat as SET=COLUMN for several.")
    ] = None
    firm_column: Annotated[str | None, _column("the firm's survival.")] = None
    discount_column: Annotated[str | None, _column("the curve that spreads are measured from.")] = (
        None
    )
    borrowing_column: Annotated[str | None, _column("the borrowing curve.")] = None
    lending_column: Annotated[str | None, _column("the lending curve.")] = None
    today: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Where no file says which day it is.")
    ] = None
    dates: Annotated[
        str | None,
        Option(
            metavar="LIST|FILE",
            help="Dates or years for a cube with none: with commas, or a file.",
        ),
    ] = None
    undiscounted: Annotated[
        bool,
        Option("--undiscounted", help="Multiply a table's values by its column discount_factor."),
    ] = False
    decimal: Annotated[
        str | None, Option(metavar="point|comma", help="Where 1,234 could be either.")
    ] = None
    date_order: Annotated[
        str | None, Option(metavar="dmy|mdy|ymd", help="Where 03/04/2026 could be either.")
    ] = None
    tenor_unit: Annotated[
        str | None,
        Option(
            metavar="months|years",
            help="Of tenors that are bare numbers. For one file: cube=months or curves=months.",
        ),
    ] = None
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Of all text. Default: UTF-8, or else cp1252.")
    ] = None
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="Of a workbook in which several fit.")
    ] = None
    max_cells: Annotated[float, Option(metavar="NUMBER", help="Refuse a larger cube.")] = MAX_CELLS
    max_bytes: Annotated[
        float, Option(metavar="NUMBER", help="Refuse a file that unpacks to more.")
    ] = MAX_BYTES

    @property
    def files(self) -> list[Path]:
        return [*filter(None, (self.curves, self.initial_margin, self.capital, self._dates_file))]

    def files_with(self, *cubes: Path) -> list[Path]:
        """All that is read, with the files of a run in the place of its folder."""
        from dro_xva.files.notes import collecting_notes
        from dro_xva.files.ore.run import xva_beside
        from dro_xva.run.locating import locate

        files, options = [], self.with_cube(Path()).folder_options
        for cube in (*cubes, *self._runs):
            if os.path.isfile(cube):  # its neighbours need not be read just to be named
                files += [cube, *xva_beside(cube)]
                continue
            try:
                with collecting_notes():  # the reading proper tells of notes and faults
                    files += locate(cube, options).files
            except InputError:
                files += (
                    [it for it in cube.rglob("*") if it.is_file()]
                    if os.path.isdir(cube)
                    else [cube]
                )
        return list(dict.fromkeys([*files, *self.files]))

    @property
    def _runs(self) -> list[Path]:
        return []

    @property
    def _dates_file(self) -> Path | None:
        return Path(self.dates) if self.dates and os.path.isfile(self.dates) else None

    @property
    def flat(self) -> dict[str, float]:
        rates = {
            name: rate
            for name, rate in vars(self).items()
            if name.endswith(("_spread", "_recovery", "cost_of_capital"))
        }
        return {name: rate for name, rate in rates.items() if rate is not None}

    @property
    def given(self) -> dict[str, object]:
        """For a report: the options that are not at their defaults."""
        unset = vars(type(self)())
        return {
            name: it
            for name, it in vars(self).items()
            if it != unset[name] and not isinstance(it, Path)
        }

    def read_options(self) -> ReadOptions:
        from dro_xva.files.formats.matrix import read_list
        from dro_xva.inputs.dates import calendar_date

        roles = ("firm", "discount", "borrowing", "lending")
        columns = {role: name for role in roles if (name := getattr(self, f"{role}_column"))}
        pairs = [text.rpartition("=") for text in self.counterparty_column or ()]
        by_set = {netting_set: column for netting_set, _, column in pairs}
        if len(by_set) < len(pairs):
            raise InputError("give one --counterparty-column for each netting set, as SET=COLUMN")
        if "" in by_set:
            columns["counterparty"] = by_set.pop("")
        options = ReadOptions(
            decimal={".": "point", ",": "comma"}.get(self.decimal or "", self.decimal),
            date_order=self.date_order and self.date_order.lower(),
            tenor_unit=self.tenor_unit and "".join(self.tenor_unit.lower().split()),
            undiscounted=self.undiscounted,
            encoding=self.encoding,
            sheet=self.sheet,
            today=calendar_date(self.today) if self.today else None,
            columns=columns,
            counterparty_columns=by_set,
            counterparty_recovery=self.counterparty_recovery,
            firm_recovery=self.firm_recovery,
            max_cells=self.max_cells,
            max_bytes=self.max_bytes,
        )
        if self._dates_file:
            return replace(options, dates=read_list(self._dates_file, options))
        return replace(options, dates=self.dates.split(",") if self.dates else None)

    def with_cube(self, cube: Path) -> "Inputs":
        from dro_xva.run.loading import Inputs

        names = tuple(self.netting_set or ())
        options = self.read_options()
        if (self.capital is None) != (self.cost_of_capital is None):
            raise InputError("kva needs both --capital FILE and --cost-of-capital RATE")
        inputs = Inputs(cube, self.curves, None, names, self.flat, options, self.extrapolate)
        return replace(inputs, initial_margin=self.initial_margin, capital=self.capital)


@dataclass(frozen=True)
class InputOptions(MarketOptions):
    """With what only a radius needs. The reserve has none, and drops dead dates by itself."""

    second_cube: Annotated[
        Path | None,
        Option(
            metavar="CUBE",
            help="An independent run on the same dates, to match with the first for a percentage "
            "radius. Default: match two halves of the paths.",
        ),
    ] = None
    end_at_maturity: Annotated[
        bool,
        Option("--end-at-maturity", help="End each netting set at its last date that has values."),
    ] = False

    @property
    def _runs(self) -> list[Path]:
        return [self.second_cube] if self.second_cube else []

    def with_cube(self, cube: Path) -> "Inputs":
        return replace(
            super().with_cube(cube),
            second_cube=self.second_cube,
            end_at_maturity=self.end_at_maturity,
        )
