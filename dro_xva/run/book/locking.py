"""One run at a time in a folder. The system lets go of the lock of a run that is killed."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dro_xva.files.errors import FileError, writing_to

_WINDOWS = sys.platform == "win32"
_TAKEN = (errno.EACCES, errno.EAGAIN, errno.EDEADLK)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Windows locks only files, and removes none that another run has open."""
    system: Any = __import__("msvcrt" if _WINDOWS else "fcntl")
    path, flags = (folder / ".lock", os.O_RDWR | os.O_CREAT) if _WINDOWS else (folder, os.O_RDONLY)
    with writing_to(folder):
        handle = os.open(path, flags, 0o666)
    held = False
    try:
        try:
            if _WINDOWS:
                system.locking(handle, system.LK_NBLCK, 1)
            else:
                system.flock(handle, system.LOCK_EX | system.LOCK_NB)
            held = True
        except OSError as error:  # of another kind, if a network file system has no locks
            if error.errno in _TAKEN:
                raise FileError(folder, "another run is writing to this folder") from None
        yield
    finally:
        if _WINDOWS and held:
            with suppress(OSError):
                system.locking(handle, system.LK_UNLCK, 1)
        os.close(handle)
        if _WINDOWS and held:
            with suppress(OSError):
                path.unlink()
