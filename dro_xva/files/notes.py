"""What a reader assumed or noticed, and the user should know."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dro_xva.files.errors import FilePath
from dro_xva.files.options import EVERY_SET
from formulations.errors import InputWarning

# Not `warnings.catch_warnings`, which the threads of a Dask worker would share.
_collected: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class _OwnNote(str):
    """A note that is about only one of a file's netting sets."""

    netting_set: str


def note(path: FilePath, text: str, netting_set: str = "") -> None:
    line, notes = f"{path}: {text}", _collected.get()
    if netting_set not in ("", EVERY_SET):
        line = _OwnNote(f"{path}: netting set {netting_set!r}: {text}")
        line.netting_set = netting_set
    if notes is None:
        warnings.warn(line, InputWarning, stacklevel=2)
    elif line not in notes:
        notes.append(line)


def notes_on(netting_set: str, notes: list[str]) -> list[str]:
    """Its own, and those about whole files."""
    return [str(it) for it in notes if getattr(it, "netting_set", netting_set) == netting_set]


@contextmanager
def collecting_notes() -> Iterator[list[str]]:
    notes: list[str] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)
