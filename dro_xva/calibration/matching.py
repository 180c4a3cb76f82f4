"""The radius that the data suggest: the cost of matching two samples."""

from dataclasses import dataclass

import numpy as np

from dro_xva.calibration.coupling import optimal_coupling
from dro_xva.calibration.order import samples_of
from formulations.arrays import Floats, Integers, blocks, whole_number
from formulations.errors import CalibrationError, InputError
from formulations.model.costs import Mahalanobis, Squared, TransportCost, built_in_kind
from formulations.model.costs.subclasses import require_one_move, require_one_shift
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.problem import Problem, Reference
from formulations.model.scenarios import Scenarios
from formulations.room import require_memory

MATCHED_PATHS = 2000


@dataclass(frozen=True)
class Matching:
    """The mean cost of the best matching between two samples of `paths` paths each.

    Radii from half of `radius` to all of it bracket the expected distance from such a sample to the
    true distribution.

    Attributes:
        radius: That mean cost, in the units of the transport cost.
        paths: The number of paths in each sample.
        capped: Whether there were more paths than were matched.
        shuffled: Whether the paths were in some order, so that the samples were drawn at random.
    """

    radius: float
    paths: int
    capped: bool
    shuffled: bool = False


def calibrate_radius(
    scenarios: Scenarios,
    measure: str | Measure,
    cost: TransportCost,
    other: Scenarios | None = None,
    *,
    max_paths: int = MATCHED_PATHS,
    seed: int = 0,
) -> Matching:
    """The radius that sampling noise suggests: the cost of matching two independent samples.

    The first paths of each sample are used. Paths that are sorted, or in blocks, would not give
    independent samples, so they are drawn at random instead.

    Args:
        scenarios: One sample, with one default state a path, as from `defaults="sampled"`.
        measure: A name such as `"cva"`, or a `Payoff`.
        cost: The `TransportCost` that the radius is for.
        other: A second such sample, on the same dates. Without it, the two halves of `scenarios`
            are matched.
        max_paths: The most paths to use on each side. Memory grows with its square.
        seed: Of the random draw, if one is needed.

    Returns:
        A `Matching`.

    Example:
        >>> from dro_xva import CreditScenarios, TransportCost, calibrate_radius
        >>> sample = CreditScenarios([[1.0], [3.0]], counterparty_default=[1, 1])
        >>> calibrate_radius(sample, "cva", TransportCost(1.0)).radius  # (3 − 1)²
        4.0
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
    rng = np.random.default_rng(whole_number(seed, "seed", least=0))
    if other is None:
        (left, right), shuffled = samples_of(first, 2, count, rng)
    else:
        (left,), shuffled = samples_of(first, 1, count, rng)
        (right,), also = samples_of(second, 1, count, rng)
        shuffled |= also
    costs = _pair_costs(first, left, second, right)
    radius = _transport(costs, scenarios.path_weights[left], second.scenarios.path_weights[right])
    return Matching(radius, count, available > count, shuffled)


def _pair_costs(first: Problem, left: Integers, second: Reference, right: Integers) -> Floats:
    origins, targets = first.path_amounts(left), second.path_amounts(right)
    costs = first.move_cost(first.states[left][:, None], second.states[right][None])
    shift = first.cost.shift
    if isinstance(shift, Squared | Mahalanobis) and built_in_kind(shift):
        from scipy.spatial.distance import cdist

        if isinstance(shift, Squared):
            white = [each * shift.reach(first.n_dates) ** -0.5 for each in (origins, targets)]
        else:
            white = [(each - origins[0]) @ shift.whitening.T for each in (origins, targets)]
        costs += cdist(*white, "sqeuclidean")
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

    plan = optimal_coupling(left / left.sum(), right / right.sum(), costs)
    allowed = np.isfinite(costs)
    if plan[~allowed].sum() > 1e-12:
        raise endless
    return float(plan[allowed] @ costs[allowed])
