"""Curves by netting set and date or tenor, as survival probabilities, hazard rates or spreads."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from dro_xva._forks import require_polars
from dro_xva.files.atomic import atomic_write
from dro_xva.files.errors import FilePath, NeedsTodayError
from dro_xva.files.formats.columns import is_index
from dro_xva.files.names import Names
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.tables.dates import Moments, is_calendar, years_from
from dro_xva.files.tables.preamble import Preamble, recovery_advice
from dro_xva.files.tables.source import NUMBER, ROW, TEXT, Source, column_key
from dro_xva.files.tables.table import Table
from dro_xva.inputs.curves import DISCOUNTS, RECOVERIES, SURVIVALS, Curves, NodeError
from dro_xva.inputs.hazards import survival_from_hazards, survival_from_spreads
from formulations.arrays import Floats
from formulations.errors import InputError

_PARTS = SURVIVALS + RECOVERIES + DISCOUNTS
_AXES = ("date", "time", "tenor")
_OTHER_AXIS = re.compile(
    r"(?=.)(?:time|tenor|term|maturity(?:date)?)?(?:in)?(?:(months?|m)|(years?|yrs|y|yearfraction))?"
)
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
_KEYS = set(map(column_key, _COLUMNS))
_REMARKS = {"remark", "comment", "note", "description", "source"}
_NUMERIC = r"(?i)^\W*\d[\d\s.,']*(e[-+]?\d+)?\s*(%|bps?|pct)?\W*$"
_OWN_UNIT = " has a unit"
_SLIP = 20  # times the rates that have a unit, at which a bare one has lost its own


def matches(source: Source) -> bool:
    known = sum(map(source.has, _COLUMNS))
    if source.find(*_AXES):
        return known > 1 or source.header.heads_table
    return any(map(source.has, _NUMBERS)) and any(map(_OTHER_AXIS.fullmatch, source.keys))


def _name_axis(source: Source) -> None:
    """Calls it `tenor`. A unit in its name outranks the flag."""
    found = {at: it for at, key in enumerate(source.keys) if (it := _OTHER_AXIS.fullmatch(key))}
    if len(found) > 1:
        both = " and ".join(repr(source.names[at]) for at in found)
        raise source.header_error(f"{both} could each give the dates; keep one")
    place, axis = found.popitem()
    if axis[1] or axis[2]:
        unit = "months" if axis[1] else "years"
        source.options = replace(source.options, tenor_unit=f"curves={unit}")
    names = source.header.names
    source.header = source.header._replace(names=[*names[:place], "tenor", *names[place + 1 :]])


def read(source: Source) -> dict[str, Curves]:
    if not source.find(*_AXES):
        _name_axis(source)
    if source.has("date", "time"):
        raise source.header_error("give the column date or the column time, not both")
    if source.options.columns or source.options.counterparty_columns:
        note(source.path, "it is not ORE's curves report, so no flag that names a column was used")
    preamble, axis = Preamble(source), str(source.find(*_AXES))
    preamble.take_today()
    parties = {meaning.split("_")[0] for name, (meaning, _) in _NUMBERS.items() if source.has(name)}
    stated = preamble.take_recoveries(
        "firm" if "firm" in parties and "counterparty" not in parties else "counterparty"
    )
    table = _with_units(Table.read(source, _COLUMNS))
    _skip_remarks(table)
    for name in _NUMBERS:
        if name in table.frame and table.is_blank(name):
            note(source.path, f"the column {name!r} is empty, and was left out")
    groups = _by_netting_set(table.groups("netting_set", axis), axis, source)
    curves = {name: _curves(rows, name, stated) for name, rows in groups.items()}
    preamble.report(next(iter(curves.values())).today or source.options.today)
    return curves


def is_column(name: str) -> bool:
    return column_key(name) in _KEYS


def _skip_remarks(table: Table) -> None:
    """Skipping a misspelt column of numbers would price with a default in its place."""
    source = table.source
    for place, (key, name) in enumerate(zip(source.keys, source.names, strict=True)):
        if not key or key in _KEYS:
            continue
        cells = table.frame[f"#{place}"]
        if is_index(name) and cells.str.contains(r"^\d+$").all():
            continue
        numeric = cells.str.contains(_NUMERIC).any()
        remarks = key.removesuffix("s") in _REMARKS
        if numeric and not remarks:
            names = ", ".join(("netting_set", *_AXES, *_PARTS, *_RATES))
            raise source.header_error(f"unknown column {name!r}; known: {names}")
        if numeric or not remarks:
            note(source.path, f"the column {name!r} was taken for remarks, and skipped")


def _with_units(table: Table) -> Table:
    """Marks the cells that have a unit of their own, where the name has one too or some lack it."""
    source = table.source
    columns = [
        name
        for name, (meaning, size) in _NUMBERS.items()
        if name in table.frame and (size > 1 or (meaning in _RATES and _is_uneven(table, name)))
    ]
    if not columns:
        return table
    with collecting_notes():  # the first reading gave them
        texts = source.typed({}).filter(pl.col(ROW).is_in(table.frame[ROW].implode()))
    marks = [
        texts[f"#{source.keys.index(column_key(name))}"]
        .str.contains("%|(?i:bp)")
        .alias(name + _OWN_UNIT)
        for name in columns
    ]
    return Table(source, table.frame.with_columns(marks))


def _is_uneven(table: Table, column: str) -> bool:
    sizes = table.frame[column].abs()
    return bool((sizes >= _SLIP * sizes.filter(sizes > 0).to_numpy().min(initial=np.inf)).any())


def _by_netting_set(groups: dict[str, Table], axis: str, source: Source) -> dict[str, Table]:
    """Spellings of one name are joined. With no cube to ask, a date in both tells them apart."""
    names = source.cube_names
    if not names.all:
        in_order = sorted(groups, key=lambda name: groups[name].frame[ROW][0])
        seen, kept = Names(in_order), []
        for name in in_order:
            alike = seen.alike(name)
            dates = pl.concat(groups[it].frame[axis] for it in alike)
            kept += [name] * (name == alike[0] or dates.is_duplicated().any())
        names = Names(kept)
    joined = {}
    for name, own in names.spellings(groups).items():
        if len(own) > 1:
            note(source.path, f"{' and '.join(map(repr, own))} were read as one name", name)
        joined[name or EVERY_SET] = Table(source, pl.concat(groups[it].frame for it in own))
    return joined


def recoveries(options: ReadOptions) -> dict[str, Any]:
    return {name: rate for name in RECOVERIES if (rate := getattr(options, name)) is not None}


def _curves(table: Table, netting_set: str, stated: Mapping[str, float]) -> Curves:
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
    parts = with_stated(source, stated, parts | recoveries(source.options), netting_set)
    return curves_on(table, moments, parts, netting_set, quotes)


def with_stated(
    source: Source, stated: Mapping[str, float], parts: dict[str, Any], netting_set: str = ""
) -> dict[str, Any]:
    """A recovery above the header serves where neither a column nor a flag gives one."""
    for name, rate in stated.items():
        if name not in parts:
            note(source.path, f"{name} is {rate:g}, from above the header")
        elif parts[name] != rate:
            text = f"{name} is {parts[name]:g}; the {rate:g} above the header was not used"
            note(source.path, text, netting_set)
    return {**stated, **parts}


def _fractions(table: Table, column: str, meaning: str, size: float, netting_set: str) -> Floats:
    """A column's entries as fractions, unless they seem to be in another unit than it says."""
    entries = table.numbers(column)
    bare = np.ones(len(entries), bool)
    if column + _OWN_UNIT in table.frame:
        bare = ~table.frame[column + _OWN_UNIT].to_numpy()
    marked = np.abs(entries * ~bare).max()
    if size == 1 and marked and (slips := np.abs(entries) >= max(_SLIP * marked, 0.05)).any():
        rate = entries[row := int(slips.argmax())]
        cause = f"{column} is {rate:g} with no % or bp, which other rows have"
        raise table.error(row, f"{cause}; write {rate:g}%, or the unit that is meant", column)
    # A workbook holds 40% as 0.4, and no recovery or survival is meant to be that small.
    least = 1 + 1e-9 if meaning in _PARTS else 0.5 if size > 100 else 0.25
    if size > 1 and 0 < (largest := float(np.abs(entries * bare).max())) < least:
        cause = "so its cells seem to have a unit of their own; "
        cause += f"if they do, or are fractions, call the column {meaning}"
        row = int(np.abs(entries * bare).argmax())
        raise table.error(row, f"{column} is at most {largest:g}, {cause}")
    entries = np.where(bare, entries / size, entries)
    row, largest = int(np.abs(entries).argmax()), float(np.abs(entries).max())
    if (
        meaning in RECOVERIES
        and entries[row] > 1
        and getattr(table.source.options, meaning) is None
    ):
        raise table.error(row, recovery_advice(meaning, largest))
    if meaning in _RATES and largest >= 0.5:
        cause = f"{column} is {entries[row]:.0%} a year"
        if largest >= (1 if meaning.endswith("spread") else 5):
            raise table.error(
                row, f"{cause}; write 100 bp as 0.01 or 1%, or call the column {meaning}_bp"
            )
        note(table.source.path, f"{cause} on line {table.line(row)}; 1% is 0.01", netting_set)
    if meaning in DISCOUNTS and 0 < largest < 0.25:
        note(
            table.source.path,
            f"{column} is at most {largest:g}, but holds discount factors, not rates",
            netting_set,
        )
    return entries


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
        ones = firsts and all(first == 1 for first in firsts) and source.find(*_AXES) == "date"
        start = moments[0].item() if ones else None
        if not (today := source.options.today or start):
            raise NeedsTodayError(
                source.path,
                "its first row is not today, when every curve is 1; give --today",
                table.line(0),
            )
        if start and start < today:
            raise table.error(0, f"the curves are as of {start}, but today is {today}")
        # A survival of 1 is ordinary, but a discount factor that then moves is not.
        if start and start > today and any(np.ptp(parts.get(name, 1)) for name in DISCOUNTS):
            text = f"every curve is 1 on {start}, as if that were today, but today is {today}"
            note(source.path, text, netting_set)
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


def write_curves(path: FilePath, curves_by_set: Curves | Mapping[str, Curves]) -> None:
    """Write curves.csv, with the column `date` for calendar dates or else `time`.

    Args:
        path: The file to write.
        curves_by_set: The `Curves` of each netting set. Those under `"*"` serve any, and so does
            one `Curves` given alone. Either all have calendar dates, or none has.
    """
    if isinstance(curves_by_set, Curves):
        curves_by_set = {EVERY_SET: curves_by_set}
    if not isinstance(curves_by_set, Mapping) or not all(
        isinstance(it, Curves) for it in curves_by_set.values()
    ):
        raise InputError("write_curves takes Curves, or a dictionary of them by netting set")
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
