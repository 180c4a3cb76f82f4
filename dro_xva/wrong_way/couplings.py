"""Glasserman and Yang: couple the paths with the default states, and keep both marginals."""

import math
from typing import NamedTuple

import numpy as np

from dro_xva.wrong_way.transport import richest_plan
from formulations.arrays import Floats, Integers, blocks, finite_number
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.problem import Problem, Reference
from formulations.model.scenarios import Scenarios
from formulations.reserve.gains import outcome_gains
from formulations.room import require_memory

_LP_BELOW = 1e-7  # of the payoffs' range: a smaller penalty is lost in rounding, and is the LP


class Coupling(NamedTuple):
    """`plan` is the joint law of the `paths` and the `outcomes` that have any probability."""

    value: float
    plan: Floats
    paths: Integers
    outcomes: Integers


def coupling_value(
    scenarios: Scenarios, measure: str | Measure, penalty: float = 0.0, *, best: bool = False
) -> float:
    """The adjustment under the worst coupling of paths and default states (Glasserman and Yang).

    A coupling keeps the probability of each path and of each default state. The worst maximises the
    expected payoff less `penalty` × its entropy relative to independence.

    Args:
        scenarios: The reference distribution.
        measure: A name such as `"cva"`, or a `Payoff`.
        penalty: An amount, in the scenarios' unit. 0 allows any coupling, and infinity gives
            independence.
        best: Take the most favourable coupling instead.

    Returns:
        The adjustment, in the scenarios' unit.

    Example:
        >>> from dro_xva import CreditScenarios
        >>> from dro_xva.wrong_way import coupling_value
        >>> book = CreditScenarios([[1.0], [3.0]], counterparty_default=[1, 0])
        >>> coupling_value(book, "cva")  # the default goes to the larger exposure
        1.5
    """
    penalty = penalty if penalty == math.inf else finite_number(penalty, "penalty")
    return couple(Reference(scenarios, measure_named(measure)), penalty, best=best).value


def couple(reference: Reference, penalty: float = 0.0, *, best: bool = False) -> Coupling:
    paths = np.flatnonzero(reference.scenarios.path_weights)
    outcomes = np.flatnonzero(reference.outcome_law)
    weights, law = reference.scenarios.path_weights[paths], reference.outcome_law[outcomes]
    # The payoffs, a plan, and their product.
    table = f"coupling {len(paths):,} paths with {len(law):,} outcomes"
    require_memory(24 * len(paths) * len(law), table, "use fewer paths or dates")
    payoffs = outcome_gains(reference, reference.path_amounts(paths), outcomes)
    gains, width = -payoffs if best else payoffs, np.ptp(payoffs)
    if penalty * _LP_BELOW**2 >= width:
        plan = np.outer(weights, law)
    elif penalty < _LP_BELOW * width:
        plan = richest_plan(gains, weights, law)
    else:
        from formulations.reserve.coupling import chances, worst_coupling  # this loads numba

        tempered = worst_coupling(gains, weights, law, math.inf, penalty)
        plan = weights[:, None] * chances(gains, law, tempered)
    value = reference.measure.sign * float((plan * payoffs).sum()) + 0.0
    return Coupling(value, plan, paths, outcomes)


def radius_holding(coupling: Coupling, problem: Problem) -> float:
    """A radius whose ball holds a coupling of CVA, whose outcomes are its integrated states.

    On each path the outcomes that lose mass share it out among those that gain. Under the paper's
    cost no way is cheaper. The radius is infinite if this takes a forbidden move.
    """
    scenarios, outcomes = problem.scenarios, coupling.outcomes
    assert scenarios.law is not None
    laws = scenarios.law @ (problem.states == outcomes)
    laws = np.broadcast_to(laws, (scenarios.n_paths, len(outcomes)))
    costs = problem.move_cost(outcomes[:, None, None], outcomes[:, None])
    forbidden, radius = np.isinf(costs), 0.0
    costs[forbidden] = 0
    for rows in blocks(*coupling.plan.shape):
        paths = coupling.paths[rows]
        change = coupling.plan[rows] - scenarios.path_weights[paths, None] * laws[paths]
        lost, gained = np.maximum(-change, 0), np.maximum(change, 0)
        moves = lost.T @ (gained / gained.sum(axis=1, keepdims=True).clip(1e-300))
        radius += math.inf if moves[forbidden].any() else float((moves * costs).sum())
    return radius
