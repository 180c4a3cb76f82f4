"""Chooses how to open a table by its first bytes, whatever its name says."""

import os
from typing import Any

from dro_xva._forks import require_polars
from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.delimited import Part, PartSource, TextSource
from dro_xva.files.tables.frames import frame_source, parquet_source
from dro_xva.files.tables.source import Source
from dro_xva.files.tables.text import first_bytes
from dro_xva.files.tables.workbook import WorkbookSource
from formulations.errors import InputError

#: A path, a part of a file, or a pandas or polars frame.
Location = Any

_UNREAD = {
    b"MATLAB 5": "a MATLAB file",
    b"MATLAB 7": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"ARROW1": "a Feather file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}


def label_of(location: Location) -> FilePath:
    """What messages call it."""
    if isinstance(location, Part):
        return location.origin
    return location if isinstance(location, str | os.PathLike) else "the frame"


def open_source(location: Location, options: ReadOptions) -> Source:
    require_polars()
    if isinstance(location, Part):
        return PartSource(location, options)
    if not isinstance(location, str | os.PathLike):
        if type(location).__name__ not in ("DataFrame", "LazyFrame"):
            raise InputError(
                f"give a path, or a pandas or polars frame, not {type(location).__name__}"
            )
        return frame_source(location, options)
    start = first_bytes(location)
    if start.startswith(b"PK\x03\x04"):
        return WorkbookSource(location, options)
    if start.startswith(b"PAR1"):
        return parquet_source(location, options)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise FileError(location, "this is an old or a locked workbook; save it as xlsx or CSV")
    for mark, kind in _UNREAD.items():
        if start.startswith(mark):
            raise FileError(location, f"this is {kind}; save its table as CSV or Parquet")
    return TextSource(location, options)
