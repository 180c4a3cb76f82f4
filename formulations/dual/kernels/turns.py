"""One process compiles a kernel, and the others wait. The system frees a dead holder's lock."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from time import sleep

_PAUSE_SECONDS, _PAUSES = 0.05, 2400  # a holder may be suspended, so the wait has an end
_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)


@contextmanager
def turn(path: Path) -> Iterator[None]:
    """Hold the lock, or else wait for its holder. Where nothing can be locked, go straight on.

    Those who waited do not queue for it: if the holder could save nothing, all compile at once.
    """
    with ExitStack() as held:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            held.callback(_remove, path, handle)
            if not _lock(handle):
                for _ in range(_PAUSES):
                    sleep(_PAUSE_SECONDS)
                    if _lock(handle):
                        _unlock(handle)
                        break
        yield


def _lock(handle: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _TAKEN:
            return False
        raise
    return True


def _unlock(handle: int) -> None:
    """Closing is not enough: a fork may have the handle too."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle, msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_UN)


def _remove(path: Path, handle: int) -> None:
    with suppress(OSError):
        _unlock(handle)
    with suppress(OSError):
        os.close(handle)
        path.unlink()
