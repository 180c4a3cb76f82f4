"""The transport LP between many paths and few outcomes, solved exactly.

The network simplex takes time that grows as the square of the paths. But at the right prices
nearly every path has one best outcome, and paths with the same one can travel as a single row.
"""

import numpy as np

from dro_xva.calibration.coupling import optimal_coupling, simplex
from formulations.arrays import Floats
from formulations.model.problem import mass_by

_PATHS_AN_OUTCOME = 64  # with no more, the whole problem is as quick
_ROUNDING = 1e-14  # of the range of the costs


def richest_plan(gains: Floats, weights: Floats, law: Floats) -> Floats:
    """The joint law with the marginals `weights` and `law` that has the largest mean gain."""
    return optimal_coupling(weights, law, -gains, _solved)


def _solved(costs: Floats, weights: Floats, law: Floats) -> tuple[Floats, Floats]:
    """The plan, and the outcomes' prices."""
    count, outcomes = costs.shape
    if count <= _PATHS_AN_OUTCOME * outcomes or outcomes == 1:
        return simplex(costs, weights, law)
    _, prices = _solved(costs[::4], weights[::4] / weights[::4].sum(), law)
    scores = prices - costs
    choices = scores.argmax(axis=1)
    scores.partition(-2, axis=1)
    by_doubt = np.argsort(scores[:, -1] - scores[:, -2])
    alone = int(4 * np.sqrt(count * outcomes))  # a sample's prices err as 1/√paths
    while alone < 0.6 * count:
        labels = choices.copy()
        labels[by_doubt[:alone]] = outcomes + np.arange(alone)
        _, rows = np.unique(labels, return_inverse=True)
        masses = mass_by(rows, weights, 0)
        shares = (weights / masses[rows])[:, None]
        means = np.column_stack([mass_by(rows, each, 0) for each in (shares * costs).T])
        plan, prices = simplex(means, masses, law)
        # If no path does better at these prices than its row, they prove the whole plan.
        apart, merged = ((prices - each).max(axis=1) for each in (costs, means))
        if weights @ (apart - merged[rows]) <= _ROUNDING:
            return shares * plan[rows], prices
        alone *= 2
    return simplex(costs, weights, law)
