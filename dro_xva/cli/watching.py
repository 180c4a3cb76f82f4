"""Under a limit on memory, the command runs in a child that this process watches.

When an allocation fails, polars, OpenBLAS and LLVM end the process on the spot, so only another
process can say why, remove the drafts, and give the right exit code.
"""

import os
import re
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dro_xva.cli import console
from dro_xva.cli.ending import STOPS
from dro_xva.files import atomic
from formulations.errors import InputError

_NO_MEMORY = re.compile(
    rb"memory allocation.* failed|out of memory|bad_alloc|allocate (\w+ )?memory", re.IGNORECASE
)
_ENDED = b"ended"  # in the ledger, among whole paths
_PR_SET_PDEATHSIG = 1
_PATIENCE_SECONDS = 10


@contextmanager
def watched() -> Iterator[None]:
    """Enter it before any thread starts. With a limit, the block runs only in the child."""
    if sys.platform == "linux" and (limit := _memory_limit()) and sys.stderr:
        import ctypes

        ledger, native = (open(os.memfd_create(name), "r+b", 0) for name in ("ledger", "native"))  # noqa: SIM115
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOPS)  # until they can be passed on
        received: list[int] = []
        if child := os.fork():
            _pass_stops_to(child, received)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        if child:
            code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            sys.exit(_outcome(code, ledger, native, limit, received))
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # never outlive the watcher
        # OpenBLAS answers a thread that it has no room for with a SIGINT, which hides the cause.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        # Python's lines go out as ever. Those of native code are held for the watcher to read.
        sys.stderr = open(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")  # noqa: SIM115
        os.dup2(native.fileno(), 2)

        def record(entry: Path | bytes) -> None:
            with suppress(OSError):
                ledger.write(os.fsencode(entry) + b"\0")

        atomic.DRAFT_WATCHERS.append(record)
        try:
            yield
        finally:
            record(_ENDED)
    else:
        yield


def _memory_limit() -> int | None:
    if sys.platform == "linux":
        import resource

        limits = (resource.getrlimit(it)[0] for it in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
        return min((it for it in limits if it != resource.RLIM_INFINITY), default=None)
    return None


def _pass_stops_to(child: int, received: list[int]) -> None:
    def pass_on(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL if number == signal.SIGALRM else number)
        if number != signal.SIGALRM:
            received.append(number)
            signal.alarm(_PATIENCE_SECONDS)  # OpenBLAS can retry an allocation for ever

    for stop in (*STOPS, signal.SIGALRM):
        if signal.getsignal(stop) != signal.SIG_IGN:
            signal.signal(stop, pass_on)


def _outcome(code: int, ledger: BinaryIO, native: BinaryIO, limit: int, received: list[int]) -> int:
    ledger.seek(0)
    native.seek(0)
    entries, said = ledger.read().split(b"\0")[:-1], native.read()
    for draft in (Path(os.fsdecode(entry)) for entry in entries if entry != _ENDED):
        with suppress(OSError):
            shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
    within = f"this process is limited to {limit / 1e6:,.0f} MB (ulimit -v or -d)"
    lines = said.decode(errors="replace").splitlines()
    if _ENDED in entries:
        lines = [] if code == console.EXIT_BAD_INPUT else lines  # its one line is out
    elif received:
        lines, code = [f"error: stopped by {signal.Signals(received[0]).name}"], 128 + received[0]
    elif _NO_MEMORY.search(said):
        lines, code = [f"error: there is not enough memory: {within}"], console.EXIT_BAD_INPUT
    else:
        lines.append(f"error: the work died, perhaps for lack of memory: {within}")
    with suppress(OSError, InputError):
        for line in lines:
            console.note(line)
    return code if code >= 0 else 128 - code
