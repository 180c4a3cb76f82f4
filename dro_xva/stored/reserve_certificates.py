"""Certificates of reserves: the inputs, each step's claimed value, and its proof.

The problem is not stored. It is built again from the inputs, so no file can misstate it.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dro_xva.files.errors import FilePath
from dro_xva.inputs.curves import DISCOUNTS, RECOVERIES, SURVIVALS, Curves
from dro_xva.reserve.doubts import NOT_THE_WORST, Doubts
from dro_xva.reserve.result import Reserve
from dro_xva.reserve.statement import ReserveInputs
from dro_xva.stored.certificates import FORMAT, RESERVES
from dro_xva.stored.document import Node, Writer, writing
from dro_xva.stored.payoffs import measure_from, measure_to
from formulations import progress
from formulations.arrays import row_weights
from formulations.errors import InputError
from formulations.model.measures import NAMED, measure_named
from formulations.model.payoffs import Payoff
from formulations.model.reserve import (
    Ceiling,
    CurveStep,
    DependenceStep,
    ExposureStep,
    ReserveProblem,
    Stack,
    WeightedPaths,
)

DOUBTS = ("exposure_error", "curve_error", "correlation")
_CAPITAL = "cost_of_capital"
_STEPS = ("exposure", "curves", "dependence", "stacked_curves", "stacked", "ceiling")
_INPUTS = ("measure", "payoff", "survival_at", "values", "weights", "market", *DOUBTS)


class StoredReserve(NamedTuple):
    """Its values are largest expected payoffs. Those in the file have the measure's sign."""

    netting_set: str
    inputs: ReserveInputs
    stack: Stack
    together: float
    ceiling: Ceiling | None


@contextmanager
def certifying_reserves(path: FilePath) -> Iterator[Callable[[Reserve, str], None]]:
    """Yields a function that adds a reserve, so that no more than one is held at a time."""
    with writing(path, FORMAT, RESERVES) as writer:
        entries: list[dict[str, Any]] = []

        def add(reserve: Reserve, netting_set: str) -> None:
            inputs = _inputs_to(writer, reserve._inputs)
            entries.append({"netting_set": netting_set} | inputs | _steps_to(writer, reserve))

        yield add
        if not entries:
            raise InputError("a certificate needs one or more results")
        writer.content.update(caveat=NOT_THE_WORST, reserves=entries)


def _inputs_to(writer: Writer, inputs: ReserveInputs) -> dict[str, Any]:
    measure, curves = inputs.measure, inputs.curves
    if measure is NAMED.get(measure.name):
        stated = {"measure": measure.name}
    elif isinstance(measure, Payoff) and measure.name in NAMED:
        raise InputError(f"a reserve's {measure.name} comes from its curves: ask for it by name")
    else:
        stated = measure_to(writer, inputs.payoff if isinstance(measure, Payoff) else measure)
    arrays = {name: getattr(curves, name) for name in ("times", *SURVIVALS, *DISCOUNTS)}
    rates = (*RECOVERIES, *[_CAPITAL] * (_CAPITAL in measure.needs))
    return stated | {
        "survival_at": inputs.survival_at,
        "values": writer.array(inputs.values),
        "weights": writer.array(inputs.weights),
        "market": {name: writer.array(it) for name, it in arrays.items() if it is not None}
        | {name: getattr(curves, name) for name in rates},
        **{name: getattr(inputs, name) for name in DOUBTS},
    }


def _steps_to(writer: Writer, reserve: Reserve) -> dict[str, Any]:
    def entry(number: Any) -> Any:
        if isinstance(number, np.ndarray):
            return writer.array(number)
        return None if number == math.inf else float(number)

    stated: dict[str, Any] = {"baseline": reserve.baseline, "together": reserve.together}
    for name in _STEPS:
        if step := reserve._ceiling if name == "ceiling" else getattr(reserve._stack, name):
            parts = dict(vars(step), value=reserve._stack.problem.measure.sign * step.value + 0.0)
            parts |= vars(parts.pop("paths")) if name == "exposure" else {}
            stated[name] = {key: entry(part) for key, part in parts.items()}
    return stated


