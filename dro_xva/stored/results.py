"""What the saved results of `book` and `reserve` share: one file for each netting set."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from dro_xva.stored.document import Node
from dro_xva.stored.rows import Reconciliation
from formulations.model.measures import NAMED


def file_stem(netting_set: str) -> str:
    """A name is the user's text, so it is never part of a path."""
    return hashlib.sha256(netting_set.encode(errors="replace")).hexdigest()[:20]


def name_in(node: Node, key: str) -> str:
    """Text that a table can hold. JSON can also spell half of a character."""
    if any("\ud800" <= character <= "\udfff" for character in node.text(key)):
        node.refuse(key, "is not Unicode text")
    return node.text(key)


def optional_name(node: Node, key: str) -> str | None:
    return name_in(node, key) if node.has(key) else None


def set_fields(root: Node) -> dict[str, Any]:
    """What a result says of its netting set, beside the rows."""
    return {
        "netting_set": name_in(root, "netting_set"),
        "paths": root.count("paths"),
        "dates": root.count("dates"),
        "last_date": name_in(root, "last_date"),
        "notes": tuple(root.texts("notes")),
        "today": optional_name(root, "today"),
    }


def row_fields(
    node: Node, kind: type[Any], netting_set: str, known: Mapping[str, float] | None = None
) -> dict[str, Any]:
    """The netting set, the measure and the numbers of a row of `kind`, but for those `known`."""
    if node.text("netting_set") != netting_set:
        node.refuse("netting_set", f"is not that of the file, {netting_set!r}")
    if node.text("measure") not in NAMED:
        node.refuse("measure", f"must be one of {', '.join(NAMED)}")
    node.require_only([field.name for field in fields(kind)])
    found: dict[str, Any] = {"netting_set": netting_set, "measure": node.text("measure")}
    found |= known or {}
    for field in fields(kind):
        if field.type in (float, float | None) and field.name not in found:
            needed = field.type is float or node.has(field.name)
            found[field.name] = node.number(field.name) if needed else None
    return found


def reconciliations_in(root: Node) -> tuple[Reconciliation, ...]:
    if root.content.get("reconciliations") in (None, []):
        return ()
    return tuple(map(_reconciliation, root.nodes("reconciliations")))


def _reconciliation(node: Node) -> Reconciliation:
    node.require_only([field.name for field in fields(Reconciliation)])
    return Reconciliation(
        name_in(node, "measure"),
        node.number("ore"),
        node.number("ours"),
        node.flag("agrees"),
        optional_name(node, "used_to_infer"),
        optional_name(node, "cause"),
    )
