"""The error for a file that cannot be read or written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from formulations.errors import InputError

FilePath = str | os.PathLike[str]


class FileError(InputError):
    """Names the file, the cause and, where one line is at fault, that line (counted from 1)."""

    def __init__(self, path: FilePath, cause: str, line: int | None = None) -> None:
        self.path, self.cause, self.line = os.fspath(path), cause, line
        super().__init__(self.path, cause, line)  # pickle rebuilds an error from these

    def __str__(self) -> str:
        line = "" if self.line is None else f", line {self.line}"
        return f"{self.path}{line}: {self.cause}"


class NeedsTodayError(FileError):
    """The file has calendar dates and does not say which is today. Another input may."""


class CellError(InputError):
    """One of some cells cannot be read. Whoever knows their lines turns this into a `FileError`."""

    def __init__(self, cause: str, place: int, column: str = "") -> None:
        super().__init__(cause)
        self.place, self.column = place, column


@contextmanager
def blaming(path: FilePath) -> Iterator[None]:
    """Name the file in whatever goes wrong with it inside the block."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(path, str(error)) from error
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror or error}") from error
    except MemoryError as error:
        raise FileError(path, "there is not enough memory to read it") from error
