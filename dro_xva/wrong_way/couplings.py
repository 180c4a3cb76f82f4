"""Glasserman and Yang: couple the paths with the default states, and keep both marginals."""

import math

import numpy as np

from dro_xva.calibration.matching import optimal_coupling
from formulations.arrays import Floats, finite_number
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.problem import Reference
from formulations.model.scenarios import Scenarios
from formulations.room import require_memory

_LP_BELOW = 1e-7  # of the payoffs' range: a smaller penalty is lost in rounding, and is the LP


def coupling_value(
    scenarios: Scenarios, measure: str | Measure, penalty: float = 0.0, *, best: bool = False
) -> float:
    """The adjustment under the worst coupling, or with `best` the most favourable one.

    The coupling maximises the expected payoff less `penalty` × its relative entropy.
    The penalty is an amount: 0 gives the transport LP, and infinity gives independence.
    """
    penalty = penalty if penalty == math.inf else finite_number(penalty, "penalty")
    reference = Reference(scenarios, measure_named(measure))
    payoffs, weights, law = _payoffs(reference)
    gains, width = -payoffs if best else payoffs, np.ptp(payoffs)
    if penalty * _LP_BELOW**2 >= width:
        plan = np.outer(weights, law)
    elif penalty < _LP_BELOW * width:
        plan = optimal_coupling(weights, law, -gains)
    else:
        from formulations.reserve.coupling import chances, worst_coupling  # this loads numba

        tempered = worst_coupling(gains, weights, law, math.inf, penalty)
        plan = weights[:, None] * chances(gains, law, tempered)
    return reference.measure.sign * float((plan * payoffs).sum()) + 0.0


def _payoffs(reference: Reference) -> tuple[Floats, Floats, Floats]:
    """The payoff of each path in each outcome, with the weights of both."""
    measure, dates, law = reference.measure, reference.n_dates, reference.outcome_law
    outcomes, first = np.unique(measure.outcome(reference.states, dates), return_index=True)
    roles = measure.roles(reference.states[first[law[outcomes] > 0]], dates)
    paths = np.flatnonzero(reference.scenarios.path_weights)
    amounts = reference.path_amounts(paths)
    # The payoffs, a plan, and their product.
    table = f"coupling {len(paths):,} paths with {len(roles):,} outcomes"
    require_memory(24 * len(paths) * len(roles), table, "use fewer paths or dates")
    payoffs = np.zeros((len(paths), len(roles)))
    for role, functions in enumerate(measure.by_role):
        for function in functions:
            payoffs += function(amounts) @ (roles == role).T
    return payoffs, reference.scenarios.path_weights[paths], law[law > 0]
