"""A claim's problem as plain data, and that data in words."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from formulations.arrays import Floats
from formulations.model.constraints import Expectation
from formulations.model.measures import NAMED
from formulations.model.payoffs import PARTS, Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem


def describe(problem: Problem, unit: float) -> dict[str, Any]:
    """All that a value depends on besides the radius. A cost's tables are summarised."""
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
        "payoff": describe_payoff(problem.measure) if isinstance(problem.measure, Payoff) else None,
        "own_payoff": problem.measure.name not in NAMED,
        "expectations": [
            _expectation(each, problem) for each in problem.keep if isinstance(each, Expectation)
        ],
    }


def _expectation(kept: Expectation, problem: Problem) -> dict[str, Any]:
    band = problem.bands[kept.name]
    return {
        "name": kept.name,
        "low": kept.low if math.isfinite(kept.low) else None,
        "high": kept.high if math.isfinite(kept.high) else None,
        "reference": band.reference,
        "gross": band.gross,
        "payoff": describe_payoff(band.payoff) | {"party": _party(problem)},
    }


def _party(problem: Problem) -> str | None:
    """An expectation is taken with the problem's parties, whatever its payoff says."""
    first, *others = problem.measure.state_names
    return None if others or problem.measure.is_funding else first.removesuffix("_default")


def describe_payoff(payoff: Payoff) -> dict[str, Any]:
    parts = {name: _function(part) for name, part in payoff.parts.items()}
    return {"party": payoff.party, "survival_at": payoff.survival_at} | parts


def _function(function: PiecewiseLinear) -> dict[str, Any]:
    return {key: getattr(function, key).tolist() for key in ("knots", "slopes", "at_zero")}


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
        defaults = f"integrated over {counted(description['atoms'] // paths, 'default state')}"
    shift, move = (_cost_words(description[part]) for part in ("shift", "default_move"))
    payoff = description["payoff"]
    return [
        *(payoff_words("payoff", payoff) if payoff else ()),
        ("shape", f"{counted(paths, 'path')} x {counted(dates, 'date')}, {defaults}"),
        ("unit", f"{description['unit']:,.12g} of currency"),
        ("cost", f"{shift} for shifts, {move} for default moves"),
        ("scale", f"{description['scale']:,.12g}"),
        (
            "constraints",
            f"keeps {', '.join(description['keep'])}" if description["keep"] else "none",
        ),
        *(line for each in description["expectations"] for line in _expectation_words(each)),
        ("default probability", f"{100 * description['default_probability']:.6g}%"),
    ]


def _expectation_words(kept: Mapping[str, Any]) -> list[tuple[str, str]]:
    sides = (("at least", kept["low"]), ("at most", kept["high"]))
    limits = " and ".join(f"{side} {limit:.12g}" for side, limit in sides if limit is not None)
    own = f"the reference has {kept['reference']:.12g}"
    if not math.isclose(abs(kept["reference"]), kept["gross"], rel_tol=1e-6):
        own += f" ({kept['gross']:.6g} if every payment counts as positive)"
    return [
        ("expectation", f"{kept['name']!r} is {limits}; {own}"),
        *payoff_words("", kept["payoff"]),
    ]


def payoff_words(heading: str, payoff: Mapping[str, Any]) -> list[tuple[str, str]]:
    alive = f"while alive at a period's {payoff['survival_at']}"
    when = ("on the counterparty's default", "on the firm's default", alive, "always")
    lines = [
        f"{words}: {_function_words(payoff[part])}"
        for part, words in zip(PARTS, when, strict=True)
        if part in payoff
    ]
    lines += [f"only the {payoff['party']} can default"] * bool(payoff["party"])
    return [(heading * (not place), line) for place, line in enumerate(lines)]


def _function_words(function: Mapping[str, Any]) -> str:
    """In full, if it is one function on a run of dates and 0 on the others. Else by its ranges."""
    rows = list(zip(function["knots"], function["slopes"], function["at_zero"], strict=True))
    paid = [date for date, (_, slopes, level) in enumerate(rows) if level or any(slopes)]
    if not paid:
        return "0"
    first, last = paid[0], paid[-1]
    dates = f" on dates {first + 1} to {last + 1}" if first < last else f" on date {first + 1}"
    dates *= last - first + 1 < len(rows)
    if any(row != rows[first] for row in rows[first : last + 1]):
        names = {"knots": "knots", "slopes": "slopes", "at_zero": "values at 0"}
        spans = [
            f"{name} from {table.min():.6g} to {table.max():.6g}"
            for key, name in names.items()
            if (table := np.array(function[key][first : last + 1])).any()
        ]
        digest = hashlib.sha256(json.dumps(function).encode()).hexdigest()
        return f"by date{dates}, {', '.join(spans)}, hash {digest[:12]}"
    knots, slopes, level = rows[first]
    if not any(slopes):
        return f"{level:.12g}{dates}"
    pieces = [f"{slope:.12g} up to {knot:.12g}" for slope, knot in zip(slopes, knots, strict=False)]
    rates = ", then ".join([*pieces, f"{slopes[-1]:.12g}"])
    return f"{level:.12g} at 0, with slope {rates}{dates and ','}{dates}"


def counted(count: int, noun: str) -> str:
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
