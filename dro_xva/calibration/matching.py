"""The radius that the data suggest: the cost of matching two samples."""

from dataclasses import dataclass

import numpy as np

from formulations.arrays import Floats, Integers, blocks, whole_number
from formulations.errors import CalibrationError, InputError, SolverError
from formulations.model.costs import Squared, TransportCost, built_in_kind
from formulations.model.costs.subclasses import require_one_move, require_one_shift
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.problem import Problem, Reference
from formulations.model.scenarios import Scenarios
from formulations.room import require_memory

MATCHED_PATHS = 2000
_FORBIDDEN = 1e6  # times the dearest pair that is allowed


@dataclass(frozen=True)
class Matching:
    """The mean cost of the best matching between two samples of `paths` paths each.

    Radii from half of `radius` to all of it bracket the expected distance from such a sample to
    the true distribution. `capped` says that more paths were there than were matched.
    """

    radius: float
    paths: int
    capped: bool


def calibrate_radius(
    scenarios: Scenarios,
    measure: str | Measure,
    cost: TransportCost,
    other: Scenarios | None = None,
    *,
    max_paths: int = MATCHED_PATHS,
) -> Matching:
    """Match `scenarios` with the independent sample `other`, or else its two halves.

    Both need sampled defaults. At most `max_paths` paths of each side are used, the first ones.
    """
    max_paths = whole_number(max_paths, "max_paths", least=1)
    first = Problem(scenarios, measure_named(measure), cost)
    require_one_shift(cost.shift, first.n_dates)
    require_one_move(cost.default_move, first.n_dates, first.measure.is_funding)
    second = first if other is None else Reference(other, first.measure)
    if first.scenarios.law is not None or second.scenarios.law is not None:
        raise InputError('a matching needs one default state a path: use defaults="sampled"')
    if second.n_dates != first.n_dates:
        raise InputError(f"the two samples have {first.n_dates} and {second.n_dates} dates")
    available = scenarios.n_paths // 2 if other is None else min(scenarios.n_paths, other.n_paths)
    if available == 0:
        raise CalibrationError("one path has no two halves to match; give the radius as a number")

    count = min(available, max_paths)
    require_memory(8 * count**2, f"matching {count:,} paths", "lower max_paths")
    left = np.arange(count)
    right = left + (available if other is None else 0)
    costs = _pair_costs(first, left, second, right)
    radius = _transport(costs, scenarios.path_weights[left], second.scenarios.path_weights[right])
    return Matching(radius, count, available > count)


def _pair_costs(first: Problem, left: Integers, second: Reference, right: Integers) -> Floats:
    origins, targets = first.path_amounts(left), second.path_amounts(right)
    costs = first.move_cost(first.states[left][:, None], second.states[right][None])
    shift = first.cost.shift
    if isinstance(shift, Squared) and built_in_kind(shift):
        from scipy.spatial.distance import cdist

        stretch = shift.reach(first.n_dates) ** -0.5
        costs += cdist(origins * stretch, targets * stretch, "sqeuclidean")
        return costs
    for rows in blocks(len(left), targets.size):
        shifts = (targets[None] - origins[rows, None]).reshape(-1, first.n_dates)
        costs[rows] += shift.cost(shifts).reshape(-1, len(right))
    return costs


def _transport(costs: Floats, left: Floats, right: Floats) -> float:
    """The least mean cost of carrying the weights `left` onto the weights `right`."""
    if not (left.any() and right.any()):
        raise CalibrationError("one side of the matching has no weight; give a radius as a number")
    endless = CalibrationError("no matching has a finite cost; give the radius as a number")
    if np.ptp(left) == 0 and np.ptp(right) == 0:
        from scipy.optimize import linear_sum_assignment

        try:
            return float(costs[linear_sum_assignment(costs)].mean())
        except ValueError:
            raise endless from None

    allowed = np.isfinite(costs)
    costs = np.where(allowed, costs, _FORBIDDEN * (costs[allowed].max(initial=0.0) or 1.0))
    plan = optimal_coupling(left / left.sum(), right / right.sum(), costs)
    if plan[~allowed].sum() > 1e-12:
        raise endless
    return float((plan * costs)[allowed].sum())


def optimal_coupling(left: Floats, right: Floats, costs: Floats) -> Floats:
    """The cheapest joint law with the marginals `left` and `right`."""
    import ot

    costs = costs - costs.min()
    plan, log = ot.emd(left, right, costs / (costs.max() or 1.0), numItermax=10**9, log=True)
    if log["warning"] is not None:
        raise SolverError(f"the transport problem was not solved: {log['warning']}")
    return np.asarray(plan, dtype=np.float64)
