"""A book's reserves: one file for each netting set."""

import hashlib
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from dro_xva.reserve.doubts import NOT_THE_WORST
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.reserve_rows import (
    ChallengerRow,
    ReservedSet,
    ReserveRow,
    SensitivityRow,
    TradeRow,
)
from dro_xva.stored.results import (
    name_in,
    optional_name,
    reconciliations_in,
    row_fields,
    set_fields,
)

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
            currency=optional_name(root, "currency"),
            counterparty=optional_name(root, "counterparty"),
            reconciliations=reconciliations_in(root),
            details=_details(root) if root.has("details") or root.has("details_sha256") else None,
            cautions=tuple(root.texts("cautions")) if root.has("cautions") else (),
        )
        return root.text("fingerprint"), reserved


def _details(root: Node) -> dict[str, Any]:
    """Only the report knows their shape, and they hold verdicts, so a hash guards them."""
    if (details := root.node("details")).digest() != root.text("details_sha256"):
        root.refuse("details", "does not have the hash that is recorded: it has been changed")
    return dict(details.content)


def _listed(node: Node, key: str) -> list[Node]:
    return [] if node.content.get(key, []) == [] else node.nodes(key)


def _row(node: Node, netting_set: str) -> ReserveRow:
    unknown = {"standard_error": math.nan} if node.content.get("standard_error", 0) is None else {}
    shared = row_fields(node, ReserveRow, netting_set, unknown)
    runs = [] if node.content.get("challengers") == [] else node.nodes("challengers")
    return ReserveRow(
        **shared,
        challengers=tuple(map(_challenger, runs)),
        no_ceiling=optional_name(node, "no_ceiling"),
        trades=tuple(map(_trade, _listed(node, "trades"))),
        sensitivities=tuple(map(_sensitivity, _listed(node, "sensitivities"))),
    )


def _trade(node: Node) -> TradeRow:
    baseline, together, exposure = map(node.number, ("baseline", "together", "exposure"))
    return TradeRow(name_in(node, "trade"), baseline, together, exposure, node.flag("rest"))


def _sensitivity(node: Node) -> SensitivityRow:
    return SensitivityRow(name_in(node, "bucket"), node.number("baseline"), node.number("together"))


def _challenger(node: Node) -> ChallengerRow:
    return ChallengerRow(
        node.text("name"),
        node.number("error"),
        node.number("value"),
        tuple(node.texts("main_dates")),
        node.number("main_share"),
        tuple(node.texts("main_spans")),
    )
