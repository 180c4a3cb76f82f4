"""Typed rows of a source, as checked columns that know their lines."""

import unicodedata
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from dro_xva.files.errors import CellError, FileError
from dro_xva.files.tables.dates import Moments, is_calendar, parse_moments
from dro_xva.files.tables.source import ROW, Schema, Source
from dro_xva.files.tables.tenors import grid_with_unit
from formulations.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Table:
    """A column comes out only if every one of its cells is sound."""

    source: Source
    frame: pl.DataFrame

    @classmethod
    def read(cls, source: Source, types: Schema) -> Self:
        return cls(source, source.typed(types))

    def __len__(self) -> int:
        return self.frame.height

    def take(self, rows: Integers) -> "Table":
        return Table(self.source, self.frame[rows])

    def line(self, row: int) -> int:
        return self.source.line(self.frame[ROW][int(row)])

    def error(self, row: int, cause: str, column: str = "") -> FileError:
        return self.source.error(self.frame[ROW][int(row)], cause, column)

    def is_blank(self, name: str) -> bool:
        """Whether the column is absent, or empty in every row."""
        return name not in self.frame or self.frame[name].null_count() == len(self)

    def numbers(self, name: str) -> Floats:
        numbers: Floats = self._filled(name).to_numpy()
        if not (finite := np.isfinite(numbers)).all():
            row = int(finite.argmin())
            found = "NaN" if np.isnan(numbers[row]) else "infinite"
            raise self.error(row, f"{name} is {found}; it must be a finite number", name)
        return numbers

    def counts(self, name: str) -> Integers:
        """Whole numbers from 0."""
        counts: Integers = self._filled(name).to_numpy()
        if counts.min() < 0:
            row = int((counts < 0).argmax())
            raise self.error(row, f"{name} is {counts[row]}; it must not be negative", name)
        return counts

    def labels(self, name: str, *, blank: bool = False) -> tuple[list[str], Integers]:
        """The distinct texts of a column, sorted, and each row's place among them."""
        column = self.frame[name].fill_null("") if blank else self._filled(name)
        # Labels come in long runs, which are far quicker to find than each row's label.
        starts = np.flatnonzero(
            np.concatenate([_changes(chunk) for chunk in column.get_chunks() if len(chunk)])
        )
        runs = column.gather(starts)
        texts = {text: unicodedata.normalize("NFC", text.strip()) for text in runs.unique()}
        labels = sorted(set(texts.values()))
        places = {label: place for place, label in enumerate(labels)}
        codes = runs.replace_strict(
            {text: places[label] for text, label in texts.items()}, return_dtype=pl.Int64
        )
        rows = np.repeat(codes.to_numpy(), np.diff(starts, append=len(column)))
        if not blank and not labels[0]:
            raise self.error(int(rows.argmin()), f"{name} is empty; fill it in", name)
        return labels, rows

    def moments(self, name: str) -> tuple[Moments, Integers]:
        """The distinct dates or times of a column, sorted, and each row's place among them."""
        labels, rows = self.labels(name)
        try:
            if name not in ("years", "year_fraction"):
                source = self.source
                labels = grid_with_unit(labels, source.path, source.options, source.role)
            spelled = parse_moments(labels, self.source.options)
        except CellError as error:
            raise self.error(
                int((rows == error.place).argmax()), f"{name} {error}", name
            ) from error
        moments, places = np.unique(spelled, return_inverse=True)
        return moments, rows if np.array_equal(moments, spelled) else places[rows]

    def groups(self, name: str | None, dated: str | None = None) -> dict[str, "Table"]:
        """The rows of each label of a column or, with no such column, all rows under "".

        The column `dated` is read first, so that any group's dates settle the order of all.
        """
        if name is None or self.is_blank(name):
            return {"": self}
        table = self
        if dated:
            moments, at = self.moments(dated)
            if is_calendar(moments):
                table = Table(
                    self.source,
                    self.frame.with_columns(pl.Series(dated, moments.astype(str)).gather(at)),
                )
        labels, places = self.labels(name)
        order = np.argsort(places, kind="stable")
        rows = np.split(order, np.flatnonzero(np.diff(places[order])) + 1)
        return {label: table.take(own) for label, own in zip(labels, rows, strict=True)}

    def _filled(self, name: str) -> pl.Series:
        column = self.frame[name]
        if column.has_nulls():
            raise self.error(column.is_null().arg_true()[0], f"{name} is empty; fill it in", name)
        return column


def _changes(labels: pl.Series) -> Flags:
    return np.append(True, (labels[1:] != labels[:-1]).to_numpy())
