"""curves.csv: one row for each netting set and date."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from dro_xva.curves import DISCOUNTS, RECOVERIES, SURVIVALS, Curves, NodeError
from dro_xva.files.atomic import atomic_write
from dro_xva.files.errors import FilePath
from dro_xva.files.table import NUMBER, TEXT, Source, Table, column_key
from formulations.errors import InputError

_PARTS = SURVIVALS + RECOVERIES + DISCOUNTS
_COLUMNS = {"netting_set": TEXT, "date": TEXT, "time": NUMBER} | dict.fromkeys(_PARTS, NUMBER)


def read(source: Source) -> dict[str, Curves]:
    known = {column_key(name) for name in _COLUMNS}
    for key, name in zip(source.keys, source.names, strict=True):
        # Ignoring a misspelt column would price with a default in its place.
        if key and key not in known:
            raise source.header_error(f"unknown column {name!r}; known: {', '.join(_COLUMNS)}")
    if source.has("date", "time"):
        raise source.header_error("give the column date or the column time, not both")
    table = source.read(_COLUMNS)
    names, sets = table.labels("netting_set")
    if source.has("date"):
        calendar, places = table.dates("date")
        dates = np.array(calendar, dtype="datetime64[D]")[places]
    else:
        dates = table.numbers("time")
    order = np.lexsort((dates, sets))
    groups = np.split(order, np.flatnonzero(np.diff(sets[order])) + 1)
    return {
        name: _curves(table.take(rows), name, dates[rows])
        for name, rows in zip(names, groups, strict=True)
    }


def _curves(table: Table, netting_set: str, dates: np.ndarray[Any, Any]) -> Curves:
    """The curves in the rows of one netting set, which are sorted by date."""
    if (repeats := dates[1:] == dates[:-1]).any():
        row = int(repeats.argmax())
        raise table.error(
            row + 1,
            f"the row of netting set {netting_set!r} for {dates[row]} is repeated; "
            f"it is also on line {table.line(row)}",
        )
    parts: dict[str, Any] = {
        name: table.numbers(name) for name in _PARTS if not table.is_blank(name)
    }
    for name in RECOVERIES:
        if name in parts:
            rates = parts[name]
            if row := int((rates != rates[0]).argmax()):
                raise table.error(
                    row,
                    f"{name} changes from {rates[0]} to {rates[row]}; "
                    f"netting set {netting_set!r} can have only one",
                )
            parts[name] = rates[0]
    try:
        return Curves(dates, **parts)
    except InputError as error:
        row = error.node if isinstance(error, NodeError) else 0
        raise table.error(row, f"netting set {netting_set!r}: {error}") from error


def write_curves(path: FilePath, curves_by_set: Mapping[str, Curves]) -> None:
    """Write curves.csv, with the column `date` for calendar dates or else `time`."""
    if len({curves.dates is None for curves in curves_by_set.values()}) != 1:
        raise InputError("give one or more curves, either all with calendar dates or all without")
    frame = pl.concat([_rows(*entry) for entry in curves_by_set.items()])
    filled = [column.name for column in frame if column.null_count() < frame.height]
    with atomic_write(path) as file:
        file.write(frame.select(filled).write_csv().encode())


def _rows(netting_set: str, curves: Curves) -> pl.DataFrame:
    if curves.dates and curves.today and curves.times[0] > 0:
        curves = curves.at([curves.today, *curves.dates])  # only a row can say what today is
    columns: dict[str, Any] = {"netting_set": netting_set}
    columns |= {"date": list(curves.dates)} if curves.dates else {"time": curves.times}
    for name in _PARTS:
        columns[name] = getattr(curves, name)
        if np.ndim(columns[name]) == 2:
            raise InputError(f"{name} has a row for each path, which curves.csv cannot hold")
    return pl.DataFrame(columns).cast(dict.fromkeys(_PARTS, NUMBER))
