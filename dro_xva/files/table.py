"""Delimited text as checked columns that know their lines. Every format reads through this."""

import csv
import datetime
import io
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from dro_xva.dates import calendar_date
from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.text import read_text
from formulations.arrays import Floats, Integers
from formulations.errors import InputError

TEXT, WHOLE, NUMBER = pl.Categorical(), pl.Int64(), pl.Float64()

_SEPARATORS = ",;\t|"
_ROW = "#row"  # no column can have this key


def column_key(name: str) -> str:
    """What identifies a column: `#Netting Set` and `netting_set` are the same."""
    return re.sub(r"[\s#_-]", "", name).casefold()


class Source:
    """A file's text and header, from which a format can tell whether the file is its own."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.text = read_text(path)
        lines = enumerate(io.BytesIO(self.text), start=1)
        filled = (entry for entry in lines if entry[1].strip(f' \r\n"{_SEPARATORS}'.encode()))
        self.header_line, header = next(filled, (0, b""))
        if not header:
            raise FileError(path, "the file is empty")
        self.separator = max(_SEPARATORS, key=header.decode().count)
        self.names = [name.strip() for name in next(self.records())[1]]
        self.keys = [column_key(name) for name in self.names]

    def has(self, *names: str) -> bool:
        return all(column_key(name) in self.keys for name in names)

    def header_error(self, cause: str) -> FileError:
        return FileError(self.path, cause, self.header_line)

    def records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row from the header on, with its line. Too slow for more than finding faults."""
        lines = map(bytes.decode, io.BytesIO(self.text))
        line = self.header_line
        reader = csv.reader(itertools.islice(lines, line - 1, None), delimiter=self.separator)
        try:
            for fields in reader:
                yield line, fields
                line = self.header_line + reader.line_num
        except csv.Error as error:
            cause = "the row has an unclosed quote, a stray line end or an overlong field"
            raise FileError(self.path, cause, line) from error

    def error(self, row: int, cause: str) -> FileError:
        """An error at the `row`-th row below the header, counted from 0 with blank ones."""
        return FileError(self.path, cause, self.line(row))

    def line(self, row: int) -> int:
        line = self.header_line + 1 + row
        if b'"' in self.text:  # a quoted field can span lines
            line = next(itertools.islice(self.records(), row + 1, None), (line,))[0]
        return line

    def read(self, types: Mapping[str, pl.DataType]) -> "Table":
        """Those of the columns in `types` that the file has, without blank rows."""
        wanted = {column_key(name): name for name in types}
        for key, name in zip(self.keys, self.names, strict=True):
            if key in wanted and self.keys.count(key) > 1:
                raise self.header_error(f"the column {name!r} appears twice")
        names = [wanted.get(key, f"#{place}") for place, key in enumerate(self.keys)]
        schema = {name: types.get(name, pl.String()) for name in names}
        try:
            frame = self._parse(schema)
        except pl.exceptions.PolarsError:
            frame = self._parse_cell_by_cell(schema)
        if all(column.has_nulls() for column in frame.drop(_ROW)):
            frame = frame.filter(pl.any_horizontal(pl.exclude(_ROW).is_not_null()))
        if frame.is_empty():
            raise self.header_error("there are no rows below the header")
        if frame[names[-1]].has_nulls():  # the parser pads short rows
            self._refuse_ragged_rows()
        table = Table(self, frame)
        for name, key in zip(names, self.keys, strict=True):
            if not key and not table.is_blank(name):
                row = int(frame[name].is_not_null().arg_true()[0])
                raise table.error(row, f"{frame[name][row]!r} is in a column that has no name")
        return table

    def _parse(self, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
        return pl.read_csv(
            self.text,
            separator=self.separator,
            skip_lines=self.header_line - 1,
            schema_overrides=list(schema.values()),
            new_columns=list(schema),
            infer_schema=False,
            null_values="",
        ).with_row_index(_ROW)

    def _parse_cell_by_cell(self, schema: Mapping[str, pl.DataType]) -> pl.DataFrame:
        """The slow way, which trims each cell and can say which one is wrong."""
        try:
            frame = self._parse(dict.fromkeys(schema, pl.String()))
        except pl.exceptions.PolarsError as error:
            self._refuse_ragged_rows()
            raise FileError(self.path, "this is not valid CSV; check its quotes") from error
        for name, kind in schema.items():
            cells = frame[name].str.strip_chars().replace("", None)
            parsed = cells.cast(kind, strict=False)
            if len(wrong := (parsed.is_null() & cells.is_not_null()).arg_true()):
                form = "a whole number" if kind == WHOLE else "a plain number such as -1234.5"
                raise self.error(wrong[0], f"{name} is {cells[wrong[0]][:40]!r}, not {form}")
            frame = frame.with_columns(parsed)
        return frame

    def _refuse_ragged_rows(self) -> None:
        width = len(self.names)
        for line, fields in self.records():
            if len(fields) > width or (len(fields) < width and "".join(fields).strip()):
                cause = f"the row has {len(fields)} fields, but the header has {width}"
                raise FileError(self.path, cause, line)


@dataclass(frozen=True)
class Table:
    """Typed rows of a source. A column comes out only if every one of its cells is sound."""

    source: Source
    frame: pl.DataFrame

    def __len__(self) -> int:
        return self.frame.height

    def take(self, rows: Integers) -> "Table":
        return Table(self.source, self.frame[rows])

    def line(self, row: int) -> int:
        return self.source.line(self.frame[_ROW][int(row)])

    def error(self, row: int, cause: str) -> FileError:
        return FileError(self.source.path, cause, self.line(row))

    def is_blank(self, name: str) -> bool:
        """Whether the column is absent, or empty in every row."""
        return name not in self.frame or self.frame[name].null_count() == len(self)

    def numbers(self, name: str) -> Floats:
        numbers: Floats = self._filled(name).to_numpy()
        if not (finite := np.isfinite(numbers)).all():
            row = int(finite.argmin())
            found = "NaN" if np.isnan(numbers[row]) else "infinite"
            raise self.error(row, f"{name} is {found}; it must be a finite number")
        return numbers

    def counts(self, name: str) -> Integers:
        """Whole numbers from 0."""
        counts: Integers = self._filled(name).to_numpy()
        if counts.min() < 0:
            row = int((counts < 0).argmax())
            raise self.error(row, f"{name} is {counts[row]}; it must not be negative")
        return counts

    def labels(self, name: str, *, blank: bool = False) -> tuple[list[str], Integers]:
        """The distinct texts of a column, sorted, and each row's place among them."""
        column = self.frame[name].fill_null("") if blank else self._filled(name)
        distinct = column.unique()
        texts = [text.strip() for text in distinct]
        labels = sorted(set(texts))
        places = {label: place for place, label in enumerate(labels)}
        codes = distinct.to_physical().to_numpy()
        lookup = np.zeros(int(codes.max()) + 1, dtype=np.int64)
        lookup[codes] = [places[text] for text in texts]
        rows = lookup[column.to_physical().to_numpy()]
        if not blank and not labels[0]:
            raise self.error(int(rows.argmin()), f"{name} is empty")
        return labels, rows

    def dates(self, name: str) -> tuple[list[datetime.date], Integers]:
        """The distinct dates of a column, sorted, and each row's place among them."""
        labels, rows = self.labels(name)
        days = []
        for place, label in enumerate(labels):
            try:
                days.append(calendar_date(label))
            except InputError as error:
                raise self.error(int((rows == place).argmax()), f"{name} {error}") from error
        dates = sorted(set(days))
        if dates != days:  # one date in several spellings
            rows = np.searchsorted(np.array(dates), np.array(days))[rows]
        return dates, rows

    def _filled(self, name: str) -> pl.Series:
        column = self.frame[name]
        if column.has_nulls():
            raise self.error(column.is_null().arg_true()[0], f"{name} is empty")
        return column
