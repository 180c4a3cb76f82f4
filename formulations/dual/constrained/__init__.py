"""The dual under constraints on the ball, for squared costs and frozen exposures."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from formulations.arrays import Floats, blocks
from formulations.dual.constrained.newton import Descent
from formulations.dual.constrained.softened import Iterate, SoftenedDual
from formulations.dual.threads import one_blas_thread
from formulations.errors import AccuracyWarning
from formulations.model.constraints import LAW, MEAN, VARIANCE, missed_gap
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.worst_case import PricedShifts, WorstCase, unmoved


def solve_constrained(problem: Problem, radii: Sequence[float], gap: float) -> list[RobustResult]:
    """The value is that of a feasible plan. The multipliers prove that no plan is much better."""
    dual = SoftenedDual(problem)
    baseline = float(problem.scenarios.path_weights @ problem.path_baselines())
    sign = problem.measure.sign
    unchanged = RobustResult(
        problem=problem,
        radius=0.0,
        value=sign * baseline + 0.0,
        baseline=sign * baseline + 0.0,
        multiplier=math.inf,
        method="dual",
        constraint_multipliers=_named(dual, np.zeros(len(dual.active))),
        _build_plan=partial(unmoved, problem),
    )
    results = []
    for radius in radii:
        result = replace(unchanged, radius=radius, multiplier=0.0 if radius else math.inf)
        if radius and (baseline or _can_gain(dual)):
            # A step that overflows is rejected.
            with np.errstate(over="ignore", invalid="ignore"), one_blas_thread():
                solution = Descent(dual, radius, baseline, gap).run()
            lower = baseline
            if solution.plan is not None and solution.plan.payoff > baseline:
                lower = solution.plan.payoff
                result = replace(result, _build_plan=partial(_plan, dual, solution.plan))
            upper = max(solution.bound.hard, lower)
            result = replace(
                result,
                value=sign * lower + 0.0,
                multiplier=solution.bound.prices.radius,
                constraint_multipliers=_named(dual, solution.bound.multipliers),
                _bounds=(sign * lower, sign * upper),
            )
        if not result.gap <= gap:
            cause = missed_gap(result.measure, radius, result.gap, gap)
            warnings.warn(cause, AccuracyWarning, stacklevel=5)
        results.append(result)
    return results


def _can_gain(dual: SoftenedDual) -> bool:
    """Whether any move that is allowed can have a positive payoff."""
    problem = dual.problem
    positive, _ = problem.measure.paying(dual.targets[0, dual.allowed], problem.n_dates)
    never = (problem.side < 0) | problem.pinned & (problem.path_amounts().max(axis=0) <= 0)
    return bool((positive & ~never).any())


def _named(dual: SoftenedDual, multipliers: Floats) -> dict[str, Floats]:
    """The prices of the plain moments, which the kernel takes about the mean."""
    square = multipliers[dual.square]
    mean = multipliers[dual.mean] - 2 * square * dual.tables.centre
    prices = {LAW: multipliers[dual.law], MEAN: mean, VARIANCE: square}
    return {name: prices[name] for name in dual.problem.keep}


def _plan(dual: SoftenedDual, point: Iterate, tolerance: float) -> WorstCase:
    """The softmax weights as moves."""
    problem, tables, prices = dual.problem, dual.tables, point.prices
    scenarios = problem.scenarios
    whole = np.flatnonzero((point.spreads == 0) & (scenarios.weights > 0))
    parts = [(whole, point.choices[whole], np.ones(len(whole)))]
    split = np.flatnonzero(point.spreads)
    for rows in blocks(len(split), len(dual.outcome_of)):
        places, by_move, _ = dual.describe(point, split[rows], False)
        shares = by_move[0][places]
        atoms, moves = np.nonzero(shares)
        parts.append((split[rows][atoms], moves, shares[atoms, moves]))
    source, moves, shares = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(source, kind="stable")
    source, moves = source[order], moves[order]
    origins = tables.origins[source if tables.sampled else source % scenarios.atoms_per_path]
    rule = PricedShifts(
        levels=np.where(moves < len(dual.allowed), 1.0, 0.0),
        reach=prices.reach,
        offset=2 * prices.square * tables.centre - prices.mean,
        slope=-2 * prices.square,
    )
    weights = scenarios.atom_weights(source) * shares[order]
    return WorstCase(problem, source, weights, dual.targets[origins, dual.outcome_of[moves]], rule)
