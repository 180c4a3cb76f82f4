"""A long table: one row for each path and date."""

from dataclasses import replace

import numpy as np

from dro_xva.files.errors import FileError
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
from dro_xva.files.notes import note
from dro_xva.files.tables.dates import years_from
from dro_xva.files.tables.source import NUMBER, TEXT, Source, column_key
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube

_DATE = ("date", "time", "years", "year_fraction", "tenor", "t")
_VALUE = ("value", "npv", "mtm", "pv", "exposure", "amount")


def matches(source: Source) -> bool:
    return all(source.find(*names) for names in (PATH, _DATE, _VALUE))


def read(source: Source) -> dict[str, Cube]:
    path, date, value = (str(source.find(*names)) for names in (PATH, _DATE, _VALUE))
    types = {**path_columns(source), date: TEXT, value: NUMBER}
    for name, key in zip(source.names, source.keys, strict=True):
        if key and key not in map(column_key, types):
            note(source.path, f"its column {name!r} is not used")
    groups = Table.read(source, types).groups(source.find(*NETTING_SET), date)
    return {name: cube_of_rows(table, name, path, date, value) for name, table in groups.items()}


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
