"""The error for a file that cannot be read or written."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from formulations.errors import InputError, NoRoomError

FilePath = str | os.PathLike[str]

_NO_MEMORY = "there is not enough memory"
_SHORTAGES = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EROFS: "the disk is read-only",
    errno.EFBIG: "the limit on the size of a file is reached",
    errno.EMFILE: "the limit on open files is reached",
    errno.ENOMEM: _NO_MEMORY,
}
# Rust libraries, C++ libraries and the loader keep only the words of the system's error.
_ERRNO = re.compile(r"\(os error (\d+)\)|\[Errno (\d+)\]|Os \{ code: (\d+)")
_NO_MEMORY_WORDS = re.compile(
    "MemoryError|bad_alloc|failed to map segment|cannot map zero-fill|Cannot allocate memory"
)
_NO_THREAD_WORDS = re.compile("can't start new thread|(could not|failed to) spawn thread")


class FileError(InputError):
    """An `InputError` in a file. Its arguments are also its attributes.

    Args:
        path: The file.
        cause: What is wrong with it.
        line: The line at fault, counted from 1, or None if no one line is.
    """

    def __init__(self, path: FilePath, cause: str, line: int | None = None) -> None:
        self.path, self.cause, self.line = os.fspath(path), cause, line
        super().__init__(self.path, cause, line)  # pickle rebuilds an error from these

    def __str__(self) -> str:
        line = "" if self.line is None else f", line {self.line}"
        return f"{self.path}{line}: {self.cause}"


class MachineError(FileError, NoRoomError):
    """The disk or the memory failed the work on this file. Its content is not at fault."""


class NeedsTodayError(FileError):
    """The file has calendar dates and does not say which is today. Another input may."""


class CellError(InputError):
    """One of some cells cannot be read. Whoever knows their lines turns this into a `FileError`."""

    def __init__(self, cause: str, place: int, column: str = "") -> None:
        super().__init__(cause)
        self.place, self.column = place, column

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (*self.args, self.place, self.column)


def shortage(error: BaseException | None) -> str | None:
    """What the machine lacked, if that is behind the error, however a library has wrapped it."""
    while isinstance(error, Exception) or (error and _is_rusts(error)):
        if isinstance(error, InputError):
            break
        if isinstance(error, MemoryError):
            return _NO_MEMORY
        if isinstance(error, OSError) and error.errno:
            return _SHORTAGES.get(error.errno)
        # Errors of parsing quote the user's text, which must not pass for the system's.
        if isinstance(error, OSError | ImportError | RuntimeError) or _is_rusts(error):
            words = re.sub(r"`[^`]*`", "", str(error))
            if (code := _ERRNO.search(words)) and int(code[code.lastindex or 0]) in _SHORTAGES:
                return _SHORTAGES[int(code[code.lastindex or 0])]
            if _NO_MEMORY_WORDS.search(words):
                return _NO_MEMORY
            if _NO_THREAD_WORDS.search(words):
                return f"{_NO_MEMORY} for another thread, or no more threads are allowed"
        error = error.__cause__ or error.__context__
    return None


def _is_rusts(error: BaseException) -> bool:
    return type(error).__module__.startswith(("polars", "pyo3"))


def no_room(error: BaseException) -> NoRoomError | None:
    """The error as one line, if the machine is at fault and not the input or the program."""
    if isinstance(error, NoRoomError):
        return error
    if not (cause := shortage(error)):
        return None
    path = getattr(error, "filename", None)
    return MachineError(path, cause) if isinstance(path, str) else NoRoomError(cause)


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Name the file in whatever goes wrong with it inside the block."""
    try:
        yield
    except FileError:
        raise
    except NoRoomError as error:
        raise MachineError(path, str(error)) from error
    except InputError as error:
        raise FileError(path, str(error)) from error
    except BaseException as error:
        if cause := shortage(error):
            cause = f"{cause} to read it" if cause == _NO_MEMORY else f"cannot be read: {cause}"
            raise MachineError(path, cause) from error
        if isinstance(error, OSError):
            raise FileError(path, f"cannot be read: {error.strerror or error}") from error
        raise


@contextmanager
def writing_to(path: FilePath, failure: str = "cannot be written") -> Iterator[None]:
    """Name the file or folder, and not an input, if a write inside the block fails."""
    try:
        yield
    except BaseException as error:  # a panic in Rust is no Exception
        if cause := shortage(error):
            raise MachineError(path, f"{failure}: {cause}") from error
        if isinstance(error, OSError):
            raise FileError(path, f"{failure}: {error.strerror or error}") from error
        raise
