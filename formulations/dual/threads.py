"""Spread a kernel over the cores, where the work is large enough to pay for it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

from formulations.arrays import blocks

_THREADED_CELLS = 1 << 20
_BLOCK_CELLS = 1 << 21


def for_blocks(work: Callable[[slice], None], rows: int, width: int) -> None:
    """Call `work` on slices that cover `rows` rows of `width` cells each."""
    threads: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    if threads == 1 or rows * width < _THREADED_CELLS:
        for block in blocks(rows, width, _BLOCK_CELLS):
            work(block)
        return
    # Several slices for each thread, so that a busy core does not hold up the rest.
    cells = min(_BLOCK_CELLS, rows * width // (4 * threads))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, blocks(rows, width, cells)))
