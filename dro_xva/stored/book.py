"""A book's results: one file for each netting set."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dro_xva.files.errors import FileError, FilePath
from dro_xva.rows import MatchingCost, PricedSet, Row
from dro_xva.stored.document import reading, writing
from formulations.errors import InputError

FORMAT, VERSION = "dro-xva book result", 1


def file_stem(netting_set: str) -> str:
    """A name is the user's text, so it is never part of a path."""
    return hashlib.sha256(netting_set.encode(errors="replace")).hexdigest()[:20]


def result_path(folder: Path, netting_set: str) -> Path:
    return folder / "sets" / f"{file_stem(netting_set)}.json"


def write_result(path: Path, fingerprint: str, priced: PricedSet) -> None:
    with writing(path, FORMAT, VERSION) as writer:
        writer.content.update(
            asdict(priced), fingerprint=fingerprint, rows=[asdict(row) for row in priced.rows]
        )


def read_result(path: Path) -> tuple[str, PricedSet]:
    with reading(path, FORMAT, VERSION) as root:
        try:
            rows = tuple(_row(**node.content) for node in root.nodes("rows"))
        except TypeError as error:
            raise InputError(f"a row is malformed: {error}") from error
        shape = (int(root.number("paths")), int(root.number("dates")))
        priced = PricedSet(
            root.text("netting_set"),
            *shape,
            root.text("last_date"),
            rows,
            tuple(root.texts("notes")),
        )
        return root.text("fingerprint"), priced


def _row(matching: dict[str, Any] | None, **others: Any) -> Row:
    return Row(matching=None if matching is None else MatchingCost(**matching), **others)


def read_book(folder: FilePath) -> list[dict[str, Any]]:
    """Every row that `dro-xva book` has saved in a folder, as in `--json`, by netting set."""
    if not Path(folder, "sets").is_dir():
        raise FileError(folder, "it is not the folder of a book: it has no folder sets")
    saved = [read_result(path)[1] for path in Path(folder, "sets").glob("*.json")]
    return [
        asdict(row)
        for each in sorted(saved, key=lambda each: each.netting_set)
        for row in each.rows
    ]
