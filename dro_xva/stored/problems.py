"""Problems and plans as parts of a document."""

from collections.abc import Mapping
from dataclasses import fields
from types import NoneType
from typing import Any, TypeVar, get_args

import numpy as np

from dro_xva.stored.document import Node, Writer
from dro_xva.stored.payoffs import GENERAL, keep_from, keep_to, measure_from, measure_to
from formulations.errors import InputError
from formulations.model.costs import DEFAULT_MOVES, SHIFTS, Mahalanobis, TransportCost
from formulations.model.problem import Problem
from formulations.model.worst_case import (
    SHIFT_RULES,
    CovariantShifts,
    RoleShifts,
    ShiftRule,
    WorstCase,
)
from formulations.overrides import overridden

Part = TypeVar("Part")
Shapes = Mapping[str, tuple[int, ...]]


def problem_to(writer: Writer, problem: Problem) -> dict[str, Any]:
    scenarios, cost = problem.scenarios, problem.cost
    for part in cost.own_parts:
        changed = ", ".join(sorted(overridden(part)))
        raise InputError(
            f"a file can state only the built-in costs, not {type(part).__name__}"
            + f", which has its own {changed}" * bool(changed)
        )
    return {
        **measure_to(writer, problem.measure),
        "values": writer.array(scenarios.values),
        "positive_factor": writer.array(scenarios.positive_factor),
        "negative_factor": writer.array(scenarios.negative_factor),
        "path_weights": writer.array(scenarios.path_weights),
        "law": None if scenarios.law is None else writer.array(scenarios.law),
        **{name: writer.array(scenarios.states[name]) for name in problem.measure.state_names},
        "scale": cost.scale,
        "shift": _part_to(writer, cost.shift),
        "default_move": _part_to(writer, cost.default_move),
        **keep_to(writer, problem),
    }


def problem_from(node: Node) -> Problem:
    with np.errstate(all="ignore"):  # a sum that overflows fails the check that it is for
        return _problem_from(node)


def _problem_from(node: Node) -> Problem:
    if len(shape := node.shape("values")) != 2 or 0 in shape:
        node.refuse("values", f"must be a matrix of paths × dates, not of the shape {shape}")
    paths, dates = shape
    measure = measure_from(node, dates)
    law = node.shape("law") if node.has("law") else None
    if law is not None and (not law or law[:-1] not in ((), (1,), (paths,))):
        node.refuse("law", f"must have 1 or {paths} rows, not the shape {law}")
    shapes = {
        "positive_factor": (dates,),
        "negative_factor": (dates,),
        "path_weights": (paths,),
        **dict.fromkeys(measure.state_names, (law[-1] if law else paths,)),
        **({"law": law} if law else {}),
        "values": shape,
    }
    arrays = node.arrays(shapes)
    tables = {
        "weights": (dates,),
        "times": (dates,),
        "covariance": (dates, dates),
        "costs": (dates + 1, dates + 1),
    }
    scenarios = measure.scenarios.from_paths(
        arrays["values"],
        {name: arrays[name] for name in measure.state_names},
        positive_factor=arrays["positive_factor"],
        negative_factor=arrays["negative_factor"],
        law=arrays.get("law"),
        weights=arrays["path_weights"],
    )
    cost = TransportCost(
        node.number("scale"),
        _part_from(node.node("shift"), SHIFTS, tables),
        _part_from(node.node("default_move"), DEFAULT_MOVES, tables),
    )
    return Problem(scenarios, measure, cost, keep_from(node, dates))


def plan_to(writer: Writer, plan: WorstCase | None) -> dict[str, Any] | None:
    if plan is None:
        return None
    rule = plan.rule
    if isinstance(rule, RoleShifts | CovariantShifts):
        writer.require_version(GENERAL)
    if isinstance(rule, RoleShifts):
        rule = rule.take(np.arange(len(plan)))  # without the groups that no move uses
    return {
        "exact": plan.exact,
        "source": writer.array(plan.source.astype(np.min_scalar_type(plan.source.max()))),
        "weights": writer.array(plan.weights),
        "states": writer.array(plan.states.astype(np.min_scalar_type(plan.states.max()))),
        "shifts": _part_to(writer, rule),
    }


def plan_from(parent: Node, problem: Problem) -> WorstCase | None:
    if not parent.has("plan"):
        return None
    node = parent.node("plan")
    moves, dates = node.length("weights"), problem.n_dates
    if not moves:
        node.refuse("weights", "is empty")
    states = (moves, len(problem.measure.state_names))
    node.require_shape("source", moves)
    node.require_shape("states", *states)
    rule = _rule_from(node.node("shifts"), moves, problem)
    return WorstCase(
        problem,
        node.indices("source", problem.scenarios.n_atoms, moves),
        node.array("weights", moves),
        node.indices("states", dates + 1, *states),
        rule,
        not node.has("exact") or node.flag("exact"),
    )


def _rule_from(node: Node, moves: int, problem: Problem) -> ShiftRule:
    kind, dates, roles = _kind_of(node, SHIFT_RULES), problem.n_dates, len(problem.measure.by_role)
    if kind in (RoleShifts, CovariantShifts):
        node.require_version(GENERAL, "kind")
    if kind is CovariantShifts and not isinstance(problem.cost.shift, Mahalanobis):
        node.refuse("kind", f"is {kind.name}, but the cost has no covariance")
    if kind is not RoleShifts:
        # Its shapes depend only on its kind, so a blank one gives them before any array is read.
        return _part_from(node, SHIFT_RULES, object.__new__(kind).shapes(moves, dates))
    shape = node.shape("table")
    if shape[1:] not in ((1, dates), (roles, dates)) or shape[0] > moves:
        wanted = f"(at most {moves}, 1 or {roles}, {dates})"
        node.refuse("table", f"must have the shape {wanted}, not {shape}")
    return RoleShifts(node.indices("groups", shape[0], moves), node.array("table", *shape))


def _part_to(writer: Writer, part: Any) -> dict[str, Any]:
    """A dataclass as its name and its fields."""
    entries = {field.name: getattr(part, field.name) for field in fields(part)}
    arrays = {name: writer.array(it) for name, it in entries.items() if isinstance(it, np.ndarray)}
    return {"kind": part.name} | entries | arrays


def _kind_of(node: Node, kinds: Mapping[str, type[Part]]) -> type[Part]:
    if node.text("kind") not in kinds:
        node.refuse("kind", f"must be one of {', '.join(kinds)}")
    return kinds[node.text("kind")]


def _part_from(node: Node, kinds: Mapping[str, type[Part]], shapes: Shapes) -> Part:
    kind: Any = _kind_of(node, kinds)

    def entry(name: str, annotation: Any) -> Any:
        if annotation is float:
            return node.number(name)
        if not node.has(name) and NoneType in get_args(annotation):
            return None
        return node.array(name, *shapes[name], endless=name == "costs")

    part: Part = kind(**{field.name: entry(field.name, field.type) for field in fields(kind)})
    return part
