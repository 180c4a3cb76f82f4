"""Shows what a command is on: as one changing line on a terminal, and as plain lines in a log."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dro_xva.cli import console
from formulations import progress

QUIET_SECONDS = 5.0  # before a log's first line; a terminal waits a fifth of that
_LOOK_SECONDS = 0.2
_MOST_SECONDS = 60.0  # between a log's lines, which come further apart as the run goes on


class _Display:
    def __init__(self) -> None:
        self._terminal = bool(sys.stderr) and sys.stderr.isatty()
        self._start, self._looked = progress.clock(), -math.inf
        self._due = QUIET_SECONDS / 5 if self._terminal else QUIET_SECONDS
        self._told_of_compiling = False

    def look(self, work: progress.Work) -> None:
        seconds = progress.clock() - self._start
        if self._terminal and not work.steps:  # results may come next, through another program
            console.show_passing("")
            return
        if seconds < min(self._due, self._looked + _LOOK_SECONDS):
            return
        self._looked, (text, compiling) = seconds, work.status()
        stamp = f"[{seconds // 60:.0f}:{int(seconds % 60):02}]"
        if compiling and not self._told_of_compiling:
            self._told_of_compiling = True
            console.note(f"{stamp} {progress.COMPILING}")
        if seconds >= self._due:
            line = f"{stamp} {'compiling kernels; ' * compiling}{text or 'working'}"
            if self._terminal:
                self._due = seconds + QUIET_SECONDS / 50
                console.show_passing(line)
            else:
                self._due = seconds + min(QUIET_SECONDS * max(1, seconds / 50), _MOST_SECONDS)
                console.note(line)


@contextmanager
def showing_progress() -> Iterator[None]:
    try:
        with progress.watching(_Display().look, _LOOK_SECONDS):
            yield
    finally:
        with suppress(Exception):  # the terminal may be gone
            console.show_passing("")
