"""What identifies a file's content."""

import hashlib
from pathlib import Path

from dro_xva.files.errors import FilePath, blaming


def file_hash(path: FilePath) -> str:
    """The SHA-256 of the file as it is on disk."""
    with blaming(path), Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
