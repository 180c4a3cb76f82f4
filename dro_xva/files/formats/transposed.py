"""A transposed table: one row for each date, and one column for each path."""

import re
from dataclasses import replace

import numpy as np

from dro_xva.files.formats.columns import (
    DATE,
    DISCOUNT,
    counted,
    discount_column,
    discounted,
    first_cells,
    leave_out,
    numbered_alike,
    other_names,
)
from dro_xva.files.formats.paths import (
    NETTING_SET,
    PATH,
    cube_of,
    from_today,
    path_labels,
    plain_label,
)
from dro_xva.files.notes import note
from dro_xva.files.tables.dates import is_moment
from dro_xva.files.tables.source import NUMBER, TEXT, Source
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube

_CORNERS = ("", "index", *PATH)


def matches(source: Source) -> bool:
    names = other_names(source, (*DATE, *PATH, *NETTING_SET, *DISCOUNT, "index"))
    if source.find(*DATE):
        names = list(map(_whole, names))
    paths = numbered_alike(names)
    if len(paths) < 2 or 2 * len(paths) <= len(names):
        return False
    if source.find(*DATE):
        return not source.find(*PATH)
    if source.keys[0] not in _CORNERS or not counted(paths):
        return False
    cells = first_cells(source, _date_place(source))
    if not cells or not all(map(is_moment, cells[:2])) or all(map(_is_count, cells)):
        return False
    named = source.keys[0] not in ("", "index")
    if named and not re.fullmatch(r"\d*[.,]?\d+", cells[0]) and paths[0].isdigit():
        # Historical scenarios are named by their dates.
        advice = "if its dates run down, call that column date"
        note(source.path, f"its column {source.names[0]!r} was read as names of paths; {advice}")
        return False
    return True


def _whole(name: str) -> str:
    """A path's number that was saved as a float, as 1.0 or 1e+00, in digits."""
    if re.fullmatch(r"\d+[.,]0+", name):
        return re.split("[.,]", name)[0]
    return plain_label(name) if re.fullmatch(r"[\d.]+[eE]\+?\d+", name) else name


def _is_count(cell: str) -> bool:
    """Or a summary's name. Numbers of five digits are dates too, but paths far more often."""
    plain = plain_label(cell) if not cell.startswith("0") else re.sub(r"\.0*(e\+0+)?$", "", cell)
    return not is_moment(cell) or (plain.isdigit() and len(plain) != 8)


def _date_place(source: Source) -> int:
    """Where dates with no name of their own would be. `reset_index` calls them index."""
    return int(source.keys[:2] == ["", "index"])


def read(source: Source) -> dict[str, Cube]:
    if not (date := source.find(*DATE)):
        names = source.names
        names[_date_place(source)] = date = "date"
        source.header = source.header._replace(names=names)
    source.header = source.header._replace(names=list(map(_whole, source.names)))
    owner, factors = source.find(*NETTING_SET), discount_column(source)
    texts = dict.fromkeys(filter(None, (date, owner)), TEXT)
    names = other_names(source, (*texts, *factors))
    paths = sorted(numbered_alike(names), key=_number)
    if (gaps := np.diff([*map(_number, paths)]) > 1).any():
        advice = "each row is a date, so the columns must be paths, numbered with no gaps"
        raise source.header_error(f"a path is missing after {paths[gaps.argmax()]!r}: {advice}")
    table = Table.read(source, texts | dict.fromkeys((*paths, *factors), NUMBER))
    shape = f"{len(paths):,} paths × {len(table):,} dates"
    source.options.require_cells(len(paths) * len(table), shape)
    leave_out(
        table, other_names(source, (*texts, *factors, *paths)), f"no path such as {paths[0]!r}"
    )
    note(source.path, f"its dates run down, and its {len(paths):,} paths across")
    groups = table.groups(owner, date)
    return {name: _cube(rows, name, date, paths) for name, rows in groups.items()}


def _number(name: str) -> int:
    return int(name[len(name.rstrip("0123456789")) :])


def _cube(table: Table, name: str, date: str, paths: list[str]) -> Cube:
    moments, places = table.moments(date)
    order = np.argsort(places, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(places[order]) == 0)):
        row = order[repeats[0] + 1]
        cause = f"{date} {moments[places[row]]} is repeated"
        raise table.error(row, f"{cause}; with paths across, each date has one row")
    table = table.take(order)
    values = discounted(table, np.stack([table.numbers(path) for path in paths]).T)
    source = table.source
    values, moments, today = from_today(source.path, values.T, moments, source.options)
    labels = None if counted(paths) else path_labels(paths)  # programs count from 0 or 1 at will
    return replace(cube_of(name, values, moments, today), path_labels=labels)
