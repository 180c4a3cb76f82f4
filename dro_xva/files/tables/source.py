"""Where a table comes from. Every format reads through `Source`, so all treat cells alike."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import NamedTuple

import polars as pl

from dro_xva.files.errors import CellError, FileError, FilePath
from dro_xva.files.names import Names
from dro_xva.files.notes import note
from dro_xva.files.options import ONE_AT_A_TIME, ReadOptions
from dro_xva.files.tables.numbers import parse_numbers
from formulations.room import require_memory

TEXT, WHOLE, NUMBER = pl.String(), pl.Int64(), pl.Float64()
Schema = Mapping[str, pl.DataType]

ROW = "#row"  # no column can have this key
TITLE_ROWS = 100  # how far down a header is looked for
_TOTALS = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)


def column_key(name: str) -> str:
    """What identifies a column: `#Netting Set` and `netting_set` are the same."""
    key = re.sub(r"[\s#_()\[\]\ufeff\u200b-]", "", name).casefold()
    return "" if re.fullmatch(r"unnamed:\d+(\.\d+)?|indexlevel\d", key) else key


class Header(NamedTuple):
    """A row that may be the header. `heads_table` says that the next row has no more cells."""

    line: int
    names: list[str]
    separator: str = ","
    heads_table: bool = True


def heads(names: list[str], below: list[str]) -> bool:
    """A title has fewer cells than the row below it. A header may lack only the index's name."""
    own, next_row = (sum(bool(cell.strip()) for cell in row) for row in (names, below))
    return own >= next_row - (own > 1 or not names[0].strip())


def require_table_fits(rows: int, columns: int) -> None:
    """Ask first, since polars ends the process when memory runs out."""
    require_memory(8 * rows * columns, f"its {rows:,} rows of {columns:,} columns", ONE_AT_A_TIME)


