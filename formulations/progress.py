"""What the work is on. Any layer names its steps here, and whoever is `watching` shows them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")

COMPILING = "compiling kernels, which later runs load from the cache"

clock = time.monotonic

_log = logging.getLogger("dro_xva")
_compiling: list[str] = []  # of the whole process, since any thread may compile
_warned = False


class Status(NamedTuple):
    text: str
    compiling: bool = False


class Step:
    """A stretch of work, of which `done` parts of `total` are behind us."""

    def __init__(self, what: str, total: int | None, in_percent: bool) -> None:
        self.what, self.total, self.done, self._in_percent = what, total, 0, in_percent
        self.elsewhere: Callable[[], Sequence[Status]] = tuple  # other processes' shares of it
        self._started = 0
        self._first: tuple[float, int] | None = None
        self._seconds_each = 0.0

    def start(self, what: str) -> None:
        """The next part starts, so those before it are done."""
        self.what, self._started = what, self._started + 1
        self.reach(self._started - 1)

    def reach(self, done: int) -> None:
        """The first part may load or compile code, so the pace is that of the later ones."""
        if self._first and done > self._first[1]:
            self._seconds_each = (clock() - self._first[0]) / (done - self._first[1])
        elif done and not self._first:
            self._first = clock(), done
        self.done = done
        _changed()

    def __str__(self) -> str:
        total, done = self.total or 0, self.done
        if total < 2 or not self.what:
            return self.what
        count = f"{100 * done // total}%" if self._in_percent else f"{done:,} of {total:,}"
        seconds = self._seconds_each * (total - done)
        left = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:,.0f} min"
        return f"{self.what} ({count} done{f', about {left} left' * (seconds >= 1)})"


class Work:
    """The steps that are open, from the outermost in."""

    def __init__(self, look: Callable[["Work"], None]) -> None:
        self.steps: list[Step] = []
        self._look, self._looking = look, threading.Lock()

    def status(self) -> Status:
        own = list(self.steps)
        others = [status for it in own for status in it.elsewhere()]
        texts = [*map(str, own), *(it.text for it in others[:2])]
        texts += [f"{len(others) - 2:,} more"] * (len(others) > 2)
        compiling = bool(_compiling) or any(it.compiling for it in others)
        return Status("; ".join(filter(None, texts)), compiling)

    def look(self) -> None:
        """Neither a slow watcher in another thread nor a full log may hold the work up."""
        if self._looking.acquire(blocking=False):
            try:
                with suppress(Exception):
                    self._look(self)
            finally:
                self._looking.release()


_work = ContextVar[Work | None]("work", default=None)
_watched: list[Work] = []


def _changed() -> None:
    if work := _work.get():
        work.look()


@contextmanager
def watching(look: Callable[[Work], None], seconds: float) -> Iterator[None]:
    """`look` is called at each change in this thread's steps, and every so many `seconds`."""
    work, ended = Work(look), threading.Event()

    def keep_looking() -> None:
        while not ended.wait(seconds):
            work.look()

    thread, token = threading.Thread(target=keep_looking, daemon=True), _work.set(work)
    _watched.append(work)
    try:
        with suppress(RuntimeError):  # there may be no room for a thread
            thread.start()
        yield
    finally:
        ended.set()
        _watched.remove(work)
        _work.reset(token)
        if thread.is_alive():
            thread.join()


@contextmanager
def step(what: str = "", total: int | None = None, *, in_percent: bool = False) -> Iterator[Step]:
    own, work = Step(what, total, in_percent), _work.get()
    steps = work.steps if work else []
    steps.append(own)
    try:
        _changed()
        yield own
    finally:
        steps.remove(own)
        _changed()


def each(items: Sequence[Item], name: Callable[[Item], str]) -> Iterator[Item]:
    """The items, as the parts of one step."""
    with step(total=len(items)) as own:
        for item in items:
            own.start(name(item))
            yield item


@contextmanager
def compiling(kernel: str) -> Iterator[None]:
    """Python shows a warning unasked, so the first is one, unless a watcher tells of it."""
    global _warned
    if not (_warned or _watched):
        _warned = True
        _log.warning("dro-xva is %s", COMPILING)
    _log.info("compiling the kernel %s", kernel)
    _compiling.append(kernel)
    try:
        yield
    finally:
        _compiling.remove(kernel)
