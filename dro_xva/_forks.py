"""polars' threads do not survive a fork, and the child would wait for them for ever.

This is imported with the package, so that it sees every later fork.
"""

import os
import re
import sys
from contextlib import suppress
from pathlib import Path

_WORKER = re.compile(rb"polars-\d|async-executor|tokio-")
_started = _lost = False


def require_polars() -> None:
    """Call before any work in polars."""
    global _started
    if _lost:
        from formulations.errors import DroXvaError

        raise DroXvaError(
            "tables cannot be read or written in this process: it was forked from one that had "
            'used polars, which would hang. Start it with multiprocessing.get_context("spawn"), '
            "or read and write in the parent"
        )
    _started = True


def _before() -> None:
    """The user's own code may have started them. Linux tells, by the names of the threads."""
    global _started
    if not _started and "polars" in sys.modules:
        for name in Path("/proc/self/task").glob("*/comm"):
            with suppress(OSError):  # the thread has ended
                _started |= bool(_WORKER.match(name.read_bytes()))


def _in_child() -> None:
    global _lost
    _lost = _started


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_child=_in_child)
