"""What a reader assumed or noticed, and the user should know."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dro_xva.files.errors import FilePath
from formulations.errors import InputWarning

# Not `warnings.catch_warnings`, which the threads of a Dask worker would share.
_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def note(path: FilePath, text: str) -> None:
    line, notes = f"{path}: {text}", _collected.get()
    if notes is None:
        warnings.warn(line, InputWarning, stacklevel=2)
    elif line not in notes:
        notes.append(line)


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
