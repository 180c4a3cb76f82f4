"""A long table: one row for each path and date."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from dro_xva.files.errors import FileError
from dro_xva.files.formats.columns import DATE, discount_column, discounted, leave_out, other_names
from dro_xva.files.formats.paths import (
    NETTING_SET,
    PATH,
    cube_of,
    path_columns,
    path_facts,
    path_labels,
    ranked_paths,
    today_of,
)
from dro_xva.files.names import telling_of_twins
from dro_xva.files.notes import note
from dro_xva.files.tables.dates import years_from
from dro_xva.files.tables.source import NUMBER, TEXT, Source
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube

_DATE = (*DATE, "variable")  # as melt calls it
VALUE = ("value", "npv", "mtm", "pv", "exposure", "amount")
_WITH_UNIT = re.compile(rf"(?:{'|'.join(VALUE)})[\s_(\[,]+(.+)", re.I)
_POWERS = {
    **dict.fromkeys(("k", "000", "000s", "thousand", "thousands"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 6),
    **dict.fromkeys(("bn", "billion", "billions"), 9),
}
_CURRENCIES = "usd eur gbp jpy chf cad aud nzd sek nok dkk cny hkd sgd inr brl mxn zar pln krw"


def matches(source: Source) -> bool:
    return bool(source.find(*PATH) and source.find(*_DATE) and _value_column(source))


def _value_column(source: Source) -> str | None:
    """Its name may have a unit. pandas calls a series that has no name 0."""
    if value := source.find(*VALUE):
        return value
    with_unit = [name for name in source.names if _WITH_UNIT.fullmatch(name)]
    rest = other_names(source, (*path_columns(source), *_DATE))
    return with_unit[0] if with_unit else "0" if rest == ["0"] else None


def _scale(source: Source, value: str) -> float:
    if not (unit := _WITH_UNIT.fullmatch(value)):
        return 1
    if len(rivals := [name for name in source.names if _WITH_UNIT.fullmatch(name)]) > 1:
        raise source.header_error(f"the columns {rivals} could each be meant; call one value")
    text = re.sub(rf"{_CURRENCIES.replace(' ', '|')}|[$€£¥]|\bin\b", " ", unit[1].lower())
    words = re.findall(r"[^\s_()\[\],.'’]+", text)
    if len(words) > 1 or (words and words[0] not in _POWERS):
        advice = "call it value, or as in value (EUR m), with k, m or bn"
        raise source.header_error(f"the unit of the column {value!r} is not known; {advice}")
    scale = 10.0 ** _POWERS[words[0]] if words else 1
    if words:
        note(source.path, f"its column {value!r} was multiplied by {scale:,.0f}")
    return scale


def read(source: Source) -> dict[str, Cube]:
    path, date, value = (
        str(source.find(*PATH)),
        str(source.find(*_DATE)),
        str(_value_column(source)),
    )
    scale = _scale(source, value)
    types = {**path_columns(source), date: TEXT}
    types |= dict.fromkeys((value, *discount_column(source)), NUMBER)
    table = Table.read(source, types)
    leave_out(table, other_names(source, types))
    if scale != 1 or source.options.undiscounted:
        values = pl.Series(value, discounted(table, scale * table.numbers(value)))
        table = Table(source, table.frame.with_columns(values))
    groups = table.groups(source.find(*NETTING_SET), date)
    with telling_of_twins(groups):
        return {name: cube_of_rows(rows, name, path, date, value) for name, rows in groups.items()}


def cube_of_rows(table: Table, name: str, path: str, date: str, value: str) -> Cube:
    source = table.source
    moments, dates = table.moments(date)
    today = today_of(source.path, moments, table.numbers(value)[dates == 0], source.options)
    if years_from(today, moments)[0] == 0:
        table, moments, dates = table.take(np.flatnonzero(dates)), moments[1:], dates[dates > 0] - 1
    if not len(table):
        raise FileError(source.path, "the cube has no dates after today")
    labels, paths = ranked_paths(table, path)
    cells, slots = len(labels) * len(moments), paths * len(moments) + dates
    source.options.require_cells(cells, f"{len(labels):,} paths × {len(moments):,} dates")

    def spell(slot: int) -> str:
        return f"the row of path {labels[slot // len(moments)]} for {moments[slot % len(moments)]}"

    order = np.argsort(slots, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(slots[order]) == 0)):
        first, second = order[repeats[0] : repeats[0] + 2]
        raise table.error(
            second, f"{spell(slots[first])} is repeated; it is also on line {table.line(first)}"
        )
    if len(table) < cells:
        absent = int(np.append(slots[order] != np.arange(len(table)), True).argmax())
        lacking = f"{name or 'the file'} lacks {cells - len(table):,} of {cells:,} rows"
        raise FileError(source.path, f"{spell(absent)} is missing; {lacking}")
    weights, default_times = path_facts(table, name, paths, today)
    values = table.numbers(value)[order].reshape(len(labels), -1)
    return replace(
        cube_of(name, values, moments, today),
        weights=weights,
        default_times=default_times,
        path_labels=path_labels(labels),
    )
