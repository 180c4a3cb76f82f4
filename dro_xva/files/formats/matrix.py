"""A bare table with no header, such as a covariance, the costs of moving a default, or dates."""

import polars as pl

from dro_xva.files.errors import FileError, FilePath, blaming
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.opening import open_source
from dro_xva.files.tables.source import NUMBER, ROW, TEXT, Source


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
        source: Source = open_source(path, options)
        first = next(source.headers())
        separator = first.separator if first.separator in ",;\t|" or kind == NUMBER else ","
        width = len(first.names) if separator == first.separator else 1
        names = [f"column {place + 1}" for place in range(width)]
        source.header = first._replace(
            line=max(first.line - 1, 0), names=names, separator=separator
        )
        frame = source.typed(dict.fromkeys(names, kind))
        frame = frame.select(column for column in frame if column.null_count() < len(frame))
        if len(holes := frame.filter(pl.any_horizontal(pl.all().is_null()))):
            raise FileError(path, "the row has an empty cell", source.line(holes[ROW][0]))
        return frame.drop(ROW)
