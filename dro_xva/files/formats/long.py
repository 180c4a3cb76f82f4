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
    plain_label,
    ranked_paths,
    today_of,
)
from dro_xva.files.names import telling_of_twins
from dro_xva.files.notes import note
from dro_xva.files.tables.dates import is_moment, years_from
from dro_xva.files.tables.source import NUMBER, TEXT, Source
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube

_DATE = (*DATE, "variable")  # as melt calls it
VALUE = ("value", "npv", "mtm", "pv", "exposure", "amount")
_HELD = ("initial_margin", "im", "margin", "capital")
_LEVEL = re.compile(r"Var[12]|level_[01]")  # as R's melt and pandas call what has no name
_WITH_UNIT = re.compile(rf"(?:{'|'.join(VALUE)})[\s_(\[,]+(.+)", re.I)
_POWERS = {
    **dict.fromkeys(("k", "000", "000s", "thousand", "thousands"), 3),
    **dict.fromkeys(("m", "mm", "mn", "mio", "million", "millions"), 6),
    **dict.fromkeys(("bn", "billion", "billions"), 9),
}
_CURRENCIES = "usd eur gbp jpy chf cad aud nzd sek nok dkk cny hkd sgd inr brl mxn zar pln krw"


def matches(source: Source) -> bool:
    named = source.find(*PATH) and source.find(*_DATE)
    return bool(_value_column(source) and (named or _levels(source) or _is_melted(source)))


def holds_no_values(source: Source) -> bool:
    return _value_column(source) in _HELD


def _rest(source: Source) -> list[str]:
    names = other_names(source, (*path_columns(source), *_DATE))
    return [name for name in names if not _LEVEL.fullmatch(name)]


def _levels(source: Source) -> list[int]:
    """The places of the columns of paths and dates, where a program left them with no name."""
    lacking = sum(not source.find(*names) for names in (PATH, _DATE))
    if not lacking or len(rest := _rest(source)) != 1:
        return []
    places = [at for at, name in enumerate(source.names) if _LEVEL.fullmatch(name)]
    if not places and (lacking == 2 or rest == ["0"]):
        places = [at for at in range(source.names.index(rest[0])) if not source.keys[at]]
    return places if len(places) == lacking else []


def _is_melted(source: Source) -> bool:
    others = other_names(source, ("variable", "value", *NETTING_SET))
    return source.has("variable", "value") and not others


def _path_and_date(table: Table, levels: list[str]) -> list[str]:
    """Of two columns with no name, only one may be able to hold dates."""
    cells = [table.labels(level)[0] for level in levels]
    dated = [
        all(map(is_moment, it)) and not all(plain_label(x).isdigit() for x in it) for it in cells
    ]
    if sum(dated) != 1:
        cause = "either of two columns may hold the paths; head them path and date"
        raise table.source.header_error(cause)
    return levels if dated[1] else levels[::-1]


def _numbered(table: Table, date: str) -> Table:
    """A melted frame keeps its index, or else lists the paths in one order for each date."""
    source, frame = table.source, table.frame
    if not source.keys[0] and 1 < frame["#0"].n_unique() < len(frame):
        return Table(source, frame.with_columns(path=pl.col("#0")))
    note(source.path, "it has no column path, so each date's rows were read as paths in one order")
    within = [it for it in (date, source.find(*NETTING_SET)) if it]
    return Table(source, frame.with_columns(path=pl.int_range(pl.len()).over(within).cast(TEXT)))


def _value_column(source: Source) -> str | None:
    """Its name may have a unit. pandas calls a series that has no name 0."""
    if value := source.find(*VALUE):
        return value
    with_unit = [name for name in source.names if _WITH_UNIT.fullmatch(name)]
    if with_unit:
        return with_unit[0]
    return source.find("0", *_HELD) if len(_rest(source)) == 1 else None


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
    value = str(_value_column(source))
    scale, names = _scale(source, value), source.names
    places, melted = _levels(source), _is_melted(source)
    lacking = [own[0] for own in (PATH, _DATE) if not source.find(*own)]
    for place, name in zip(places, lacking, strict=False):
        names[place] = name
    source.header = source.header._replace(names=names)
    path, date = source.find(*PATH) or "path", str(source.find(*_DATE))
    types = {**path_columns(source), date: TEXT}
    types |= dict.fromkeys((value, *discount_column(source)), NUMBER)
    table = Table.read(source, types)
    if len(places) == 2:
        renamed = dict(zip(_path_and_date(table, lacking), lacking, strict=True))
        table = Table(source, table.frame.rename(renamed))
    elif melted:
        table = _numbered(table, date)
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
