"""How large a measure's amounts, payments and multipliers are."""

import math

import numpy as np

from formulations.arrays import Floats
from formulations.model.costs import ClosedFormShift
from formulations.model.measure_base import Measure
from formulations.model.payoffs import Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem

_LEAST_SHARE = 1e-6  # of a typical amount, whose rounding a correct dual may carry
_FAR = 2.0**200


def _stated(measure: Measure) -> list[PiecewiseLinear]:
    return list(measure.parts.values()) if isinstance(measure, Payoff) else []


def own_dates(measure: Measure) -> int | None:
    """The number of dates of a payoff that has a row for each."""
    return next((len(f.knots) for f in _stated(measure) if len(f.knots) > 1), None)


def knot_sizes(measure: Measure) -> Floats:
    """The sizes of the amounts, other than 0, at which a payoff turns."""
    knots = np.concatenate([[0.0], *(f.knots[np.diff(f.slopes) != 0] for f in _stated(measure))])
    return np.unique(np.abs(knots))[1:]


def usual_amount(measure: Measure) -> float:
    return float(np.median(knots)) if len(knots := knot_sizes(measure)) else 1.0


def error_size(problem: Problem, answer: float, moved: float) -> float:
    """What the error of an exact answer is relative to, if defaults can move on the share `moved`.

    Beside a typical payment, all that a rare atom or a tiny radius adds would pass for rounding.
    So that payment counts only by the share that can move, next to what is really paid.
    """
    atoms, amount = np.flatnonzero(problem.scenarios.weights), problem.size_of()
    paid = problem.measure.payments(problem.atom_amounts(atoms), problem.atom_states(atoms))
    gross = float(problem.scenarios.weights[atoms] @ np.abs(paid).sum(axis=1))
    amounts = np.outer([-amount, 0, amount], np.ones(problem.n_dates))
    typical = max(float(np.abs(f(amounts)).max()) for role in problem.measure.by_role for f in role)
    return max(abs(answer), gross, typical * min(moved, 1.0), _LEAST_SHARE * problem.value_size())


def finite_above(problem: Problem) -> float:
    """The multiplier below which Ψ may be infinite: far out, a shift then pays for itself."""
    if not isinstance(shift := problem.cost.shift, ClosedFormShift):
        return 0.0
    with np.errstate(over="ignore"):
        near, far = shift.charge(np.array([-_FAR, -2 * _FAR])).tolist()
    down = far / (2 * _FAR) if 0 < far <= 2.001 * near else math.inf
    roles = [sum(role[1:], role[0]).slopes for role in problem.measure.by_role if role]
    rates = (max(it[:, -1].max() / shift.slope, -it[:, 0].min() / down) for it in roles)
    return float(max(0.0, *rates))
