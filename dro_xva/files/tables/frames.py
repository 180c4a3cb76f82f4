"""Tables that are not text: Parquet files, and pandas and polars frames."""

import base64
import datetime
import re
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import polars as pl

from dro_xva.files.errors import FileError, FilePath, blaming, shortage
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.numbers import COMMA_HINT, without_mark
from dro_xva.files.tables.source import (
    ROW,
    Header,
    Schema,
    Source,
    column_key,
    require_table_fits,
)
from formulations.errors import InputError
from formulations.room import require_memory

OWNERS = ("nettingset", "nettingsetid", "id", "portfolio")  # the keys of names, never of amounts
_BATCH_CELLS = 1 << 21
_ARROW_SCHEMA = "ARROW:schema"
_PART_HOUR_ZONE = re.compile(rb"\x06\0\0\0([-+])(\d\d):(?!00)(\d\d)\0")


@contextmanager
def damage(path: FilePath, kind: str, *others: type[BaseException]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if isinstance(error, InputError):
            raise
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
        with damage(path, kind):
            self._names = frame.collect_schema().names()
            self._height = int(frame.select(pl.len()).collect().item())

    def headers(self) -> Iterator[Header]:
        yield Header(0, self._names or [""])

    def _rows(self, names: list[str], start: int, count: int) -> pl.DataFrame:
        with damage(self.path, self._kind):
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
        with damage(self.path, self._kind):
            hints = self._frame.select(pl.col(pl.String).str.contains(COMMA_HINT).any()).collect()
            commas = self.options.decimal == "comma" or any(it.any() for it in hints)
            for start in range(0, self._height, step):
                typed = self._rows(names, start, step).cast({pl.Float32: pl.Float64})
                texts = typed.cast(dict.fromkeys(names, pl.String))
                yield texts.with_columns(
                    without_mark(texts[name])
                    for name, key in zip(names, self.keys, strict=True)
                    if commas and key not in OWNERS and typed[name].dtype.is_numeric()
                )


def parquet_source(path: FilePath, options: ReadOptions) -> FrameSource:
    with damage(path, "Parquet file", ValueError):
        with Path(path).open("rb") as file:
            schema = pl.read_parquet_metadata(file).get(_ARROW_SCHEMA, "")
        if zones := _PART_HOUR_ZONE.findall(base64.b64decode(schema)):
            frame = _in_local_time(path, zones)
        else:
            frame = pl.scan_parquet(Path(path).resolve(), glob=False, hive_partitioning=False)
    return FrameSource(path, options, frame, "Parquet file")


def _in_local_time(path: FilePath, zones: list[tuple[bytes, bytes, bytes]]) -> pl.LazyFrame:
    """Polars panics at a zone such as +05:30. Without Arrow's schema it reads UTC, to be moved."""
    require_memory(3 * Path(path).stat().st_size, "a Parquet file with such a time zone")
    before, key, after = Path(path).read_bytes().rpartition(_ARROW_SCHEMA.encode())
    frame = pl.scan_parquet(before + key.lower() + after)
    zoned = [name for name, it in frame.collect_schema().items() if getattr(it, "time_zone", None)]
    if zones != zones[:1] * len(zoned):
        raise FileError(path, f"the columns {zoned} differ in time zone; save them as plain dates")
    sign, hours, minutes = zones[0]
    offset = datetime.timedelta(hours=int(sign + hours), minutes=int(sign + minutes))
    return frame.with_columns(pl.col(zoned).dt.replace_time_zone(None) + offset)


def frame_source(frame: Any, options: ReadOptions) -> FrameSource:
    """A polars frame, or a pandas one, whose index counts as columns unless it only counts rows."""
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        index = frame.index
        years = index.dtype.kind == "f" and (index % 1 != 0).any()
        if any(index.names) or index.dtype.kind == "M" or index.inferred_type == "date" or years:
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
    texts = pl.Series(name, cells, pl.String)
    if column.dtype.kind == "f":
        return texts.cast(pl.Float64)
    if column.dtype != object or column_key(name) in OWNERS:
        return texts
    typed = [isinstance(cell, Real | Decimal) for cell in column]
    return (
        without_mark(texts).zip_with(pl.Series(typed, dtype=pl.Boolean), texts)
        if any(typed)
        else texts
    )