def reserves_in(root: Node) -> Iterator[StoredReserve]:
    """One is held at a time."""
    for node in progress.each(root.nodes("reserves"), lambda _: "reserves"):
        node.require_only(("netting_set", *_INPUTS, "baseline", "together", *_STEPS))
        with np.errstate(all="ignore"):  # what overflows is refused, or fails its check
            inputs = _inputs_from(node)
            problem = inputs.problem
        stack = Stack(
            problem,
            problem.measure.sign * node.number("baseline"),
            _exposure_from(node.node("exposure"), problem),
            _curves_from(node.node("curves"), problem),
            _dependence_from(node.node("dependence"), problem),
            _curves_from(node.node("stacked_curves"), problem),
            _dependence_from(node.node("stacked"), problem),
        )
        together = problem.measure.sign * node.number("together")
        yield StoredReserve(
            node.text("netting_set"), inputs, stack, together, _ceiling_from(node, problem)
        )


def _inputs_from(node: Node) -> ReserveInputs:
    if len(shape := node.shape("values")) != 2 or 0 in shape:
        node.refuse("values", f"must be a matrix of paths × dates, not of the shape {shape}")
    (paths, dates), market = shape, node.node("market")
    if node.has("payoff") and node.text("measure").lower() in NAMED:
        node.refuse("payoff", "cannot be given for a built-in measure, which the curves state")
    own = node.has("payoff")
    measure = measure_from(node, dates) if own else measure_named(node.text("measure"))
    market.require_only(("times", *SURVIVALS, *RECOVERIES, *DISCOUNTS, _CAPITAL))
    parts: dict[str, Any] = {name: market.number(name) for name in RECOVERIES}
    parts |= {name: market.array(name, dates) for name in SURVIVALS + DISCOUNTS if market.has(name)}
    parts |= {_CAPITAL: market.number(_CAPITAL)} if market.has(_CAPITAL) else {}
    curves = Curves(market.array("times", dates), **parts)
    arrays = node.arrays({"weights": (paths,), "values": shape})
    row_weights(arrays["weights"], paths)
    doubts = [node.number(name) for name in DOUBTS]
    Doubts(min(doubts[0], 1), *doubts[1:])  # a challenger's error has no limit
    survival_at: Any = node.text("survival_at")
    return ReserveInputs(arrays["values"], arrays["weights"], curves, measure, survival_at, *doubts)


def _value(node: Node, problem: ReserveProblem) -> float:
    return problem.measure.sign * node.number("value")


def _price(node: Node, key: str) -> float:
    return math.inf if node.content.get(key, 0) is None else node.number(key)


def _exposure_from(node: Node, problem: ReserveProblem) -> ExposureStep:
    rows = node.length("weights")
    node.require_shape("source", rows)
    arrays = node.arrays({"weights": (rows,), "values": (rows, problem.n_dates)})
    paths = WeightedPaths(node.indices("source", problem.scenarios.n_paths, rows), **arrays)
    return ExposureStep(_value(node, problem), _price(node, "multiplier"), paths)


def _curves_from(node: Node, problem: ReserveProblem) -> CurveStep:
    probabilities = node.array("probabilities", len(problem.outcome_endings))
    return CurveStep(_value(node, problem), probabilities, node.number("threshold"))


def _dependence_from(node: Node, problem: ReserveProblem) -> DependenceStep:
    prices = node.array("prices", len(problem.outcome_endings))
    return DependenceStep(_value(node, problem), _price(node, "penalty"), prices)


def _ceiling_from(parent: Node, problem: ReserveProblem) -> Ceiling | None:
    if not parent.has("ceiling"):
        return None
    if problem.measure.name != "cva":
        parent.refuse("ceiling", "can be given only for cva")
    node = parent.node("ceiling")
    shapes = {"date_prices": (problem.n_dates,), "path_prices": (problem.scenarios.n_paths,)}
    prices = node.number("multiplier"), node.number("penalty")
    return Ceiling(node.number("value"), *prices, *node.arrays(shapes).values())
