"""A NumPy file of paths × dates. It is mapped into memory, not read."""

import errno
import os
import tokenize

import numpy as np

from dro_xva.files.errors import FileError, FilePath, NeedsTodayError
from dro_xva.files.formats.paths import cube_of
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.dates import is_calendar, parse_moments
from dro_xva.files.tables.opening import Location
from dro_xva.files.tables.tenors import grid_with_unit
from dro_xva.files.tables.text import first_bytes
from dro_xva.inputs.cube import Cube
from formulations.arrays import finite_matrix
from formulations.room import require_memory

_ADVICE = "a mapped file counts in full against ulimit -v, so raise that, or use fewer paths"


def is_npy(location: Location) -> bool:
    return isinstance(location, str | os.PathLike) and first_bytes(location).startswith(
        b"\x93NUMPY"
    )


def read(path: FilePath, options: ReadOptions) -> dict[str, Cube]:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except OSError as error:
        if error.errno == errno.ENOMEM:  # not asked before, as a mapping may exceed the memory
            require_memory(os.path.getsize(path), "mapping the array", _ADVICE)
        raise
    except (
        ValueError,
        TypeError,
        SyntaxError,
        EOFError,
        OverflowError,
        tokenize.TokenError,
    ) as error:
        raise FileError(path, f"this NumPy file is damaged or cut short ({error})") from error
    options.require_cells(values.size, "the array")
    values = finite_matrix(values, "the array")
    if options.dates is None:
        raise FileError(path, f"an array has no dates: list its {values.shape[1]} with --dates")
    moments = parse_moments(grid_with_unit(list(map(str, options.dates)), path, options), options)
    if len(moments) != values.shape[1]:
        raise FileError(path, f"it has {values.shape[1]} columns, but --dates lists {len(moments)}")
    if is_calendar(moments) and not options.today:
        raise NeedsTodayError(path, "its dates are calendar dates, so give --today")
    return {"": cube_of("", values, moments, options.today if is_calendar(moments) else None)}
