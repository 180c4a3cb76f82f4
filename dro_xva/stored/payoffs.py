"""Measures and constraints as parts of a document: names, payoffs and expectations."""

import math
from typing import Any

import numpy as np

from dro_xva.stored.document import Node, Writer
from formulations.errors import InputError
from formulations.model.constraints import DEPENDENCE, Constraint, Expectation, kept
from formulations.model.measure_base import BOTH, Measure
from formulations.model.measures import MEASURES, NAMED, Stated, measure_named
from formulations.model.payoffs import PARTS, Payoff, is_same_payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem
from formulations.model.scenarios import Terms

# The first version with payoffs, mva, kva, expectations, the dependence and shifts by role.
GENERAL = 2
_LOSSES, _RATES = ("counterparty_loss", "firm_loss"), ("borrowing", "lending", "capital")


def measure_to(writer: Writer, measure: Measure) -> dict[str, Any]:
    if not isinstance(measure, Payoff):
        known = NAMED.get(measure.name)
        if (
            isinstance(known, Stated)
            or type(measure) is not type(known)
            or vars(measure) != vars(known)
        ):
            raise InputError(f"a file can state a built-in measure or a Payoff, not {measure!r}")
        if measure.name not in MEASURES:
            writer.require_version(GENERAL)
        return {"measure": measure.name}
    is_xva = measure.name.lower() == "xva"
    if not is_xva and (terms := _terms_behind(measure)):
        return {"measure": measure.name, "terms": _terms_to(writer, terms)}
    if measure.sign != 1 or (measure.name.lower() in NAMED and not (is_xva and _is_xva(measure))):
        raise InputError(
            f"a file cannot state this payoff as {measure.name}: make a new Payoff of its parts"
        )
    return {"measure": measure.name, "payoff": _payoff_to(writer, measure)}


def measure_from(node: Node, dates: int) -> Measure:
    """A payoff has a name of its own and the sign +1. Only `xva` itself may take that name."""
    name = node.text("measure")
    if not node.has("payoff") and name.lower() != "xva":
        if isinstance(named := measure_named(name), Stated):  # made anew, so its name cannot lie
            node.require_version(GENERAL, "terms")
            return named.on_value(_terms_from(node.node("terms"), dates, named))
        return named
    node.require_version(GENERAL, "payoff")
    if name.lower() in NAMED and name.lower() != "xva":
        node.refuse("payoff", f"cannot be given for {name}, which is a built-in measure")
    if name.lower() != "xva":
        return _payoff_from(node.node("payoff"), dates, name)
    if not _is_xva(payoff := _payoff_from(node.node("payoff"), dates)):
        node.refuse(
            "payoff",
            "is not that of xva: one share from 0 to 1 of u⁺ or u⁻ on each party's default, and "
            "a spread on each of u⁺ and u⁻ while both are alive",
        )
    return NAMED["xva"].on_value(terms_of(payoff))


def _terms_behind(payoff: Payoff) -> Terms | None:
    """The terms from which the measure of its name makes this very payoff."""
    if payoff._terms is None or payoff.name not in NAMED:
        return None
    made = NAMED[payoff.name].on_value(payoff._terms)
    return payoff._terms if is_same_payoff(made, payoff) else None


def _terms_to(writer: Writer, terms: Terms) -> dict[str, Any]:
    writer.require_version(GENERAL)
    losses = {key: float(getattr(terms, key)) for key in _LOSSES}
    rates = {key: writer.array(np.atleast_1d(getattr(terms, key))) for key in _RATES}
    return {"survival_at": terms.survival_at} | losses | rates


def _terms_from(node: Node, dates: int, measure: Measure) -> Terms:
    node.require_only(("survival_at", *_LOSSES, *_RATES))
    found: dict[str, Any] = {"survival_at": node.text("survival_at")}
    if found["survival_at"] not in ("end", "start"):
        node.refuse("survival_at", "must be end or start")
    for key in _LOSSES:
        found[key] = node.number(key)
        if not 0 <= found[key] <= 1:
            node.refuse(key, "must be a share from 0 to 1")
    for key in _RATES:
        one = node.shape(key) == (1,)
        found[key] = float(node.array(key, 1)[0]) if one else node.array(key, dates)
    return Terms(**found, state_names=measure.state_names)


def terms_of(xva: Payoff) -> Terms:
    """The losses and spreads that a payoff of `xva`'s shape states."""
    lost, gained, funded = (xva.parts[part].slopes for part in PARTS[:3])
    losses = float(lost[0, -1]), float(gained[0, 0])
    return Terms(*losses, funded[:, -1], funded[:, 0], xva.survival_at or "end", BOTH)


def _is_xva(payoff: Payoff) -> bool:
    if tuple(payoff.parts) != PARTS[:3]:
        return False
    terms = terms_of(payoff)
    apart = (NAMED["xva"].on_value(terms) - payoff).parts.values()
    shares = 0 <= terms.counterparty_loss <= 1 and 0 <= terms.firm_loss <= 1
    return shares and not any(each.slopes.any() or each.at_zero.any() for each in apart)


def keep_to(writer: Writer, problem: Problem) -> dict[str, Any]:
    if DEPENDENCE in problem.keep:
        writer.require_version(GENERAL)
    expectations = {
        each.name: {
            "low": each.low if math.isfinite(each.low) else None,
            "high": each.high if math.isfinite(each.high) else None,
            "payoff": _payoff_to(writer, problem.bands[each.name].payoff),
        }
        for each in problem.keep
        if isinstance(each, Expectation)
    }
    names = {"keep": [each.name for each in problem.keep]}
    return names | {"expectations": expectations} if expectations else names


def keep_from(node: Node, dates: int) -> tuple[Constraint, ...]:
    if DEPENDENCE in (names := node.texts("keep")):
        node.require_version(GENERAL, "keep")
    if not node.has("expectations"):
        return kept(names)
    node.require_version(GENERAL, "expectations")
    (stated := node.node("expectations")).require_only(names)
    return kept(
        _expectation_from(stated.node(name), dates, name) if name in stated.content else name
        for name in names
    )


def _expectation_from(node: Node, dates: int, name: str) -> Expectation:
    node.require_only(("low", "high", "payoff"))
    low = node.number("low") if node.has("low") else -math.inf
    high = node.number("high") if node.has("high") else math.inf
    return Expectation(_payoff_from(node.node("payoff"), dates), low, high, name)


def _payoff_to(writer: Writer, payoff: Payoff) -> dict[str, Any]:
    writer.require_version(GENERAL)
    return {"party": payoff.party, "survival_at": payoff.survival_at} | {
        name: {key: writer.array(getattr(part, key)) for key in ("knots", "slopes", "at_zero")}
        for name, part in payoff.parts.items()
    }


def _payoff_from(node: Node, dates: int, name: str = "payoff") -> Payoff:
    node.require_only(("party", "survival_at", *PARTS))
    parts = [_function_from(node.node(part), dates) if node.has(part) else None for part in PARTS]
    party: Any = node.text("party") if node.has("party") else None
    survival_at: Any = node.text("survival_at")
    return Payoff(*parts, party=party, survival_at=survival_at, name=name)


def _function_from(node: Node, dates: int) -> PiecewiseLinear:
    if len(shape := node.shape("slopes")) != 2 or shape[0] not in (1, dates) or not shape[1]:
        node.refuse("slopes", f"must have 1 or {dates} rows of numbers, not the shape {shape}")
    rows, pieces = shape
    arrays = node.arrays({"knots": (rows, pieces - 1), "slopes": shape, "at_zero": (rows,)})
    return PiecewiseLinear(**arrays)
