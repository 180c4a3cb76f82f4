"""Spread a kernel over the cores, where the work is large enough to pay for it."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

import numba

from formulations.arrays import blocks
from formulations.shared import process_lock

Part = TypeVar("Part")

_BLOCK_CELLS = 1 << 20

_BLAS, _blas_limit = process_lock(), ExitStack()
_blas_users: list[int] = []  # their threads


def for_blocks(work: Callable[[slice], Part], rows: int, width: int) -> list[Part]:
    """`work` on slices that cover `rows` rows of `width` cells each, in their order.

    The slices do not depend on the number of cores, so neither does any sum over them.
    """
    return _spread(work, list(blocks(rows, width, _BLOCK_CELLS)))


def for_parts(work: Callable[[slice], Part], rows: int, parts: int) -> list[Part]:
    """As `for_blocks`, on a given number of slices of nearly equal length."""
    return _spread(work, [slice(rows * i // parts, rows * (i + 1) // parts) for i in range(parts)])


def _spread(work: Callable[[slice], Part], slices: list[slice]) -> list[Part]:
    threads: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    if threads == 1 or len(slices) < 2:
        return list(map(work, slices))
    return list(_pool(threads, os.getpid()).map(work, slices))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(threads)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads slow small products down, many times over on a busy machine, and change sums.

    Where the limit is the whole process's, the first to come sets it and the last to go lifts it.
    """
    with _BLAS:
        shared, own = _libraries()
        if not _blas_users:
            _blas_limit.enter_context(shared.limit(limits=1))
        _blas_users.append(threading.get_ident())
    try:
        with own.limit(limits=1):
            yield
    finally:
        with _BLAS:
            _blas_users.remove(threading.get_ident())
            if not _blas_users:
                _blas_limit.close()


def _forget_other_threads() -> None:
    _blas_users[:] = [user for user in _blas_users if user == threading.get_ident()]
    if not _blas_users:
        _blas_limit.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


@cache
def _libraries() -> tuple[Any, Any]:
    """Those whose limit other threads see, and those (MKL, OpenMP) with one for each thread."""
    from threadpoolctl import ThreadpoolController

    blas, seen = ThreadpoolController().select(user_api="blas"), []
    with blas.limit(limits=1):
        (other := threading.Thread(target=lambda: seen.extend(blas.info()))).start()
        other.join()
    shared = [each["filepath"] for each in seen if each["num_threads"] == 1]
    own = [each["filepath"] for each in seen if each["num_threads"] != 1]
    return blas.select(filepath=shared), blas.select(filepath=own)
