"""Glasserman and Yang: couple the paths with the default states, and keep both marginals."""

import math

import numpy as np
from scipy.special import logsumexp

from dro_xva.calibration.matching import optimal_coupling
from formulations.arrays import Floats, finite_number
from formulations.errors import SolverError
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.problem import Reference
from formulations.model.scenarios import Scenarios

_LP_BELOW = 1e-7  # of the payoffs' range: a smaller penalty is lost in rounding, and is the LP
_MARGINAL_ERROR = 1e-8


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
        plan = _tempered(gains / width, weights, law, penalty / width)
    return reference.measure.sign * float((plan * payoffs).sum()) + 0.0


def _payoffs(reference: Reference) -> tuple[Floats, Floats, Floats]:
    """The payoff of each path in each outcome, with the weights of both."""
    measure, dates, law = reference.measure, reference.n_dates, reference.outcome_law
    outcomes, first = np.unique(measure.outcome(reference.states, dates), return_index=True)
    roles = measure.roles(reference.states[first[law[outcomes] > 0]], dates)
    paths = np.flatnonzero(reference.scenarios.path_weights)
    amounts = reference.path_amounts(paths)
    payoffs = np.zeros((len(paths), len(roles)))
    for role, functions in enumerate(measure.by_role):
        for function in functions:
            payoffs += function(amounts) @ (roles == role).T
    return payoffs, reference.scenarios.path_weights[paths], law[law > 0]


def _tempered(gains: Floats, weights: Floats, law: Floats, penalty: float) -> Floats:
    """Sinkhorn's fixed point, by Newton's method on the outcomes' prices as the penalty falls."""
    prices, level = np.zeros(len(law)), max(penalty, 1.0)

    def shares_at(prices: Floats) -> Floats:
        scores = (gains - prices) / level + np.log(law)
        shares: Floats = np.exp(scores - logsumexp(scores, axis=1, keepdims=True))
        return shares

    shares, damping = shares_at(prices), 1e-3
    for _ in range(3000):
        marginal = weights @ shares
        excess = marginal - law
        if np.abs(excess).sum() <= (_MARGINAL_ERROR if level == penalty else 1e-6):
            if level == penalty:
                return weights[:, None] * shares
            level = max(level / 3, penalty)
            shares, damping = shares_at(prices), 1e-3
            continue
        bend = np.diag(marginal + damping * law) - (shares.T * weights) @ shares
        step = level * np.linalg.solve(bend, excess)
        trial = shares_at(prices + step)
        # The dual is convex, so a step at whose end it still falls, or hardly rises, is a descent.
        if (weights @ trial - law) @ step >= -0.3 * excess @ step:
            prices, shares, damping = prices + step, trial, max(damping / 5, 1e-12)
        else:
            damping *= 10
    raise SolverError(f"the tempered coupling did not converge at a relative penalty of {level:g}")
