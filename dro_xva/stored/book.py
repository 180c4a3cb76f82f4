"""A book's results: one file for each netting set."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, cast, get_args

from dro_xva.files.errors import FileError, FilePath
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.results import (
    name_in,
    optional_name,
    reconciliations_in,
    row_fields,
    set_fields,
)
from dro_xva.stored.rows import Caution, Kind, MatchingCost, PricedSet, Row

FORMAT, VERSION = "dro-xva book result", 2
FOLDER = "sets"


def write_result(path: Path, fingerprint: str, priced: PricedSet, cube: str | None = None) -> None:
    with writing(path, FORMAT, VERSION) as writer:
        rows = [asdict(row) for row in priced.rows]
        writer.content.update(asdict(priced), fingerprint=fingerprint, cube=cube, rows=rows)


def read_result(path: Path) -> tuple[str, PricedSet]:
    with reading(path, FORMAT, VERSION) as root:
        shared = set_fields(root)
        priced = PricedSet(
            **shared,
            rows=tuple(_row(node, shared["netting_set"]) for node in root.nodes("rows")),
            cautions=_cautions(root) if root.has("cautions") else None,
            counterparty=optional_name(root, "counterparty"),
            currency=optional_name(root, "currency"),
            reconciliations=reconciliations_in(root),
        )
        return root.text("fingerprint"), priced


def _row(node: Node, netting_set: str) -> Row:
    shared = row_fields(node, Row, netting_set)
    if "multiplier" not in node.content:
        node.refuse("multiplier", "is missing")
    prices = node.node("constraint_multipliers")
    return Row(
        **shared,
        method=name_in(node, "method"),
        attained=node.flag("attained"),
        constraint_multipliers={
            name: prices.array(name, prices.length(name)).tolist() for name in prices.content
        },
        matching=_matching(node.node("matching")) if node.has("matching") else None,
        warning=optional_name(node, "warning"),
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
        node.has("shuffled") and node.flag("shuffled"),
    )


def read_book(folder: FilePath) -> list[dict[str, Any]]:
    """Every row that `dro-xva book` has saved in a folder, as in `--json`, by netting set.

    A netting set whose latest run failed has none.

    Args:
        folder: The folder that was given to `--out`.

    Returns:
        A dictionary for each row, with its values in currency.
    """
    if not Path(folder, FOLDER).is_dir():
        raise FileError(folder, "it is not the folder of a book: it has no folder sets")
    saved = [read_result(path)[1] for path in Path(folder, FOLDER).glob("*.json")]
    return [
        asdict(row)
        for each in sorted(saved, key=lambda each: each.netting_set)
        for row in each.rows
    ]
