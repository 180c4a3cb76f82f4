"""What a user would pick instead, on the same problems. Each returns the robust value."""

from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize_scalar

from dro_xva import ConeProgram, TransportCost, robust_xva
from formulations.arrays import Floats
from formulations.model.scenarios import Scenarios


def _moves(scenarios: Scenarios, measure: str) -> tuple[Floats, Floats, Floats]:
    """For `cva` or `fva`: the amounts, each state's paying dates, and each atom's move counts."""
    dates = scenarios.n_dates
    states = np.arange(dates + 1)
    if measure == "fva":
        own = scenarios.survival[:, None]
        return scenarios.amounts, np.tri(dates + 1, dates, -1), np.abs(states - own)
    own = scenarios.counterparty_default[:, None]
    counts = (states != own) * (1.0 * (states > 0) + (own > 0))
    return np.maximum(scenarios.amounts, 0), np.eye(dates + 1, dates, -1), counts


def with_scipy(scenarios: Scenarios, measure: str, radius: float, cost: TransportCost) -> float:
    """The same dual in plain numpy, with a general scalar minimiser."""
    amounts, paying, counts = _moves(scenarios, measure)
    payoffs, shifted, charges = amounts @ paying.T, paying.sum(axis=1) / 4, cost.scale * counts

    def dual(log_multiplier: float) -> float:
        multiplier = np.exp(log_multiplier)
        best = (payoffs + shifted / multiplier - multiplier * charges).max(axis=1)
        return multiplier * radius + best.mean()

    return minimize_scalar(dual, bounds=(-12, 12), options={"xatol": 1e-9}).fun


def with_cone(scenarios: Scenarios, measure: str, radius: float, cost: TransportCost) -> float:
    return robust_xva(scenarios, measure, radius, cost, method=ConeProgram("CLARABEL")).value


def with_rsome(scenarios: Scenarios, measure: str, radius: float, cost: TransportCost) -> float:
    """An event for each atom and target state, whose probabilities sum to the atom's weight."""
    import ecos
    from rsome import E, dro, eco_solver, sumsqr

    amounts, paying, counts = _moves(scenarios, measure)
    paths, states = counts.shape
    model = dro.Model(paths * states)
    moved, payoff, spent = model.rvar(scenarios.n_dates), model.rvar(), model.rvar()
    ball = model.ambiguity()
    for event, (path, state) in enumerate(np.ndindex(paths, states)):
        ball[event].suppset(
            sumsqr(moved - amounts[path]) <= spent - cost.scale * counts[path, state],
            payoff == paying[state] @ moved,
            *[moved >= 0] * (measure == "cva"),
        )
    ball.exptset(E(spent) <= radius)
    ball.probset(np.kron(np.eye(paths), np.ones(states)) @ model.p == 1 / paths)
    nothing = model.dvar()
    model.minsup(E(1.0 * nothing + payoff), ball)
    model.st(nothing == 0)
    with patch("ecos.solve", partial(ecos.solve, verbose=False)):  # RSOME has no switch for it
        model.solve(eco_solver, display=False)
    return model.get()
