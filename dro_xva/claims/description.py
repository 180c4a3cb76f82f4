"""A claim's problem as plain data, and that data in words."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from formulations.arrays import Floats
from formulations.model.problem import Problem


def describe(problem: Problem, unit: float) -> dict[str, Any]:
    """All that a value depends on besides the radius. Arrays are summarised."""
    scenarios, cost = problem.scenarios, problem.cost
    return {
        "paths": scenarios.n_paths,
        "dates": scenarios.n_dates,
        "atoms": scenarios.n_atoms,
        "defaults": "sampled" if scenarios.law is None else "integrated",
        "unit": unit,
        "shift": _cost_part(cost.shift),
        "default_move": _cost_part(cost.default_move),
        "scale": cost.scale,
        "keep": [each.name for each in problem.keep],
        "default_probability": min(float(problem.default_curve.sum()), 1.0),
    }


def _cost_part(part: Any) -> dict[str, Any]:
    entries = {field.name: getattr(part, field.name) for field in fields(part)}
    return {"kind": part.name} | {
        name: _table(entry) if isinstance(entry, np.ndarray) else entry
        for name, entry in entries.items()
        if entry is not None
    }


def _table(table: Floats) -> dict[str, Any]:
    """The hash tells apart two tables that have the same range."""
    finite = table[np.isfinite(table)]
    return {
        "shape": list(table.shape),
        "least": float(finite.min()),
        "greatest": float(finite.max()),
        "forbidden": table.size - finite.size,
        "sha256": hashlib.sha256(table.astype("<f8").tobytes()).hexdigest(),
    }


def in_words(description: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What `describe` gives, as headings with their text."""
    paths, dates = description["paths"], description["dates"]
    defaults = "one default state on each path"
    if description["defaults"] == "integrated":
        defaults = f"integrated over {_counted(description['atoms'] // paths, 'default state')}"
    shift, move = (_cost_words(description[part]) for part in ("shift", "default_move"))
    return [
        ("shape", f"{_counted(paths, 'path')} x {_counted(dates, 'date')}, {defaults}"),
        ("unit", f"{description['unit']:,.12g} of currency"),
        ("cost", f"{shift} for shifts, {move} for default moves"),
        ("scale", f"{description['scale']:,.12g}"),
        (
            "constraints",
            f"keeps {', '.join(description['keep'])}" if description["keep"] else "none",
        ),
        ("default probability", f"{100 * description['default_probability']:.6g}%"),
    ]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _cost_words(part: Mapping[str, Any]) -> str:
    details = [
        f"{name} {_table_words(entry) if isinstance(entry, Mapping) else format(entry, '.12g')}"
        for name, entry in part.items()
        if name != "kind"
    ]
    return f"{part['kind']} ({'; '.join(details)})" if details else str(part["kind"])


def _table_words(table: Mapping[str, Any]) -> str:
    forbidden = f", {table['forbidden']:,} forbidden" * bool(table["forbidden"])
    span = f"from {table['least']:.6g} to {table['greatest']:.6g}"
    return f"{span}{forbidden}, hash {table['sha256'][:12]}"
