"""A book's reserves: one file for each netting set."""

import hashlib
import json
import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from dro_xva.reserve.doubts import NOT_THE_WORST
from dro_xva.stored.book import name_in
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.reserve_rows import ChallengerRow, ReservedSet, ReserveRow
from formulations.model.measures import NAMED

FORMAT, VERSION = "dro-xva reserve result", 1
FOLDER = "reserves"


def write_result(path: Path, fingerprint: str, reserved: ReservedSet) -> None:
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
        )


def read_result(path: Path) -> tuple[str, ReservedSet]:
    with reading(path, FORMAT, VERSION) as root:
        name = name_in(root, "netting_set")
        reserved = ReservedSet(
            name,
            root.count("paths"),
            root.count("dates"),
            name_in(root, "last_date"),
            tuple(_row(node, name) for node in root.nodes("rows")),
            tuple(root.texts("notes")),
            _optional(root, "today"),
            _optional(root, "currency"),
            _details(root) if root.has("details") or root.has("details_sha256") else None,
            tuple(root.texts("cautions")) if root.has("cautions") else (),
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
    if node.text("netting_set") != netting_set:
        node.refuse("netting_set", f"is not that of the file, {netting_set!r}")
    if node.text("measure") not in NAMED:
        node.refuse("measure", f"must be one of {', '.join(NAMED)}")
    node.require_only([field.name for field in fields(ReserveRow)])
    unknown = {"standard_error": math.nan} if node.content.get("standard_error", 0) is None else {}
    numbers: dict[str, Any] = {
        field.name: unknown.get(field.name) or node.number(field.name)
        for field in fields(ReserveRow)
        if field.type is float
    }
    runs = [] if node.content.get("challengers") == [] else node.nodes("challengers")
    return ReserveRow(
        netting_set,
        node.text("measure"),
        **numbers,
        challengers=tuple(map(_challenger, runs)),
        ceiling=node.number("ceiling") if node.has("ceiling") else None,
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
