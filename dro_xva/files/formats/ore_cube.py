"""ORE's cube.csv.gz: its shape in comments, then a row for each value that is not 0."""

import re

import numpy as np
import polars as pl

from dro_xva.files.errors import FileError
from dro_xva.files.formats.columns import leave_out, other_names
from dro_xva.files.formats.netcube import BEFORE_COLLATERAL
from dro_xva.files.notes import note
from dro_xva.files.tables.delimited import TextSource
from dro_xva.files.tables.source import NUMBER, WHOLE, Header, Source
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.dates import date_grid
from formulations.room import require_memory

_COLUMNS = {"id": WHOLE, "date": WHOLE, "sample": WHOLE, "depth": WHOLE, "value": NUMBER}
_SHAPE = re.compile(rb'^[ "]*#?\s*(asof|numIds|numDates)\s*:', re.M)
_HEADER = re.compile(
    rb'^"?#?id[" ]*(.)[" ]*date[" ]*\1[" ]*sample[" ]*\1[" ]*depth[" ]*\1[" ]*value.*', re.M | re.I
)


def matches(source: Source) -> bool:
    """Its columns alone would pass for a long table, in which the dates' numbers were years."""
    if isinstance(source, TextSource):
        entries = _SHAPE.findall(source.head, 0, 4096)
        if b"asof" in entries and len(entries) > 1:
            return True
    return source.names[0] == "#id" and source.keys[:5] == list(_COLUMNS)


def comments_above(source: Source) -> str:
    """Without the padding and quotes of a spreadsheet. It sets the source's header."""
    if not isinstance(source, TextSource):
        raise FileError(source.path, "this is ORE's cube.csv as a table; give the file ORE wrote")
    if not (header := _HEADER.search(source.head) or _HEADER.search(source.text)):
        raise FileError(
            source.path, "it lacks, or ends before, its line id,date,sample,depth,value"
        )
    comments, separator = header.string[: header.start()].decode(), header[1].decode()
    others = header[0].decode().split(separator)[len(_COLUMNS) :]
    names = [*_COLUMNS, *(name.strip('" \r') for name in others)]
    source.header = Header(comments.count("\n") + 1, names, separator)
    return re.sub(r'^"|"?[,;\t]*\r?$', "", comments, flags=re.M)


def read(source: Source) -> dict[str, Cube]:
    comments = comments_above(source)

    def entry(key: str, pattern: str) -> str:
        if not (found := re.search(rf"^#\s*{key}\s*:[ \t]*({pattern})", comments, re.M)):
            raise FileError(source.path, f"its header lacks a sound {key}")
        return found[1]

    trades, dates, paths, depth = (
        int(entry(key, r"[1-9]\d{0,17}")) for key in ("numIds", "numDates", "samples", "depth")
    )
    source.options.require_cells(paths * dates, f"{paths:,} samples × {dates:,} dates")
    require_memory(
        8 * paths * dates, f"{paths:,} samples × {dates:,} dates", "check `samples` in its header"
    )
    days = re.findall(r"\d{4}-\d\d-\d\d", entry("dates", r"(?:\s*#\s*\d{4}-\d\d-\d\d)+"))
    if len(days) != dates:
        raise FileError(source.path, f"its header lists {len(days)} dates, but numDates is {dates}")
    grid = date_grid(days, entry("asof", r"\S+"))

    table = Table.read(source, _COLUMNS)
    leave_out(table, other_names(source, _COLUMNS))
    limits = {"id": trades, "date": dates + 1, "sample": paths, "depth": depth}
    for name, limit in limits.items():
        if (column := table.counts(name)).max() >= limit:
            raise table.error(
                int(column.argmax()),
                f"{name} is {column.max():,}, but the header allows up to {limit - 1:,}",
            )
    if (
        repeated := ~table.frame.select(pl.struct(list(limits)).is_first_distinct()).to_series()
    ).any():
        raise table.error(int(repeated.arg_true()[0]), "the row is repeated")
    _require_whole(table, trades, paths)
    table = table.take(np.flatnonzero((table.counts("depth") == 0) & (table.counts("date") > 0)))
    values = np.zeros((paths, dates))
    if len(table):
        np.add.at(
            values, (table.counts("sample"), table.counts("date") - 1), table.numbers("value")
        )
    summed = f"it names no netting sets, so its {trades:,} trades are summed as one; " * (
        trades > 1
    )
    note(source.path, summed + BEFORE_COLLATERAL)
    return {
        "": Cube("", values, grid.dates, grid.today, grid.times, path_labels=range(len(values)))
    }


def _require_whole(table: Table, trades: int, paths: int) -> None:
    """Zeros are left out, so a cut shows only where a run of samples that had no gap stops."""
    ids, dates, samples = (table.counts(name) for name in ("id", "date", "sample"))
    last = ids == ids.max()
    date = dates[last].max()
    run = np.unique(samples[last & (dates == date)])
    if date and 20 <= len(run) == run[-1] + 1 < 0.99 * paths:
        raise FileError(
            table.source.path,
            f"it is cut short: its last date, number {date}, has only the "
            f"first {len(run):,} of {paths:,} samples",
        )
    if ids.max() < trades - 1:
        note(
            table.source.path,
            f"its last {trades - 1 - ids.max():,} trades have no values: "
            "they are all 0, or the file is cut short",
        )
