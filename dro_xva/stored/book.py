"""A book's results: one file for each netting set."""

import hashlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, cast, get_args

from dro_xva.files.errors import FileError, FilePath
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.rows import Caution, Kind, MatchingCost, PricedSet, Row
from formulations.model.measures import NAMED

FORMAT, VERSION = "dro-xva book result", 2
FOLDER = "sets"


def file_stem(netting_set: str) -> str:
    """A name is the user's text, so it is never part of a path."""
    return hashlib.sha256(netting_set.encode(errors="replace")).hexdigest()[:20]


def write_result(path: Path, fingerprint: str, priced: PricedSet) -> None:
    with writing(path, FORMAT, VERSION) as writer:
        writer.content.update(
            asdict(priced), fingerprint=fingerprint, rows=[asdict(row) for row in priced.rows]
        )


def read_result(path: Path) -> tuple[str, PricedSet]:
    with reading(path, FORMAT, VERSION) as root:
        name = name_in(root, "netting_set")
        priced = PricedSet(
            name,
            root.count("paths"),
            root.count("dates"),
            name_in(root, "last_date"),
            tuple(_row(node, name) for node in root.nodes("rows")),
            tuple(root.texts("notes")),
            name_in(root, "today") if root.has("today") else None,
            _cautions(root) if root.has("cautions") else None,
        )
        return root.text("fingerprint"), priced


def name_in(node: Node, key: str) -> str:
    """Text that a table can hold. JSON can also spell half of a character."""
    if any("\ud800" <= character <= "\udfff" for character in node.text(key)):
        node.refuse(key, "is not Unicode text")
    return node.text(key)


def _row(node: Node, netting_set: str) -> Row:
    if node.text("netting_set") != netting_set:
        node.refuse("netting_set", f"is not that of the file, {netting_set!r}")
    if node.text("measure") not in NAMED:
        node.refuse("measure", f"must be one of {', '.join(NAMED)}")
    node.require_only([field.name for field in fields(Row)])
    if "multiplier" not in node.content:
        node.refuse("multiplier", "is missing")
    numbers: dict[str, Any] = {
        field.name: node.number(field.name) if field.type is float or node.has(field.name) else None
        for field in fields(Row)
        if field.type in (float, float | None)
    }
    prices = node.node("constraint_multipliers")
    return Row(
        **numbers,
        netting_set=netting_set,
        measure=node.text("measure"),
        method=name_in(node, "method"),
        attained=node.flag("attained"),
        constraint_multipliers={
            name: prices.array(name, prices.length(name)).tolist() for name in prices.content
        },
        matching=_matching(node.node("matching")) if node.has("matching") else None,
        warning=name_in(node, "warning") if node.has("warning") else None,
    )


def _cautions(root: Node) -> tuple[Caution, ...]:
    return () if root.content["cautions"] == [] else tuple(map(_caution, root.nodes("cautions")))


def _caution(node: Node) -> Caution:
    if (kind := node.text("kind")) not in get_args(Kind):
        node.refuse("kind", f"must be one of {', '.join(get_args(Kind))}")
    measure, text = name_in(node, "measure"), name_in(node, "text")
    return Caution(cast(Kind, kind), measure, node.number("radius"), node.number("size"), text)


def _matching(node: Node) -> MatchingCost:
    if (samples := node.text("samples")) not in ("halves", "second_cube"):
        node.refuse("samples", "must be halves or second_cube")
    return MatchingCost(
        node.number("cost"),
        "halves" if samples == "halves" else "second_cube",
        node.count("paths"),
        node.flag("capped"),
    )


def read_book(folder: FilePath) -> list[dict[str, Any]]:
    """Every row that `dro-xva book` has saved in a folder, as in `--json`, by netting set."""
    if not Path(folder, FOLDER).is_dir():
        raise FileError(folder, "it is not the folder of a book: it has no folder sets")
    saved = [read_result(path)[1] for path in Path(folder, FOLDER).glob("*.json")]
    return [
        asdict(row)
        for each in sorted(saved, key=lambda each: each.netting_set)
        for row in each.rows
    ]
