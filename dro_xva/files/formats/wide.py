"""A wide table: one row for each path, and one column for each date."""

import re
from dataclasses import replace

import numpy as np

from dro_xva.files.errors import CellError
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
from dro_xva.files.tables.dates import Moments, is_calendar, is_moment, parse_moments, years_from
from dro_xva.files.tables.source import NUMBER, Source, column_key
from dro_xva.files.tables.table import Table
from dro_xva.files.tables.tenors import grid_with_unit
from dro_xva.inputs.cube import Cube


def matches(source: Source) -> bool:
    dated = sum(map(is_moment, source.names))
    known, header = dated + len(path_columns(source)), source.header
    if (
        not dated
        or 2 * known <= sum(map(bool, source.keys))
        or not (header.heads_table or known > 1)
    ):
        return False
    # Any row of numbers could pass for times, so it must be the first row that is so wide.
    if all(re.fullmatch(r"[-+]?\d*[.,]?\d*([eE][-+]?\d+)?", name) for name in source.names):
        above = (
            it
            for it in source.headers()
            if it.line < header.line and it.separator == header.separator
        )
        filled = sum(map(bool, source.keys))
        return all(sum(bool(name.strip()) for name in it.names) < filled for it in above)
    return True


def read(source: Source) -> dict[str, Cube]:
    described = dict(path_columns(source))
    names = [
        name for name in source.names if column_key(name) not in ("", *map(column_key, described))
    ]
    for name in names:
        if not is_moment(name):
            known = "path, netting_set, weight, counterparty_default or firm_default"
            raise source.header_error(f"the column {name!r} is no date or time, nor {known}")
    try:
        moments = parse_moments(grid_with_unit(names, source.path, source.options), source.options)
    except CellError as error:
        raise source.header_error(f"the column {error}") from error
    if len(np.unique(moments)) < len(moments):
        raise source.header_error("a date heads two columns")
    if not is_calendar(moments) and not described and source.keys[0]:
        # Nothing but the numbers tells such a header from a row of values.
        if moments.min() < 0 or (np.diff(moments) <= 0).any():
            raise source.header_error("the first row must hold the dates, or rising times in years")
        if source.header.line:
            note(
                source.path,
                f"its first row was read as times in years, {moments[0]:g} to {moments[-1]:g}",
            )

    # Dates can differ only in marks that a column's key leaves out, so they go by place.
    numbered = {name: f"date {place + 1}" for place, name in enumerate(names)}
    source.header = source.header._replace(
        names=[numbered.get(name, name) for name in source.names]
    )
    table = Table.read(source, described | dict.fromkeys(numbered.values(), NUMBER))
    path = source.find(*PATH)
    if not path and not table.is_blank("#0"):
        path = "#0"
    order = np.argsort(moments)
    columns = [numbered[names[place]] for place in order]
    groups = table.groups(source.find(*NETTING_SET))
    return {name: _cube(rows, name, path, columns, moments[order]) for name, rows in groups.items()}


def _cube(table: Table, name: str, path: str | None, columns: list[str], moments: Moments) -> Cube:
    source, named = table.source, None
    if path:
        labels, places = ranked_paths(table, path)
        order = np.argsort(places, kind="stable")
        if len(repeats := np.flatnonzero(np.diff(places[order]) == 0)):
            row = order[repeats[0] + 1]
            raise table.error(row, f"path {labels[places[row]]} is repeated")
        table, named = table.take(order), path_labels(labels)
        if path == "#0" and isinstance(named, range):
            named = None  # a frame's index numbers rows, and not paths
    values = np.column_stack([table.numbers(column) for column in columns])
    today = today_of(source.path, moments, values[:, 0], source.options)
    if years_from(today, moments)[0] == 0:
        values, moments = np.ascontiguousarray(values[:, 1:]), moments[1:]
    if not len(moments):
        raise source.header_error("the cube has no dates after today")
    weights, default_times = path_facts(table, name, np.arange(len(table)), today)
    return replace(
        cube_of(name, values, moments, today),
        weights=weights,
        default_times=default_times,
        path_labels=named,
    )
