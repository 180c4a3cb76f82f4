"""The error for a file that cannot be read or written."""

import os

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
