"""Array types, and the checks that turn what users pass into them."""

import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from formulations.errors import InputError
from formulations.room import require_memory

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

BLOCK_CELLS = 1 << 18
_SUM_TOLERANCE = 1e-6  # lets float32 weights through


def blocks(rows: int, width: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Cut `rows` rows into slices of about `cells` cells, so that temporaries stay small."""
    step = max(1, cells // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def affordable(costs: Floats, budget: float) -> tuple[int, float]:
    """How many of the first `costs` the budget pays for, and what is then left of it."""
    count = int(np.searchsorted(np.cumsum(costs), budget, side="right"))
    return count, max(budget - float(costs[:count].sum()), 0.0) * (1 - 1e-14)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through; the owner's array is left as it is."""
    view = array.view()
    view.flags.writeable = False
    return view


def real_array(given: ArrayLike, name: str) -> NDArray[Any]:
    """`given` as an array of real numbers, without a copy where it is one already."""
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries; fill them or leave them out")
    try:
        array = np.asarray(given)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is ragged: every row must have the same length") from error
    if array.dtype == object and all(isinstance(item, numbers.Real) for item in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers in equal rows, not {array.dtype} entries")
    if array.size == 0:
        raise InputError(f"{name} is empty (shape {array.shape})")
    return array


def require_finite(array: NDArray[Any], name: str) -> None:
    """Raise on the first NaN or infinity, and say where it is."""
    array = np.atleast_1d(array)
    for block in blocks(len(array), array[0].size):
        finite = np.isfinite(array[block])
        if not finite.all():
            where = np.argwhere(~finite)[0]
            where[0] += block.start
            found = "NaN" if np.isnan(array[tuple(where)]) else "infinite"
            raise InputError(f"{name}{where.tolist()} is {found}; it must be a finite number")


def finite_array(given: ArrayLike, name: str) -> Floats:
    """A float64 copy of `given`, every entry finite."""
    array = np.array(real_array(given, name), dtype=np.float64)
    require_finite(array, name)
    return array


def finite_matrix(given: ArrayLike, name: str) -> NDArray[Any]:
    """A finite paths × dates matrix. Float32 and float64 arrays are not copied."""
    array = real_array(given, name)
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix of paths × dates, not of shape {array.shape}")
    if array.dtype not in (np.float32, np.float64):
        require_memory(8 * array.size, f"{name}, as float64,", "save it as float32 or float64")
        array = array.astype(np.float64)
    require_finite(array, name)
    return read_only(array)


def real_number(given: object, name: str) -> float:
    """A finite number of either sign."""
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise InputError(f"{name} must be a number, not {given!r}")
    number = float(given)
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    return number


def finite_number(given: object, name: str, *, positive: bool = False) -> float:
    """A finite number that is not negative, or with `positive` is above 0."""
    number = real_number(given, name)
    if number < 0 or (positive and number == 0):
        rule = "be positive" if positive else "not be negative"
        raise InputError(f"{name} must {rule}, but is {number:g}")
    return number


def probabilities(given: ArrayLike, name: str) -> Floats:
    """Non-negative numbers that sum to 1 along the last axis, with rounding divided out."""
    array = np.atleast_1d(finite_array(given, name))
    if array.min() < 0:
        where = np.argwhere(array < 0)[0]
        raise InputError(f"{name}{where.tolist()} is negative ({array[tuple(where)]:g})")
    totals = array.sum(axis=-1, keepdims=True)
    worst = float(totals.flat[np.abs(totals - 1).argmax()])
    if abs(worst - 1) > _SUM_TOLERANCE:
        raise InputError(f"{name} must sum to 1, not {worst:.9g}; divide them by their sum")
    array /= totals
    return array


def row_weights(given: ArrayLike | None, rows: int) -> Floats:
    """One probability for each row; equal ones if none are given."""
    shares = np.full(rows, 1 / rows) if given is None else probabilities(given, "weights")
    if shares.shape != (rows,):
        raise InputError(f"weights must have shape ({rows},), not {shares.shape}")
    return shares


def date_indices(given: ArrayLike, name: str, length: int, dates: int) -> Integers:
    """`length` whole numbers from 0 to `dates`."""
    array = real_array(given, name)
    if array.shape != (length,):
        raise InputError(f"{name} must have shape ({length},), not {array.shape}")
    require_finite(array, name)
    wrong = (array < 0) | (array > dates) | (array != np.floor(array))
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"{name}[{at}] is {array[at]:g}, out of range: "
            f"it must be a whole number from 0 to {dates}, the number of dates"
        )
    return read_only(array.astype(np.int64))


def whole_number(given: object, name: str, *, least: int = 0) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < least:
        raise InputError(f"{name} must be a whole number from {least}, not {given!r}")
    return int(given)
