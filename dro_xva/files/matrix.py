"""A bare table of numbers, such as a covariance or the costs of moving a default."""

import re

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.text import read_text


def read_matrix(path: FilePath) -> tuple[tuple[float, ...], ...]:
    """Rows of comma-separated numbers, with no header. `inf` is allowed."""
    rows: list[tuple[float, ...]] = []
    for line, text in enumerate(read_text(path).decode().splitlines(), start=1):
        if not text.strip():
            continue
        try:
            rows.append(tuple(float(cell) for cell in re.split("[,\t]", text)))
        except ValueError:
            raise FileError(path, "the row is not a list of numbers with commas", line) from None
        if len(rows[-1]) != len(rows[0]):
            raise FileError(path, f"the row has {len(rows[-1])} numbers, not {len(rows[0])}", line)
    if not rows:
        raise FileError(path, "the file is empty")
    return tuple(rows)
