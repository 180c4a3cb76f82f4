"""What the kernels share.

A kernel finds the best move of every atom of some paths, at each of some points. A point is
(multiplier α, gain h, level w): a date with no ceiling shifts by w·reach, and so adds h·reach.
Every move is then worth a + b·h − c·α, and the kernel returns each path's weighted sum of
(a, b, c), its piece. Asked for one point, it can also record the moves themselves.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from formulations.arrays import Floats, Integers
from formulations.dual.kernels.cache import cached
from formulations.dual.kernels.intrinsics import lanes, prefetch

_AHEAD, _LINE = 6, 64  # rows, and the bytes of a cache line

Function = TypeVar("Function", bound=Callable[..., Any])


_OPTIONS: dict[str, Any] = {
    # Infinite costs forbid moves, so the flag that rules out infinities is left off.
    "fastmath": {"nnan", "nsz", "reassoc", "contract"},
    "error_model": "numpy",
    # Counting references to arrays costs more than the sums do. So kernels allocate nothing.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    return cast(Function, cached(numba.njit(nogil=True, **_OPTIONS)(function)))


def inlined(function: Function) -> Function:
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


class Paths(NamedTuple):
    """The reference in the form that kernels read.

    `law` has one row for all paths, or one for each. `states` has a row for each path if they are
    `sampled`, and else for each column of the law.
    """

    values: NDArray[Any]
    weights: Floats
    positive: Floats
    negative: Floats
    reach: Floats
    date_weights: Floats
    law: Floats
    states: Integers
    sampled: bool


class Batch(NamedTuple):
    """One call's paths and points, its outputs, and room to work in.

    `to_zero` lists the cost of raising each amount to 0; it is empty for squares. `targets` and
    `levels` are empty unless moves are recorded.
    """

    rows: Integers
    to_zero: Floats
    points: Floats
    pieces: Floats
    targets: Integers
    levels: Floats
    scratch: Floats
    marks: Integers


@inlined
def weigh(value: Any, positive: float, negative: float) -> float:
    return float(np.float64(value) * (positive if value > 0 else negative))


@inlined
def load(paths: Paths, path: int, amounts: Floats) -> None:
    values, positive, negative = paths.values, paths.positive, paths.negative
    for k in range(positive.size):
        amounts[k] = weigh(values[path, k], positive[k], negative[k])


@inlined
def _address(table: NDArray[Any], row: int) -> int:
    return int(np.int64(table.ctypes.data) + row * table.strides[0])


@inlined
def load_row(paths: Paths, batch: Batch, row: int, amounts: Floats) -> None:
    """`load`, while a later row is fetched: a path takes as long to arrive as to work on."""
    values, later = paths.values, batch.rows[min(row + _AHEAD, batch.rows.size - 1)]
    start = _address(values, later)
    for offset in range(0, values.shape[1] * values.itemsize + _LINE - 1, _LINE):
        prefetch(start + offset)
    prefetch(_address(paths.weights, later))
    prefetch(_address(paths.states, later))
    load(paths, batch.rows[row], amounts)


@inlined
def cost_to_zero(paths: Paths, batch: Batch, row: int, k: int, amount: float) -> float:
    if batch.to_zero.size:
        return float(batch.to_zero[row, k])
    return float(amount * amount * paths.date_weights[k])


@inlined
def four_points(points: Floats, first: int, column: int, most: float) -> Any:
    """Their entries, side by side. The last point fills any lanes that are left over."""
    last = len(points) - 1
    return lanes(
        min(points[first, column], most),
        min(points[min(first + 1, last), column], most),
        min(points[min(first + 2, last), column], most),
        min(points[min(first + 3, last), column], most),
    )


@inlined
def top_of(scores: Floats, count: int) -> float:
    top: float = scores[0]
    for k in range(count):
        top = scores[k] if scores[k] > top else top
    return top


@inlined
def peak_of(scores: Floats, count: int) -> int:
    """The first index of the largest of `count` scores, in two loops that vectorise."""
    top, found = top_of(scores, count), count - 1
    for k in range(count):
        found = min(found, k if scores[k] == top else count)
    return found


@inlined
def store(batch: Batch, point: int, row: int, weight: float, a: float, b: float, c: float) -> None:
    batch.pieces[point, 0, row] = weight * a
    batch.pieces[point, 1, row] = weight * b
    batch.pieces[point, 2, row] = weight * c
