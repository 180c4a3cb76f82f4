"""What the credit and funding kernels share.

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

Function = TypeVar("Function", bound=Callable[..., Any])

# Infinite costs forbid moves, so the flag that rules out infinities is left off.
_FAST = {"nnan", "nsz", "reassoc", "contract"}


def compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to keep the machine code in
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", fastmath=_FAST)(function))


class Paths(NamedTuple):
    """The reference in the form that kernels read.

    `law` and each column of `states` have one row for all paths, or one for each.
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


@inlined
def load(values: Any, path: int, positive: Floats, negative: Floats, amounts: Floats) -> None:
    for k in range(amounts.size):
        value = np.float64(values[path, k])
        amounts[k] = max(value, 0.0) * positive[k] + min(value, 0.0) * negative[k]


@inlined
def first_at(scores: Floats, best: float) -> int:
    """The first index of `best`, found without a branch so that the loop vectorises."""
    found = scores.size - 1
    for k in range(scores.size):
        found = min(found, k if scores[k] == best else scores.size)
    return found
