"""Problems and plans as parts of a document."""

from collections.abc import Mapping
from dataclasses import fields
from types import NoneType
from typing import Any, TypeVar, get_args

import numpy as np

from dro_xva.stored.document import Node, Writer
from formulations.costs import DEFAULT_MOVES, SHIFTS, TransportCost
from formulations.errors import InputError
from formulations.measures import measure_named
from formulations.problem import Problem
from formulations.worst_case import SHIFT_RULES, WorstCase

Part = TypeVar("Part")


def problem_to(writer: Writer, problem: Problem) -> dict[str, Any]:
    scenarios, cost = problem.scenarios, problem.cost
    if not cost.is_built_in:
        raise InputError(f"a file can state only the built-in costs, not {cost.shift!r}")
    return {
        "measure": problem.measure.name,
        "values": writer.array(scenarios.values),
        "positive_factor": writer.array(scenarios.positive_factor),
        "negative_factor": writer.array(scenarios.negative_factor),
        "path_weights": writer.array(scenarios.path_weights),
        "law": None if scenarios.law is None else writer.array(scenarios.law),
        **{name: writer.array(scenarios.states[name]) for name in problem.measure.state_names},
        "scale": cost.scale,
        "shift": _part_to(writer, cost.shift),
        "default_move": _part_to(writer, cost.default_move),
        "keep": list(problem.keep),
    }


def problem_from(node: Node) -> Problem:
    measure = measure_named(node.text("measure"))
    scenarios = measure.scenarios.from_paths(
        node.array("values"),
        {name: node.array(name) for name in measure.state_names},
        positive_factor=node.array("positive_factor"),
        negative_factor=node.array("negative_factor"),
        law=node.array("law") if node.has("law") else None,
        weights=node.array("path_weights"),
    )
    shift = _part_from(node.node("shift"), SHIFTS)
    cost = TransportCost(
        node.number("scale"), shift, _part_from(node.node("default_move"), DEFAULT_MOVES)
    )
    return Problem(scenarios, measure, cost, tuple(node.texts("keep")))


def plan_to(writer: Writer, plan: WorstCase | None) -> dict[str, Any] | None:
    if plan is None:
        return None
    return {
        "exact": plan.exact,
        "source": writer.array(plan.source.astype(np.min_scalar_type(plan.source.max()))),
        "weights": writer.array(plan.weights),
        "states": writer.array(plan.states.astype(np.min_scalar_type(plan.states.max()))),
        "shifts": _part_to(writer, plan.rule),
    }


def plan_from(parent: Node, problem: Problem) -> WorstCase | None:
    if not parent.has("plan"):
        return None
    node = parent.node("plan")
    moves, dates = node.array("weights").size, problem.n_dates
    if not moves:
        node.refuse("weights", "is empty")
    rule = _part_from(node.node("shifts"), SHIFT_RULES)
    for name, shape in rule.shapes(moves, dates).items():
        node.node("shifts").array(name, *shape)
    return WorstCase(
        problem,
        node.indices("source", problem.scenarios.n_atoms, moves),
        node.array("weights", moves).astype(np.float64),
        node.indices("states", dates + 1, moves, len(problem.measure.state_names)),
        rule,
        node.content.get("exact") is not False,
    )


def _part_to(writer: Writer, part: Any) -> dict[str, Any]:
    """A dataclass as its name and its fields."""
    entries = {field.name: getattr(part, field.name) for field in fields(part)}
    arrays = {name: writer.array(it) for name, it in entries.items() if isinstance(it, np.ndarray)}
    return {"kind": part.name} | entries | arrays


def _part_from(node: Node, kinds: Mapping[str, type[Part]]) -> Part:
    if node.text("kind") not in kinds:
        node.refuse("kind", f"must be one of {', '.join(kinds)}")
    kind: Any = kinds[node.text("kind")]

    def entry(name: str, annotation: Any) -> Any:
        if annotation is float:
            return node.number(name)
        if not node.has(name) and NoneType in get_args(annotation):
            return None
        return node.array(name, endless=name == "costs").astype(np.float64)

    part: Part = kind(**{field.name: entry(field.name, field.type) for field in fields(kind)})
    return part
