"""A NumPy file of paths × dates, which is mapped into memory, or an archive that holds one."""

import errno
import os
import tokenize
import zipfile
import zlib
from typing import Any

import numpy as np

from dro_xva.files.errors import FileError, FilePath, blaming
from dro_xva.files.formats.columns import DATE
from dro_xva.files.formats.paths import cube_of, listed_moments, today_of
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.dates import years_from
from dro_xva.files.tables.opening import Location
from dro_xva.files.tables.text import first_bytes
from dro_xva.inputs.cube import Cube
from formulations.arrays import finite_matrix
from formulations.errors import InputError
from formulations.room import require_memory

_ZIP = b"PK\x03\x04"
_ADVICE = "a mapped file counts in full against ulimit -v, so raise that, or use fewer paths"


def is_npy(location: Location) -> bool:
    if not isinstance(location, str | os.PathLike):
        return False
    if (start := first_bytes(location)).startswith(_ZIP):
        with blaming(location), open(location, "rb") as file:
            entry = file.read(1 << 10)  # it starts with the name of the first member
        return entry[30 : 30 + int.from_bytes(entry[26:28], "little")].endswith(b".npy")
    return start.startswith(b"\x93NUMPY")


def read(path: FilePath, options: ReadOptions) -> dict[str, Cube]:
    try:
        if first_bytes(path).startswith(_ZIP):
            values, dates = _unpacked(path, options)
        else:
            values, dates = np.load(path, mmap_mode="r", allow_pickle=False), options.dates
    except InputError:
        raise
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
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise FileError(path, f"this NumPy file is damaged or cut short ({error})") from error
    options.require_cells(values.size, "the array")
    values = finite_matrix(values, "the array")
    if options.undiscounted:
        raise FileError(path, "--undiscounted needs a table with a column discount_factor")
    if dates is None:
        raise FileError(path, f"an array has no dates: list its {values.shape[1]} with --dates")
    moments = listed_moments(path, dates, values.shape[1], options)
    today = today_of(path, moments, values[:, 0], options)
    if years_from(today, moments)[0] == 0 and len(moments) > 1:
        values, moments = values[:, 1:], moments[1:]
    return {"": cube_of("", values, moments, today)}


def _unpacked(path: FilePath, options: ReadOptions) -> tuple[Any, Any]:
    """The one matrix of an archive, and its dates."""
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    options.require_bytes(size)
    require_memory(size, "its arrays", "save the values alone as .npy, which is mapped")
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
        named = {name: np.asarray(arrays[name]) for name in arrays}
    matrices = [name for name, array in named.items() if array.ndim == 2]
    if len(matrices := ["values"] if "values" in matrices else matrices) != 1:
        cause = f"this NumPy archive holds {list(named)}; call the paths × dates among them values"
        raise FileError(path, cause)
    values = named.pop(matrices[0])
    own = next((it for it in named if it.removesuffix("s") in (*DATE, "year")), None)
    dates = named.pop(own).ravel() if own else options.dates
    if named:
        note(path, f"its arrays {list(named)} are not used; only a table can hold them")
    return values, dates
