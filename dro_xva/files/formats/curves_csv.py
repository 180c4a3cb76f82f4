"""Curves by netting set and date or tenor, as survival probabilities, hazard rates or spreads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from dro_xva._forks import require_polars
from dro_xva.files.atomic import atomic_write
from dro_xva.files.errors import FilePath, NeedsTodayError
from dro_xva.files.notes import note
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.tables.dates import Moments, is_calendar, years_from
from dro_xva.files.tables.source import NUMBER, TEXT, Source, column_key
from dro_xva.files.tables.table import Table
from dro_xva.inputs.curves import DISCOUNTS, RECOVERIES, SURVIVALS, Curves, NodeError
from dro_xva.inputs.hazards import survival_from_hazards, survival_from_spreads
from formulations.arrays import Floats
from formulations.errors import InputError

_PARTS = SURVIVALS + RECOVERIES + DISCOUNTS
_AXES = ("date", "time", "tenor")
_RATES = {
    f"{party}_{kind}": [f"{party}_{name}" for name in names]
    for party in ("counterparty", "firm")
    for kind, names in (
        ("hazard", ("hazard", "hazard_rate")),
        ("spread", ("spread", "cds_spread", "cds")),
    )
} | {f"{side}_spread": [f"{side}_spread"] for side in ("borrowing", "lending")}
_UNITS = {"": 1.0, "_bp": 1e4, "_bps": 1e4, "%": 100.0}
#: Each column that holds numbers, with what it gives and what its entries are divided by.
_NUMBERS = {
    name + unit: (meaning, size)
    for meaning, names in (_RATES | {part: [part] for part in _PARTS}).items()
    for name in names
    for unit, size in _UNITS.items()
}
_COLUMNS = dict.fromkeys(("netting_set", *_AXES), TEXT) | dict.fromkeys(_NUMBERS, NUMBER)


def matches(source: Source) -> bool:
    known = sum(map(source.has, _COLUMNS))
    return source.find(*_AXES) is not None and (known > 1 or source.header.heads_table)


def read(source: Source) -> dict[str, Curves]:
    known = {column_key(name) for name in _COLUMNS}
    for key, name in zip(source.keys, source.names, strict=True):
        # Ignoring a misspelt column would price with a default in its place.
        if key and key not in known:
            names = ", ".join(("netting_set", *_AXES, *_PARTS, *_RATES))
            raise source.header_error(f"unknown column {name!r}; known: {names}")
    if source.has("date", "time"):
        raise source.header_error("give the column date or the column time, not both")
    groups = Table.read(source, _COLUMNS).groups("netting_set", source.find(*_AXES))
    return {name or EVERY_SET: _curves(table, name or EVERY_SET) for name, table in groups.items()}


def recoveries(options: ReadOptions) -> dict[str, Any]:
    return {name: rate for name in RECOVERIES if (rate := getattr(options, name)) is not None}


def _curves(table: Table, netting_set: str) -> Curves:
    source = table.source
    moments, places = table.moments(str(source.find(*_AXES)))
    table, moments = table.take(np.argsort(places, kind="stable")), moments[np.sort(places)]
    parts: dict[str, Any] = {}
    for column, (meaning, size) in _NUMBERS.items():
        if not table.is_blank(column):
            if meaning in parts:
                raise source.header_error(f"two columns give {meaning}")
            parts[meaning] = _fractions(table, column, meaning, size, netting_set)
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
    quotes = {name: parts.pop(name) for name in _RATES if name in parts}
    return curves_on(table, moments, parts | recoveries(source.options), netting_set, quotes)


def _fractions(table: Table, column: str, meaning: str, size: float, netting_set: str) -> Floats:
    """A column's entries as fractions, unless they seem to be in another unit than it says."""
    entries = table.numbers(column)
    row, largest = int(np.abs(entries).argmax()), float(np.abs(entries).max())
    if size > 1 and 0 < largest < (0.5 if size > 100 else 0.25):
        cause = "so its cells seem to have a unit of their own; give it only once"
        raise table.error(row, f"{column} is at most {largest:g}, {cause}")
    if meaning in _RATES and largest / size >= 0.5:
        cause = f"{column} is {entries[row] / size:.0%} a year"
        if largest / size >= (1 if meaning.endswith("spread") else 5):
            raise table.error(
                row, f"{cause}; write 100 bp as 0.01 or 1%, or call the column {meaning}_bp"
            )
        note(table.source.path, f"{cause} on line {table.line(row)}; 1% is 0.01", netting_set)
    if meaning in DISCOUNTS and 0 < largest / size < 0.25:
        note(
            table.source.path,
            f"{column} is at most {largest / size:g}, but holds discount factors, not rates",
            netting_set,
        )
    return entries / size


def curves_on(
    table: Table,
    moments: Moments,
    parts: dict[str, Any],
    netting_set: str,
    rates: Mapping[str, Floats] | None = None,
) -> Curves:
    """Curves from the rows of `table`, which are sorted by their `moments`."""
    source, today = table.source, None
    if (repeats := moments[1:] == moments[:-1]).any():
        row = int(repeats.argmax())
        raise table.error(
            row + 1,
            f"the row of netting set {netting_set!r} for {moments[row]} is repeated; "
            f"it is also on line {table.line(row)}",
        )
    if is_calendar(moments):
        firsts = [curve[0] for name, curve in parts.items() if name not in RECOVERIES]
        today = moments[0].item() if firsts and all(first == 1 for first in firsts) else None
        today = today if source.find(*_AXES) == "date" else None
        if not (today := today or source.options.today):
            raise NeedsTodayError(
                source.path,
                "its first row is not today, when every curve is 1; give --today",
                table.line(0),
            )
    try:
        for rate, quotes in sorted((rates or {}).items()):
            name, curve = _from_rates(rate, quotes, years_from(today, moments), parts)
            if name in parts:
                raise InputError(f"{rate} and another column both give {name}")
            parts[name] = curve
        return Curves(moments, today=today, **parts)
    except InputError as error:
        row = error.node if isinstance(error, NodeError) else 0
        raise table.error(row, f"netting set {netting_set!r}: {error}") from error


def _from_rates(
    rate: str, quotes: Floats, times: Floats, parts: dict[str, Any]
) -> tuple[str, Floats]:
    owner, kind = rate.split("_")
    if owner in ("borrowing", "lending"):
        discount = parts.setdefault("discount", np.ones(len(times)))
        return f"{owner}_discount", discount * np.exp(-quotes * times)
    if kind == "hazard":
        return f"{owner}_survival", survival_from_hazards(times, quotes)
    recovery, discount = parts.get(f"{owner}_recovery", 0.4), parts.get("discount")
    return f"{owner}_survival", survival_from_spreads(times, quotes, recovery, discount)


def write_curves(path: FilePath, curves_by_set: Mapping[str, Curves]) -> None:
    """Write curves.csv, with the column `date` for calendar dates or else `time`."""
    if len({curves.dates is None for curves in curves_by_set.values()}) != 1:
        raise InputError("give one or more curves, either all with calendar dates or all without")
    require_polars()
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
