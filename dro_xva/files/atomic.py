"""Writes that leave either the old file or the whole new one."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from dro_xva.files.errors import FileError, FilePath, writing_to

DRAFTS = f".{'[0-9a-f]' * 32}.tmp"  # what a killed write leaves behind
DRAFT_WATCHERS: list[Callable[[Path], None]] = []


def passing(path: Path) -> Path:
    """Announce a file or folder that must go even if this process dies."""
    for tell in DRAFT_WATCHERS:
        tell(path.absolute())
    return path


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` if the block ends without an error."""
    target = Path(os.path.realpath(path))
    with writing_to(path):  # even looking fails in a folder that is closed to the user
        if target.exists() and not target.is_file():
            raise FileError(path, "cannot be written: it is not a regular file")
    # In the same folder, because a rename is atomic only within one file system.
    draft = passing(target.with_name(f".{uuid.uuid4().hex}.tmp"))
    try:
        with writing_to(path), draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        with writing_to(path):
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def spool_folder(path: FilePath) -> Iterator[Path]:
    """For the parts of `path`, on its own disk: the temporary folder is often small, or memory."""
    folder = passing(Path(os.path.realpath(path)).with_name(f".{uuid.uuid4().hex}.spool"))
    try:
        with writing_to(path):
            folder.mkdir(mode=0o700)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def make_folder(path: FilePath) -> None:
    with writing_to(path, "cannot be created"):
        Path(path).mkdir(parents=True, exist_ok=True)
