"""Chooses the method that solves a problem, and loads only that one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from formulations.errors import InputError
from formulations.methods import ConeProgram, TransportLP
from formulations.model.constraints import CONSTRAINED_GAP, DEPENDENCE, VARIANCE
from formulations.model.costs import (
    ClosedFormShift,
    Frozen,
    Mahalanobis,
    Shift,
    Squared,
    built_in_kind,
)
from formulations.model.costs.subclasses import require_one_move, require_one_shift
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.recipe import Recipe

Method = Literal["auto", "dual", "primal", "cone", "lp"] | ConeProgram | TransportLP

_FEW_MOVES = 20_000  # the cone program then answers at once, and more closely


def why_no_dual(problem: Problem) -> str | None:
    shift, law = problem.cost.shift, problem.scenarios.law
    if isinstance(shift, Mahalanobis) and built_in_kind(shift) and not problem.keep:
        return _why_bounds_bind(problem, shift)
    if not isinstance(shift, ClosedFormShift):
        return f"{shift!r} has no dual{' under constraints' * bool(problem.keep)}"
    if not problem.has_multipliers:
        return None
    if DEPENDENCE in problem.keep and law is not None and len(law) > 1:
        return "with a default law for each path, the dual keeps the dependence only on its own"
    if built_in_kind(shift) in (Squared, Frozen):
        return None
    if VARIANCE in problem.keep:
        return f"{shift!r} has no dual under constraints on the variance, which need squares"
    from formulations.dual.general.steps import Steps

    if shift.may_grow_linearly or Steps(shift).far_slope(-1) < math.inf:
        return f"{shift!r} has no dual under constraints, since it grows only linearly"
    return None


def _why_bounds_bind(problem: Problem, shift: Mahalanobis) -> str | None:
    """The best shift is along the sum of the paying dates' columns, unless a bound stops it."""
    measure, side = problem.measure, problem.side
    lacks = f"{shift!r} has no dual for {measure.name}"
    if (side < 0).any():
        if not measure.uses_positive:
            return f"{lacks}, whose amounts may not rise above 0"
        return f"{lacks} with a negative spread, as on date {side.argmin() + 1}"
    if not side.any():
        return None
    falls = shift.covariance < 0
    if measure.is_funding:  # a sum that only rounding keeps from being negative counts too
        falls = (shift.covariance - 1e-12 * np.abs(shift.covariance)).cumsum(axis=0) < 0
    if not falls.any():
        return None
    paying, other = np.argwhere(falls)[0] + 1
    raised = f"the dates up to {paying}" if measure.is_funding and paying > 1 else f"date {paying}"
    return (
        f"{lacks}, whose amounts may not fall below 0: date {other} has a negative covariance "
        f"with {raised}"
    )


def has_dual(problem: Problem) -> bool:
    """Whether "auto" takes the dual."""
    if problem.has_multipliers and built_in_kind(problem.cost.shift) not in (Squared, Frozen):
        moves = problem.scenarios.n_atoms * len(problem.outcome_law)
        stated = type(problem.cost.shift).expression is not Shift.expression
        if stated and moves * problem.n_dates <= _FEW_MOVES:
            return False
    return why_no_dual(problem) is None


def solve(
    problem: Problem, radii: Sequence[float], method: Method = "auto", gap: float = CONSTRAINED_GAP
) -> list[RobustResult]:
    unasked = method == "auto"
    if unasked:
        method = "dual" if has_dual(problem) else "cone"
    if method == "dual":
        if cause := why_no_dual(problem):
            raise InputError(f'{cause}; use method="cone"')
        require_one_shift(problem.cost.shift, problem.n_dates)
        require_one_move(problem.cost.default_move, problem.n_dates, problem.measure.is_funding)
        from formulations.dual import solve_dual

        return [replace(it, _recipe=Recipe("dual", gap)) for it in solve_dual(problem, radii, gap)]

    if isinstance(method, str) and method in ("primal", "cone", "lp"):
        method = TransportLP() if method == "lp" else ConeProgram()
    if not isinstance(method, ConeProgram | TransportLP):
        raise InputError(
            f"unknown method {method!r}; choose auto, dual, cone or lp, "
            "or give a ConeProgram or a TransportLP"
        )
    from formulations.primal import solve_primal
    from formulations.primal.cone import require_cone_fits

    if unasked:
        require_cone_fits(problem, method.max_variables, why_no_dual(problem))
    return [replace(solve_primal(problem, it, method), _recipe=Recipe(method, gap)) for it in radii]
