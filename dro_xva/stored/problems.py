"""Problems and plans as parts of a document."""

from collections.abc import Mapping
from dataclasses import fields
from types import NoneType
from typing import Any, TypeVar, get_args

import numpy as np

from dro_xva.stored.document import Node, Writer
from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.costs import DEFAULT_MOVES, SHIFTS, TransportCost
from formulations.model.measures import measure_named
from formulations.model.problem import Problem
from formulations.model.worst_case import SHIFT_RULES, WorstCase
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
    """The shapes are held against each other first, so that no array is unpacked in vain."""
    measure = measure_named(node.text("measure"))
    if len(shape := node.shape("values")) != 2 or 0 in shape:
        node.refuse("values", f"must be a matrix of paths × dates, not of the shape {shape}")
    paths, dates = shape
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
    arrays = _arrays(node, shapes)
    tables = {
        "weights": (dates,),
        "times": (dates,),
        "covariance": (dates, dates),
        "costs": (dates + 1, dates + 1),
    }
    with np.errstate(all="ignore"):  # a sum that overflows fails the check that it is for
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
    return Problem(scenarios, measure, cost, tuple(node.texts("keep")))


def _arrays(node: Node, shapes: Shapes) -> dict[str, Floats]:
    for name, shape in shapes.items():
        node.require_shape(name, *shape)
    return {name: node.array(name, *shape) for name, shape in shapes.items()}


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
    moves, dates = node.length("weights"), problem.n_dates
    if not moves:
        node.refuse("weights", "is empty")
    states = (moves, len(problem.measure.state_names))
    node.require_shape("source", moves)
    node.require_shape("states", *states)
    shifts = node.node("shifts")
    # A rule's shapes depend only on its kind, so a blank one gives them before any array is read.
    shapes = object.__new__(_kind_of(shifts, SHIFT_RULES)).shapes(moves, dates)
    rule = _part_from(shifts, SHIFT_RULES, shapes)
    return WorstCase(
        problem,
        node.indices("source", problem.scenarios.n_atoms, moves),
        node.array("weights", moves),
        node.indices("states", dates + 1, *states),
        rule,
        not node.has("exact") or node.flag("exact"),
    )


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
