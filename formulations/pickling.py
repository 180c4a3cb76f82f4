"""Pickles and deep copies that hold an object's data once, and none of what it derived."""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from formulations.arrays import read_only


class Portable:
    """Leaves cached properties behind. Its arrays stay read-only, as the kernels expect."""

    def __getstate__(self) -> dict[str, Any]:
        kind = type(self)
        return {
            name: _ReadOnly(it) if isinstance(it, np.ndarray) and not it.flags.writeable else it
            for name, it in vars(self).items()
            if not isinstance(getattr(kind, name, None), cached_property)
        }

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other


class _ReadOnly:
    """Unpickles as the array. Views of all of one cube share it, where pickle would copy each."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array = array

    def __reduce__(self) -> tuple[Any, ...]:
        array, owner = self.array, self.array.base
        if type(owner) is np.ndarray and owner.size == array.size and owner.dtype == array.dtype:
            for turned in (False, True):
                seen = array.T if turned else array
                if seen.flags.c_contiguous and owner.flags.c_contiguous:
                    return _view, (owner, seen.shape, turned)
            if array.shape == owner.shape and array.strides == owner.strides:
                return read_only, (owner,)
        return read_only, (np.asarray(array),)


def _view(owner: NDArray[Any], shape: tuple[int, ...], turned: bool) -> NDArray[Any]:
    array = np.asarray(owner).reshape(shape)
    return read_only(array.T if turned else array)
