"""A wide table: one row for each path, and one column for each date."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dro_xva.files.errors import CellError
from dro_xva.files.formats.columns import (
    DISCOUNT,
    as_moment,
    counted,
    first_cells,
    is_index,
    leave_out,
    numbered_alike,
    other_names,
)
from dro_xva.files.formats.paths import (
    NETTING_SET,
    PATH,
    cube_of,
    doubt_summaries,
    from_today,
    listed_moments,
    path_columns,
    path_facts,
    path_labels,
    plain_label,
    ranked_paths,
)
from dro_xva.files.notes import note
from dro_xva.files.tables.dates import Moments, is_calendar, is_moment, parse_moments
from dro_xva.files.tables.numbers import are_numbers
from dro_xva.files.tables.source import NUMBER, ROW, Source
from dro_xva.files.tables.table import Table
from dro_xva.files.tables.tenors import grid_with_unit
from dro_xva.inputs.cube import Cube

_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?|\d+\.")
_KNOWN = "no date or time, nor path, netting_set, weight, counterparty_default or firm_default"
_MOST_YEARS = 30  # of a yearly grid that is taken at its word


def matches(source: Source) -> bool:
    described, header = path_columns(source), source.header
    if source.options.dates is not None and _is_bare(source):
        return _is_first(source)
    dated = _dated(source)
    if dated and not as_moment(dated[0]) and source.options.dates is None:
        return False
    known = len(dated) + len(described)
    if (
        not dated
        or 2 * known <= sum(map(bool, source.keys))
        or not (header.heads_table or known > 1)
    ):
        return False
    return bool(described) or not any(map(_NUMBER.fullmatch, dated)) or _is_first(source)


def _is_first(source: Source) -> bool:
    """Any row of numbers could pass for times, so no row above may be able to head it."""
    header, filled = source.header, sum(map(bool, source.keys))
    for above in source.headers():
        if above.line < header.line and above.separator == header.separator:
            names = [name.strip() for name in above.names if name.strip()]
            lacks_index = len(names) > 1 and (not above.names[0].strip() or counted(names))
            if len(names) + bool(lacks_index and source.keys[0]) >= filled:
                return False
    return True


def _is_bare(source: Source) -> bool:
    """Whether the row of a text or a sheet is all numbers, and so may be a path."""
    cells = _without_padding(source.names)
    return bool(source.header.line and cells) and all(are_numbers(cells))


def _without_padding(names: list[str]) -> list[str]:
    return names[: max((place for place, name in enumerate(names, 1) if name), default=0)]


def _dated(source: Source) -> list[str]:
    """The names of the columns of values."""
    names = [it for it in other_names(source, path_columns(source)) if not is_index(it)]
    dated, alike = [name for name in names if as_moment(name)], numbered_alike(names)
    return alike if len(alike) >= len(dated) and counted(alike) else dated


def read(source: Source) -> dict[str, Cube]:
    described = dict(path_columns(source))
    if source.options.undiscounted or source.find(*DISCOUNT):
        raise source.header_error(
            "discount factors and --undiscounted need a table with a row for each date, and a "
            "column discount_factor; with dates across, the values must be discounted already"
        )
    _number_if_headless(source)
    names = _dated(source)
    others = other_names(source, (*described, *names))
    try:
        moments = _moments(source, names)
    except CellError as error:
        raise source.header_error(f"the column {error}") from error
    if len(np.unique(moments)) < len(moments):
        raise source.header_error("a date heads two columns")
    if not described and source.keys[0] and all(map(_NUMBER.fullmatch, names)):
        _require_times(source, moments, others)

    # Dates can differ only in marks that a column's key leaves out, so they go by place.
    numbered = {name: f"date {place + 1}" for place, name in enumerate(names)}
    source.header = source.header._replace(
        names=[numbered.get(name, name) for name in source.names]
    )
    table = Table.read(source, described | dict.fromkeys(numbered.values(), NUMBER))
    shape = f"{len(table):,} paths × {len(names):,} dates"
    source.options.require_cells(len(table) * len(names), shape)
    leave_out(table, others, _KNOWN)
    path = source.find(*PATH)
    if not path and not source.keys[0] and not table.is_blank("#0"):
        path = "#0"
        _require_labels(table)
    order = np.argsort(moments)
    columns = [numbered[names[place]] for place in order]
    groups = table.groups(source.find(*NETTING_SET))
    # Under numbered columns, an uneven index may be years that run down.
    indexed = path == "#0" and (source.options.dates is not None or not counted(names))
    if indexed and all(uneven := [_by_uneven_index(rows) for rows in groups.values()]):
        path, groups = None, dict(zip(groups, filter(None, uneven), strict=True))
    return {name: _cube(rows, name, path, columns, moments[order]) for name, rows in groups.items()}


def _by_uneven_index(table: Table) -> Table | None:
    """The rows of a frame that was filtered or joined, and so has gaps or repeats in its index."""
    labels, places = table.labels("#0")
    if not all(re.fullmatch("[0-9]{1,18}", label) for label in labels):
        return None
    index, repeats = np.array(labels, dtype=np.int64)[places], len(labels) < len(table)
    if not repeats and np.ptp(index) < len(index):
        return None
    if repeats and table.frame.drop(ROW).is_duplicated().any():
        return None
    cause = f"its row numbers have {'repeats' if repeats else 'gaps'}"
    note(table.source.path, f"{cause}; each of its {len(table):,} rows was read as one path")
    return table if repeats else table.take(np.argsort(index))


def _require_labels(table: Table) -> None:
    """A first column with no name is an index, unless it holds values that have lost their date."""
    labels, places = table.labels("#0")
    for place, (label, number) in enumerate(zip(labels, are_numbers(labels), strict=True)):
        if number and not plain_label(label).isdigit():
            cause = f"the first column has no name, and {label!r} is no path's number"
            advice = "head it with its date; or with path; or with time, if dates run down"
            raise table.error(int((places == place).argmax()), f"{cause}; {advice}")


def _number_if_headless(source: Source) -> None:
    """NumPy and MATLAB write no header. `--dates` then stands for it."""
    dates, names = source.options.dates, _without_padding(source.names)
    if dates is None or not _is_bare(source) or counted(names):
        return
    if all(map(is_moment, names)):
        with suppress(CellError):
            own, given = (parse_moments([*map(str, it)], source.options) for it in (names, dates))
            if own.dtype == given.dtype and np.array_equal(own, given):
                return
    note(source.path, "its first row was read as a path, since --dates gives the dates")
    index = [names[0], *first_cells(source)]
    indexed = len(names) == len(dates) + 1 and len(index) > 1 and bool(counted(index))
    if indexed:
        note(source.path, "its first column counts the rows, and was not read as values")
    numbers = [""] * indexed + [f"V{place + 1}" for place in range(len(names) - indexed)]
    numbers += source.names[len(names) :]
    source.header = source.header._replace(line=source.header.line - 1, names=numbers)


def _moments(source: Source, names: list[str]) -> Moments:
    path, options, count = source.path, source.options, counted(names)
    span = f"{names[0]} to {names[-1]}"
    if count and options.dates is not None:
        after_today = count[1] == 0 and len(options.dates) == len(names) - 1
        moments = listed_moments(path, options.dates, len(names) - after_today, options)
        today = np.datetime64(options.today) if is_calendar(moments) else 0
        return np.insert(moments, 0, today) if after_today else moments
    spelled = [as_moment(name) or "" for name in names]
    if not all(spelled):
        raise source.header_error(f"its columns are numbered {span}; give their dates with --dates")
    if count and len(names) > 1 and not options.unit_in("cube"):
        typed = count == ("", 1) and len(names) <= _MOST_YEARS
        if not typed or not source.keys[0] or not source.header.line + bool(source.find(*PATH)):
            note(
                path,
                f"its columns are numbered {span}. Are they years, as was assumed? If so, say "
                "--tenor-unit years; if not, give --dates; if dates run down, head them time",
            )
    moments = parse_moments(grid_with_unit(spelled, path, options), options)
    if options.dates is not None:
        note(path, "it has dates of its own, so --dates is not used for it")
    return moments


def _require_times(source: Source, moments: Moments, others: list[str]) -> None:
    """Nothing but the numbers tells such a header from a row of values."""
    if is_calendar(moments) or source.options.dates is not None:
        return
    if source.names[0] in others or moments.min() < 0 or (np.diff(moments) <= 0).any():
        cause = "the first row must hold the dates, or rising times in years; or else give --dates"
        if source.names[0] in others:
            cause += f". If {source.names[0]!r} heads the paths, call it path; if the times, time"
        raise source.header_error(cause)
    if source.header.line:
        span = f"{moments[0]:g} to {moments[-1]:g}"
        note(source.path, f"its first row was read as times in years, {span}")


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
    doubt_summaries(table, values, np.argsort(table.frame[ROW].to_numpy()))
    values, moments, today = from_today(source.path, values, moments, source.options)
    weights, default_times = path_facts(table, name, np.arange(len(table)), today)
    return replace(
        cube_of(name, values, moments, today),
        weights=weights,
        default_times=default_times,
        path_labels=named,
    )
