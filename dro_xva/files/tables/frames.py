"""Tables that are not text: workbooks, Parquet files, and pandas and polars frames."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from dro_xva.files.errors import FileError, FilePath, blaming, shortage
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.sheets import without_gaps
from dro_xva.files.tables.source import (
    ROW,
    TITLE_ROWS,
    Header,
    Schema,
    Source,
    heads,
    require_table_fits,
)

_BATCH_CELLS = 1 << 21


@contextmanager
def _damage(path: FilePath, kind: str, *others: type[BaseException]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if shortage(error):
            with blaming(path):
                raise
        # Each Rust library has its own class for a panic, and none is an Exception.
        panic = type(error).__name__ == "PanicException"
        if not panic and not isinstance(error, (pl.exceptions.PolarsError, OSError, *others)):
            raise
        cause = str(error).partition("\n")[0][:200]
        raise FileError(path, f"this {kind} is damaged or cut short ({cause})") from error


class FrameSource(Source):
    """Columns that have their names and types. A line is a row, counted from 1."""

    def __init__(
        self, path: FilePath, options: ReadOptions, frame: pl.LazyFrame, kind: str
    ) -> None:
        super().__init__(path, options)
        self._frame, self._kind = frame, kind
        with _damage(path, kind):
            self._names = frame.collect_schema().names()
            self._height = int(frame.select(pl.len()).collect().item())

    def headers(self) -> Iterator[Header]:
        yield Header(0, self._names or [""])

    def _rows(self, names: list[str], start: int, count: int) -> pl.DataFrame:
        with _damage(self.path, self._kind):
            frame = self._frame.slice(start, count).collect()
        frame.columns = names
        return frame.with_row_index(ROW, start)

    def cells(self, schema: Schema) -> pl.DataFrame:
        self.options.require_cells(self._height * len(self._names), "the table")
        if self._kind != "frame":  # which is in memory already
            require_table_fits(self._height, len(schema))
        return self._rows(list(schema), 0, self._height)

    def batches(self) -> Iterator[pl.DataFrame]:
        names, step = (
            [f"#{place}" for place in range(len(self.keys))],
            _BATCH_CELLS // len(self.keys) + 1,
        )
        for start in range(0, self._height, step):
            with _damage(self.path, self._kind):
                yield (
                    self._rows(names, start, step)
                    .cast({pl.Float32: pl.Float64})
                    .cast(dict.fromkeys(names, pl.String))
                )


def parquet_source(path: FilePath, options: ReadOptions) -> FrameSource:
    frame = pl.scan_parquet(Path(path).resolve(), glob=False, hive_partitioning=False)
    return FrameSource(path, options, frame, "Parquet file")


def frame_source(frame: Any, options: ReadOptions) -> FrameSource:
    """A polars frame, or a pandas one, whose index counts as columns unless it only counts rows."""
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        if any(frame.index.names) or frame.index.dtype.kind == "M":
            frame = frame.reset_index(names=[name or "date" for name in frame.index.names])
        labels = [str(label) for label in frame.columns]
        if len(set(labels)) < len(labels):
            raise FileError("the frame", "two of its columns have the same name")
        frame = pl.DataFrame([_series(label, frame.iloc[:, at]) for at, label in enumerate(labels)])
    return FrameSource("the frame", options, frame.lazy(), "frame")


def _series(name: str, column: Any) -> pl.Series:
    if column.dtype.kind in "iuf" and not column.isna().any():
        return pl.Series(name, column.to_numpy())
    cells = [
        None if absent else str(cell) for cell, absent in zip(column, column.isna(), strict=True)
    ]
    return pl.Series(name, cells, pl.String)


class WorkbookSource(Source):
    """One sheet of an xlsx file, as text in which each number keeps all its digits."""

    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        import fastexcel

        super().__init__(path, options)
        errors = (
            fastexcel.FastExcelError,
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            RuntimeError,
            UnicodeError,
        )
        with _damage(path, "workbook", *errors):
            content, self._lines = without_gaps(Path(path).read_bytes(), options)
            book = fastexcel.read_excel(content)

            def cells(sheet: str, kind: Any) -> pl.DataFrame:
                return book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind).to_polars()

            if options.sheet not in (None, *book.sheet_names) and len(book.sheet_names) > 1:
                raise FileError(path, f"it has no sheet {options.sheet!r}, only {book.sheet_names}")
            sheets = [options.sheet] if options.sheet in book.sheet_names else book.sheet_names
            self.sheets = {
                name: _exact(texts, cells(name, "float"))
                for name in sheets
                if not (texts := cells(name, "string")).is_empty()
            }
        if not self.sheets:
            raise FileError(path, "the workbook is empty")
        self.sheet = next(iter(self.sheets))

    def headers(self) -> Iterator[Header]:
        rows = [
            [cell or "" for cell in row] for row in self.sheets[self.sheet].head(TITLE_ROWS).rows()
        ]
        filled = [(line, row) for line, row in enumerate(rows, start=1) if "".join(row).strip()]
        for (line, row), (_, below) in zip(filled, [*filled[1:], (0, [])], strict=False):
            yield Header(line, row, ",", heads(row, below))

    def cells(self, schema: Schema) -> pl.DataFrame:
        frame = self.sheets[self.sheet].slice(self.header.line)
        frame.columns = list(schema)
        if self._lines is None:
            return frame.with_row_index(ROW)
        lines = pl.Series(ROW, self._lines[self.header.line :][: len(frame)], pl.Int64)
        return frame.insert_column(0, lines - self.header.line - 1)


def _exact(texts: pl.DataFrame, numbers: pl.DataFrame) -> pl.DataFrame:
    """The reader rounds a number when it spells it, so spell those again."""
    columns = []
    for text, number in zip(texts, numbers, strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
        columns.append(number.cast(pl.String).zip_with(rounded, text).alias(text.name))
    return pl.DataFrame(columns)
