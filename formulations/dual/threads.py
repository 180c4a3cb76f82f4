"""Spread a kernel over the cores, where the work is large enough to pay for it."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import numba

from formulations.arrays import blocks

Part = TypeVar("Part")

_BLOCK_CELLS = 1 << 20


def for_blocks(work: Callable[[slice], Part], rows: int, width: int) -> list[Part]:
    """`work` on slices that cover `rows` rows of `width` cells each, in their order.

    The slices do not depend on the number of cores, so neither does any sum over them.
    """
    threads: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    slices = list(blocks(rows, width, _BLOCK_CELLS))
    if threads == 1 or len(slices) < 2:
        return list(map(work, slices))
    return list(_pool(threads, os.getpid()).map(work, slices))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads)


def one_blas_thread() -> AbstractContextManager[object]:
    """Threads slow small products down, many times over on a busy machine, and change sums."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
