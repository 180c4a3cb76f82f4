"""Ways to touch what all the threads of a process share, and leave it as it was."""

import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any


def process_lock() -> AbstractContextManager[object]:
    """A lock for a module to keep. A fork waits for it, so no child starts with it taken."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


class _Pattern(threading.local):
    """Matches nothing, except in a thread that has set its own `match`."""

    match: Any = re.compile("(?!)").match


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore warnings in this thread alone.

    `warnings.catch_warnings` silences every thread, and for good if two of its blocks overlap.
    """
    pattern = _Pattern()
    pattern.match = re.compile(message).match
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", pattern, category, None, 0))
    try:
        yield
    finally:
        del pattern.match  # someone may have copied the filters meanwhile
        with suppress(ValueError):
            filters.remove(entry)
