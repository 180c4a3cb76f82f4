"""A sheet of an xlsx file as a table."""

import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import polars as pl

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.frames import OWNERS, damage
from dro_xva.files.tables.markup import FAULT, cell_name, explained, with_faults_spelled
from dro_xva.files.tables.numbers import COMMA_HINT, without_mark
from dro_xva.files.tables.sheets import without_gaps
from dro_xva.files.tables.source import ROW, TITLE_ROWS, Header, Schema, Source, heads
from dro_xva.files.tables.styles import JOINT, as_shown

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, ParseError)


class WorkbookSource(Source):
    """One sheet, as text in which each number keeps all its digits. Visible sheets come first."""

    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        import fastexcel

        super().__init__(path, options)
        with damage(path, "workbook", fastexcel.FastExcelError, KeyError, *_DAMAGE):
            content = Path(path).read_bytes()
            with zipfile.ZipFile(path) as archive:
                options.require_bytes(sum(member.file_size for member in archive.infolist()))
                if "xl/workbook.bin" in archive.namelist():
                    raise FileError(path, "this is a binary workbook; save it as xlsx or CSV")
            content, self._markup = with_faults_spelled(content)
            content, self._lines = without_gaps(content, options)
            self._book = fastexcel.read_excel(content)
            names = self._book.sheet_names
            if options.sheet not in (None, *names) and len(names) > 1:
                raise FileError(path, f"it has no sheet {options.sheet!r}, only {names}")
            sheets = [options.sheet] if options.sheet in names else names
            self.sheets = {
                name: _exact(texts, self._load(name, "float"))
                for name in sorted(sheets, key=self.is_hidden)
                if not (texts := self._load(name, "string")).is_empty()
            }
        if not self.sheets:
            raise FileError(path, "the workbook is empty")
        self.sheet = next(iter(self.sheets))

    def _load(self, sheet: str, kind: Any) -> pl.DataFrame:
        return self._book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()

    def is_hidden(self, sheet: str) -> bool:
        return self._markup[sheet].hidden

    def tell_of_others(self, told: Collection[str] = ()) -> None:
        """They may hold more paths, or a recovery."""
        others = [it for it in self.sheets if it not in (self.sheet, *told)]
        if visible := [it for it in others if not self.is_hidden(it)]:
            text = f"only its sheet {self.sheet!r} was read, and nothing in {visible}"
            note(self.path, f"{text}; move there what is meant, or name it with --sheet")

    def headers(self) -> Iterator[Header]:
        rows = [
            [(cell or "").replace(JOINT, "") for cell in row]
            for row in self.sheets[self.sheet].head(TITLE_ROWS).rows()
        ]
        filled = [(line, row) for line, row in enumerate(rows, start=1) if "".join(row).strip()]
        for (line, row), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
            yield Header(line, row, ",", heads(row, below))

    def cell(self, line: int, place: int) -> str | None:
        first = self._first_column()
        return cell_name(first + place, line) if first else None

    def _first_column(self) -> int | None:
        return self._markup[self.sheet].first_column(self.sheets[self.sheet].width)

    def cells(self, schema: Schema) -> pl.DataFrame:
        numeric = [kind.is_numeric() for kind in schema.values()]
        return self._rows(list(schema), numeric, [not name.startswith("#") for name in schema])

    def batches(self) -> Iterator[pl.DataFrame]:
        """A fault in another column is text, which fails only its own netting set."""
        owners = [key in OWNERS for key in self.keys]
        names = [f"#{place}" for place in range(len(owners))]
        yield self._rows(names, [not it for it in owners], owners)

    def _rows(self, names: list[str], numeric: list[bool], used: list[bool]) -> pl.DataFrame:
        columns, start = self.sheets[self.sheet].get_columns(), self.header.line
        lines = np.array((self._lines or range(1, len(columns[0]) + 1))[: len(columns[0])])
        if self._markup[self.sheet].faulty:
            self._refuse_faults(columns, lines, used)
        if self._markup[self.sheet].has_units:
            kinds = zip(columns, numeric, used, strict=True)
            columns = [as_shown(it, number and wanted) for it, number, wanted in kinds]
        doubted = (it[start:] for it, wanted in zip(columns, numeric, strict=True) if wanted)
        if self.options.decimal == "comma" or any(
            it.str.contains(COMMA_HINT).any() for it in doubted
        ):
            typed = self._load(self.sheet, "boolean")  # which text never is
            for place in np.flatnonzero(numeric).tolist():
                texts = columns[place]
                columns[place] = without_mark(texts).zip_with(typed[:, place].is_not_null(), texts)
        self._tell_of_hidden(lines[start:])
        self._fill_merged(columns, lines)
        frame = pl.DataFrame(dict(zip(names, columns, strict=True))).slice(start)
        return frame.insert_column(0, pl.Series(ROW, lines[start:] - start - 1))

    def _refuse_faults(self, columns: list[pl.Series], lines: Any, used: list[bool]) -> None:
        faults = sorted(
            (row, place)
            for place, column in enumerate(columns)
            for row in column.str.contains(FAULT).arg_true()
        )
        for row, place in faults:
            if row >= self.header.line and used[place]:
                raise FileError(self.path, explained(columns[place][row]), int(lines[row]))
        for row, place in faults[:1]:
            note(self.path, explained(columns[place][row]))

    def _tell_of_hidden(self, lines: Any) -> None:
        markup, width = self._markup[self.sheet], self.sheets[self.sheet].width
        if markup.hidden:
            note(self.path, f"the sheet that was read, {self.sheet!r}, is hidden")
        advice = "delete what is not meant"
        if len(rows := np.intersect1d(markup.hidden_rows, lines)):
            count = f"{len(rows):,} in all, from row {rows[0]}"
            note(self.path, f"its hidden or filtered rows were read too ({count}); {advice}")
        if markup.hidden_columns:
            first = self._first_column()
            for left, right in markup.hidden_columns:
                if not first or (left < first + width and right >= first):
                    cell = cell_name(max(left, first or 1), self.header.line or 1)
                    note(self.path, f"its hidden columns were read too (from {cell}); {advice}")
                    break

    def _fill_merged(self, columns: list[pl.Series], lines: Any) -> None:
        """A cell that is merged down a column holds for each of its rows, as pandas means it."""
        merged = [it for it in self._markup[self.sheet].merged if self.header.line < it[1]]
        first = self._first_column() if merged else None
        origins: dict[int, Any] = {}
        for left, top, right, bottom in merged:
            start, end = np.searchsorted(lines, [top, bottom + 1]).tolist()
            place = left - (first or left)
            if start == end or not 0 <= place < len(columns):
                continue
            if first and columns[place][start] is None:
                continue
            if left != right or not first:
                cells = f"{cell_name(left, top)}:{cell_name(right, bottom)}"
                cause = f"the cells {cells} are merged; unmerge them, and give each its value"
                raise FileError(self.path, cause, top)
            if not origins:
                cells = f"{cell_name(left, top)}:{cell_name(right, bottom)}"
                note(self.path, f"merged cells, such as {cells}, give their value to each row")
            if place not in origins:
                origins[place] = np.arange(len(lines))
            origins[place][start:end] = start
        for place, rows in origins.items():
            columns[place] = columns[place].gather(rows)


def _exact(texts: pl.DataFrame, numbers: pl.DataFrame) -> pl.DataFrame:
    """The reader rounds a number when it spells it, so spell those again."""
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns.append(number.cast(pl.String).zip_with(rounded, text).alias(text.name))
    return pl.DataFrame(columns)
