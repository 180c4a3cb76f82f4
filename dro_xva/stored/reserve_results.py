"""A book's reserves: one file for each netting set."""

import hashlib
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dro_xva.reserve.doubts import NOT_THE_WORST
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.reserve_rows import ChallengerRow, ReservedSet, ReserveRow
from dro_xva.stored.results import row_fields, set_fields

FORMAT, VERSION = "dro-xva reserve result", 1
FOLDER = "reserves"


def write_result(
    path: Path, fingerprint: str, reserved: ReservedSet, cube: str | None = None
) -> None:
    rows = [asdict(row) for row in reserved.rows]
    for row in rows:
        if math.isnan(row["standard_error"]):  # of one path
            row["standard_error"] = None
    digest = reserved.details and hashlib.sha256(json.dumps(reserved.details).encode()).hexdigest()
    with writing(path, FORMAT, VERSION) as writer:
        writer.content.update(
            asdict(reserved),
            details_sha256=digest,
            rows=rows,
            caveat=NOT_THE_WORST,
            fingerprint=fingerprint,
            cube=cube,
        )


def read_result(path: Path) -> tuple[str, ReservedSet]:
    with reading(path, FORMAT, VERSION) as root:
        shared = set_fields(root)
        reserved = ReservedSet(
            **shared,
            rows=tuple(_row(node, shared["netting_set"]) for node in root.nodes("rows")),
            currency=_optional(root, "currency"),
            details=_details(root) if root.has("details") or root.has("details_sha256") else None,
            cautions=tuple(root.texts("cautions")) if root.has("cautions") else (),
        )
        return root.text("fingerprint"), reserved


def _details(root: Node) -> dict[str, Any]:
    """Only the report knows their shape, and they hold verdicts, so a hash guards them."""
    if (details := root.node("details")).digest() != root.text("details_sha256"):
        root.refuse("details", "does not have the hash that is recorded: it has been changed")
    return dict(details.content)


def _optional(node: Node, key: str) -> str | None:
    return node.text(key) if node.has(key) else None


def _row(node: Node, netting_set: str) -> ReserveRow:
    unknown = {"standard_error": math.nan} if node.content.get("standard_error", 0) is None else {}
    shared = row_fields(node, ReserveRow, netting_set, unknown)
    runs = [] if node.content.get("challengers") == [] else node.nodes("challengers")
    return ReserveRow(
        **shared,
        challengers=tuple(map(_challenger, runs)),
        no_ceiling=_optional(node, "no_ceiling"),
    )


def _challenger(node: Node) -> ChallengerRow:
    return ChallengerRow(
        node.text("name"),
        node.number("error"),
        node.number("value"),
        tuple(node.texts("main_dates")),
        node.number("main_share"),
        tuple(node.texts("main_spans")),
    )
