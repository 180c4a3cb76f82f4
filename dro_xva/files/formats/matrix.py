"""A bare table with no header, such as a covariance, the costs of moving a default, or dates."""

from collections.abc import Iterator
from itertools import groupby

import polars as pl

from dro_xva.files.errors import FileError, FilePath, blaming
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.dates import is_moment
from dro_xva.files.tables.numbers import are_numbers
from dro_xva.files.tables.opening import open_source
from dro_xva.files.tables.source import NUMBER, ROW, TEXT, Header, Source
from dro_xva.files.tables.workbook import WorkbookSource


def read_matrix(
    path: FilePath, options: ReadOptions | None = None
) -> tuple[tuple[float, ...], ...]:
    """Rows of numbers. `inf` is allowed."""
    return tuple(_rows(path, options or ReadOptions(), NUMBER).rows())


def read_list(path: FilePath, options: ReadOptions) -> list[str]:
    """The cells of one row or of one column."""
    return [cell for row in _rows(path, options, TEXT).rows() for cell in row]


def _rows(path: FilePath, options: ReadOptions, kind: pl.DataType) -> pl.DataFrame:
    with blaming(path):
        source = open_source(path, options)
        if isinstance(source, WorkbookSource):
            _choose_sheet(source, kind)
        rows = list(_first_rows(source, kind))
        first = next((row for row in rows if _holds(row, kind)), rows[0])
        for row in rows[: rows.index(first)]:
            shown = " ".join(" ".join(row.names).split())[:80]
            note(path, f"line {row.line}, above the table, was not used: {shown!r}")
        names = [f"column {place + 1}" for place in range(len(first.names))]
        source.header = first._replace(line=max(first.line - 1, 0), names=names)
        frame = source.typed(dict.fromkeys(names, kind))
        frame = frame.select(column for column in frame if column.null_count() < len(frame))
        if len(holes := frame.filter(pl.any_horizontal(pl.all().is_null()))):
            raise FileError(path, "the row has an empty cell", source.line(holes[ROW][0]))
        if kind == NUMBER and len(odd := frame.filter(pl.any_horizontal(pl.col(kind).is_nan()))):
            raise FileError(path, "the row has a NaN; write a number", source.line(odd[ROW][0]))
        return frame.drop(ROW)


def _first_rows(source: Source, kind: pl.DataType) -> Iterator[Header]:
    """Each under its likeliest separator. Spaces, slashes and colons are part of a date."""
    for _, readings in groupby(source.headers(), key=lambda row: row.line):
        row = next(readings)
        if row.separator not in ",;\t|" and (kind == TEXT or not any(are_numbers(row.names[:1]))):
            row = row._replace(names=[row.separator.join(row.names)], separator=",")
        yield row


def _holds(row: Header, kind: pl.DataType) -> bool:
    """Whether it is a row of the table, though perhaps a faulty one, and not a title."""
    fitting = are_numbers(row.names) if kind == NUMBER else map(is_moment, row.names)
    return not row.line or any(fitting)


def _choose_sheet(source: WorkbookSource, kind: pl.DataType) -> None:
    visible = [it for it in source.sheets if not source.is_hidden(it)] or list(source.sheets)
    fitting = []
    for sheet in source.sheets:
        source.sheet = sheet
        fitting += [sheet] if any(_holds(it, kind) for it in _first_rows(source, kind)) else []
    source.sheet = next((it for it in fitting if it in visible), visible[0])
    if others := [it for it in fitting if it != source.sheet]:
        choice = f"its sheet {source.sheet!r} was read, and not {others}"
        note(source.path, f"{choice}; choose with --sheet")
    source.tell_of_others(others)