class Source(ABC):
    """Rows of cells. A format picks the `header` from `headers()`, and then reads its columns."""

    header: Header
    cube_names = Names()  # of the cube that a table of curves is read for
    role = "cube"  # or "curves", which may have another unit of time
    holds_paths = False  # a report may end in a total, and a cube may not

    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        self.path, self.options = path, options

    @abstractmethod
    def headers(self) -> Iterator[Header]: ...

    @abstractmethod
    def cells(self, schema: Schema) -> pl.DataFrame:
        """The rows below the header and `ROW`, each column of its type in `schema` or else raw."""

    def batches(self) -> Iterator[pl.DataFrame]:
        """`cells` of columns named by place, as text, in parts small enough to hold."""
        yield self.cells({f"#{place}": pl.String() for place in range(len(self.keys))})

    def refuse_endless_repeats(self) -> None:  # noqa: B027
        """For a format whose rows must differ: do not read on through one row, over and over."""

    def above(self) -> tuple[tuple[int, str], ...]:
        """The line and the text of each row above the header, with tabs between its cells."""
        rows: dict[int, str] = {}
        for row in takewhile(lambda it: it.line < self.header.line, self.headers()):
            if row.separator == self.header.separator:
                cells = [cell for cell in row.names[1:] if cell.strip()]
                if cells and cells == self.header.names[-len(cells) :]:
                    continue  # the upper row of a pivoted header
                rows[row.line] = "\t".join(filter(None, map(str.strip, row.names)))
            else:
                rows.setdefault(row.line, row.separator.join(row.names).strip())
        return tuple(rows.items())

    def line(self, row: int) -> int:
        """The line of the `row`-th row below the header, counted from 0 with blank ones."""
        return self.header.line + 1 + row

    @property
    def names(self) -> list[str]:
        return [name.strip() for name in self.header.names]

    @property
    def keys(self) -> list[str]:
        return [column_key(name) for name in self.header.names]

    def has(self, *names: str) -> bool:
        return set(map(column_key, names)) <= set(self.keys)

    def find(self, *aliases: str) -> str | None:
        """The one of these names that the table has, if any."""
        return next((alias for alias in aliases if self.has(alias)), None)

    def header_error(self, cause: str) -> FileError:
        return FileError(self.path, cause, self.header.line or None)

    def cell(self, line: int, place: int) -> str | None:
        """Its name, such as B7, where cells have names."""
        return None

    def error(self, row: int, cause: str, column: str = "") -> FileError:
        """About a row below the header or, with the name of a `column` in `typed`, one cell."""
        line, places = self.line(row), [f"#{place}" for place in range(len(self.keys))]
        names, key = (places, column) if column in places else (self.keys, column_key(column))
        if column and key in names:
            place = names.index(key)
            if re.fullmatch(r"date \d+", column):  # a wide table's, which has its own heading
                same = (it for it in self.headers() if it.line == self.header.line)
                own = next((it.names for it in same if len(it.names) == len(names)), self.names)
                cause = cause.replace(column, f"the value under {own[place].strip()!r}", 1)
            if cell := self.cell(line, place):
                cause = f"in {cell}, {cause}"
        return FileError(self.path, cause, line)

    def typed(self, types: Schema) -> pl.DataFrame:
        """The columns in `types` under those names, the others as `#place`, and no blank rows."""
        wanted, keys = {column_key(name): name for name in types}, self.keys
        for key, name in zip(keys, self.names, strict=True):
            if key in wanted and keys.count(key) > 1:
                raise self.header_error(f"the column {name!r} appears twice")
        names = [wanted.get(key, f"#{place}") for place, key in enumerate(keys)]
        schema = {name: types.get(name, pl.String()) for name in names}
        frame = self.cells(schema)
        if self.holds_paths:
            self.refuse_totals(frame)
        frame = self._converted(frame, schema)
        if all(frame[name].has_nulls() for name, kind in schema.items() if kind.is_numeric()):
            filled = (pl.col(name).cast(pl.String).str.strip_chars() != "" for name in names)
            frame = frame.filter(pl.any_horizontal(filled))
        if frame.is_empty():
            raise self.header_error("there are no rows below the header")
        for name, key, given in list(zip(names, keys, self.names, strict=True))[1:]:
            if re.fullmatch(r"Unnamed: 0(\.\d+)?|__index_level_0__", given):
                continue  # an index of pandas, as the first column may be
            if not key and len(stray := frame.filter(frame[name].is_not_null())):
                cause = f"{stray[name][0]!r} is in a column that has no name; name or clear it"
                raise self.error(stray[ROW][0], cause, name)
        return frame

    def refuse_totals(self, frame: pl.DataFrame) -> None:
        """In the last row. A name that other rows have too, as a netting set's, is a name."""
        tail = frame.tail(TITLE_ROWS).with_columns(pl.col(TEXT).str.strip_chars().replace("", None))
        last = tail.filter(pl.any_horizontal(pl.exclude(ROW).is_not_null())).tail(1)
        for name, cell in last.row(0, named=True).items() if len(last) and len(frame) > 2 else ():
            labelled = isinstance(cell, str) and _TOTALS.fullmatch(cell)
            if labelled and (frame[name].str.strip_chars() == cell).sum() == 1:
                raise self.error(last[ROW][0], f"{cell!r} is no path; delete its row")

    def _converted(self, frame: pl.DataFrame, schema: Schema) -> pl.DataFrame:
        spelled, has_numbers = {}, any(kind.is_float() for kind in frame.dtypes)
        for name, kind in schema.items():
            column = frame[name]
            if kind.is_numeric() and column.dtype.is_numeric():
                continue
            # Long columns of labels are trimmed later, a label at a time.
            if column.dtype == kind and has_numbers and not name.startswith("#"):
                continue
            if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
                raise self.header_error(
                    f"the column {name!r} holds {column.dtype}, and no numbers, dates or text"
                )
            column = column.cast(pl.String).str.strip_chars().replace("", None)
            frame = frame.with_columns(column)
            if kind.is_numeric():
                spelled[name] = column
        signs = [
            it for it in "$€£¥" if any(c.str.contains(f"[{it}]").any() for c in spelled.values())
        ]
        if len(signs) > 1:
            note(self.path, f"its cells mix {' and '.join(signs)}, and none was converted")
        try:
            numbers = parse_numbers(spelled, self.options.decimal, self.header.separator == ",")
            frame = frame.with_columns(column.alias(name) for name, column in numbers.items())
            for name in (name for name, kind in schema.items() if frame[name].dtype != kind):
                frame = frame.with_columns(_cast(frame[name], schema[name]))
        except CellError as error:
            cause, cells = str(error), frame.drop(ROW).row(error.place)
            if not error.place and len(cells) > 1 and not re.search(r"\d", repr(cells)):
                cause += ". If this row gives units, delete it"
                if self.role == "curves":
                    cause += f", and call the column {error.column}_bp or {error.column}%"
            raise self.error(frame[ROW][error.place], cause, error.column) from error
        return frame


def _cast(numbers: pl.Series, kind: pl.DataType) -> pl.Series:
    cast = numbers.cast(kind, strict=False)
    if kind == WHOLE and len(wrong := cast.cast(numbers.dtype).ne_missing(numbers).arg_true()):
        raise CellError(
            f"{numbers.name} is {numbers[wrong[0]]}, not a whole number", wrong[0], numbers.name
        )
    return cast
