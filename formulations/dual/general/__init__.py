"""The dual of any piecewise linear payoff, under any cost that is a sum over dates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.arrays import Floats
from formulations.dual.general.kernel import HARD
from formulations.dual.general.lagrangian import Lagrangian
from formulations.dual.general.lean import Lean, suits
from formulations.dual.general.plan import escaping_plan, mix_of
from formulations.dual.general.search import Search, Solution
from formulations.model.problem import Problem
from formulations.model.result import RobustResult, baseline_result
from formulations.model.worst_case import WorstCase


def solve_general(problem: Problem, radii: Sequence[float]) -> list[RobustResult]:
    """For a problem whose only multiplier is that of the radius."""
    lean = Lean(problem) if suits(problem) else None
    unchanged = baseline_result(problem, lean.baseline() if lean else None)
    if not any(radii):
        return [unchanged] * len(radii)
    sign, lagrangian = problem.measure.sign, lean or Lagrangian(problem)
    search = Search(lagrangian, sign * unchanged.baseline)

    def result(radius: float) -> RobustResult:
        found = search.solve(radius)
        # The reference lies in the ball, so only rounding could put the maximum below it.
        value = max(found.value, search.baseline)
        size = max(abs(value), abs(search.baseline))
        return replace(
            unchanged,
            radius=radius,
            value=sign * value + 0.0,
            multiplier=found.multiplier,
            _proving_multiplier=math.nextafter(found.high.multiplier, math.inf),
            _build_plan=partial(_plan, lagrangian, radius, found, size),
            _may_escape=found.escapes,
            _default_probability=(
                None if found.escapes else partial(_default_probability, lagrangian, radius, found)
            ),
        )

    return [result(radius) if radius else unchanged for radius in radii]


def _plan(
    lagrangian: Lagrangian, radius: float, found: Solution, size: float, tolerance: float
) -> WorstCase:
    if found.escapes:
        return escaping_plan(lagrangian, radius, found, size, tolerance)
    return mix_of(lagrangian, radius, found).plan()


def _default_probability(lagrangian: Lagrangian, radius: float, found: Solution) -> float:
    if lagrangian.pieces.averaged:
        return min(float(lagrangian.problem.default_curve.sum()), 1.0)
    return min(mix_of(lagrangian, radius, found).default_probability(), 1.0)


def general_psi(problem: Problem, multiplier: float) -> Floats:
    """Ψ_α of each path, averaged over its atoms, times the path's weight."""
    lagrangian = Lagrangian(problem)
    least = lagrangian.least_multiplier
    if multiplier < least * (1 - 1e-14):
        return np.full(problem.scenarios.n_paths, np.inf)
    psi: Floats = lagrangian.by_path(lagrangian.plain(max(multiplier, least, 1e-150)))[HARD]
    return psi
