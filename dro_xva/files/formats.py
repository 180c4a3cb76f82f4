"""Chooses a file's reader by its header. A new format is a module, and a line in a list here."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from dro_xva.cube import Cube
from dro_xva.curves import Curves
from dro_xva.files import curves_csv, netcube
from dro_xva.files.errors import FilePath
from dro_xva.files.table import Source

Content = TypeVar("Content")
# The columns that mark a format, and its reader.
Format = tuple[Sequence[str], Callable[[Source], Content]]

_CUBE_FORMATS: list[Format[dict[str, Cube]]] = [
    (netcube.REQUIRED, netcube.read),
]
_CURVE_FORMATS: list[Format[dict[str, Curves]]] = [
    (("netting_set", "date"), curves_csv.read),
    (("netting_set", "time"), curves_csv.read),
]


def read_cubes(path: FilePath) -> dict[str, Cube]:
    """The cube of each netting set in a file, in the order of their names."""
    return _read(Source(path), _CUBE_FORMATS, "a net cube")


def read_curves(path: FilePath) -> dict[str, Curves]:
    """The curves of each netting set in a file, in the order of their names."""
    return _read(Source(path), _CURVE_FORMATS, "a curves file")


def _read(source: Source, formats: list[Format[Content]], kind: str) -> Content:
    for columns, reader in formats:
        if source.has(*columns):
            return reader(source)
    expected = " or ".join(", ".join(columns) for columns, _ in formats)
    found = source.separator.join(source.names)[:120]
    raise source.header_error(
        f"{found!r} is not the header of {kind}, which has the columns {expected}"
    )
