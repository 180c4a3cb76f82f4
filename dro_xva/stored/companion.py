"""The arrays of a companion file. An array's header is judged before the array is unpacked."""

import io
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dro_xva.stored.numbers import EntryError
from formulations.errors import InputError
from formulations.shared import ignoring

_LONGEST_HEADER = 4096
_MOST_DEFLATED = 1032  # no deflated byte unpacks to more
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


class Companion:
    """A .npz archive in an open file, which its owner closes."""

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._bytes = file.seek(0, os.SEEK_END)
        try:
            self._archive = zipfile.ZipFile(file)
        except MemoryError:
            raise
        except Exception as error:  # zipfile has no one error for damage
            raise InputError(f"{name} is not an archive of arrays") from error
        if len(set(names := self._archive.namelist())) < len(names):
            raise InputError(f"{name} holds two arrays of the same name")

    def shape(self, name: str) -> tuple[int, ...]:
        with self._opened(name) as (file, size):
            head = io.BytesIO(file.read(_LONGEST_HEADER))
            if (version := np.lib.format.read_magic(head)) not in _HEADER_READERS:
                raise EntryError(f"is in a .npy format that is not supported, {version}")
            shape, _, dtype = _HEADER_READERS[version](head)
        if dtype.kind not in "iuf":
            raise EntryError(f"must hold finite numbers, not entries of the type {dtype.str}")
        if min(shape, default=0) < 0 or head.tell() + math.prod(shape) * dtype.itemsize != size:
            raise EntryError("is damaged in the companion file: its shape does not fit its size")
        return tuple(map(int, shape))

    def array(self, name: str) -> NDArray[Any]:
        """Call `shape` first."""
        with self._opened(name) as (file, _):
            return np.lib.format.read_array(file, allow_pickle=False)

    @contextmanager
    def _opened(self, name: str) -> Iterator[tuple[IO[bytes], int]]:
        if (entry := self._archive.NameToInfo.get(f"{name}.npy")) is None:
            raise EntryError("is not in the companion file")
        if entry.flag_bits & 1:
            raise EntryError("is encrypted in the companion file")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise EntryError("is compressed in the companion file by a method other than deflate")
        if entry.file_size > _MOST_DEFLATED * min(entry.compress_size, self._bytes):
            raise EntryError("is damaged in the companion file, which is too small to hold it")
        try:
            with ignoring(), self._archive.open(entry) as file:
                yield file, entry.file_size
        except (EntryError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib and numpy's parser raise a dozen kinds
            raise EntryError(f"is damaged in the companion file ({str(error)[:100]})") from error
