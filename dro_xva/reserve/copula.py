"""What a correlation is worth in relative entropy: that of the ordered scenario copula."""

from typing import NamedTuple

import numpy as np

from dro_xva.inputs.curves import Curves
from formulations.arrays import Floats, blocks
from formulations.model.measure_base import BOTH, FIRM
from formulations.model.problem import Reference
from formulations.reserve.gains import order_by_value

_ROUNDING = 1e-14  # the entropy of a correlation of about 1e-7


class Copula(NamedTuple):
    """The relative entropy of (path, default date), and the expected payoff under the copula."""

    entropy: float
    value: float


def copula_of(reference: Reference, curves: Curves, correlation: float) -> Copula:
    """It ties the paths to the counterparty's date or, if only the firm counts, to the firm's.

    `curves` are on the reference's dates. Given that date, outcomes have the reference's law.
    """
    from dro_xva.wrong_way.survival import copula_survival  # this loads scipy

    scenarios, measure, dates = reference.scenarios, reference.measure, reference.n_dates
    of_firm, weights = measure.state_names == (FIRM,), scenarios.path_weights
    market = curves.firm_survival if of_firm else curves.counterparty_survival
    if market is None or correlation == 0:
        return Copula(0.0, float(weights @ reference.path_baselines()))
    sign, periods = -1 if of_firm else 1, np.diff(curves.times, prepend=0)
    scores = np.empty(len(weights))
    for rows in blocks(len(weights), dates):
        exposed = np.maximum(sign * scenarios.values[rows], 0) * periods
        scores[rows] = np.ascontiguousarray(exposed).sum(axis=1)
    order = order_by_value(scenarios.values, weights, curves.times)[::sign]
    order = order[np.argsort(scores[order], kind="stable")]
    survival = copula_survival(weights[order], market, correlation)

    own, other = _defaults(market), np.ones(dates)
    if measure.state_names == BOTH and curves.firm_survival is not None:
        other = curves.firm_survival
    # In a period in which the tied party defaults: that it is first, or that the other one is.
    first, *second = (role[0] for role in reference.role_laws()[2:4])
    ahead = np.maximum(sum(second) - _defaults(other)[:-1] * market, 0)
    shares = np.divide([first, ahead], own[:-1], out=np.zeros((2, dates)), where=own[:-1] > 0)
    entropy = value = 0.0
    for rows in blocks(len(order), dates):
        alive, paths = survival[rows], order[rows]
        chances = _defaults(alive)
        ratios = np.divide(chances, own, out=np.ones_like(chances), where=chances * own > 0)
        entropy += weights[paths] @ (chances * np.log(ratios) - chances + own).sum(axis=1)
        events = [chances[:, :-1] * shares[0]]
        if second:
            events.append(chances[:, :-1] * shares[1] + _defaults(other)[:-1] * alive)
        before, ended = alive * other, np.sum(events, axis=0)
        roles = zip(measure.by_role, [before, 1 - before - ended, *events], strict=False)
        amounts = reference.path_amounts(paths)
        for functions, chance in roles:
            value += sum(weights[paths] @ (chance * f(amounts)).sum(axis=1) for f in functions)
    return Copula(float(entropy) if entropy > _ROUNDING else 0.0, float(value))


def _defaults(survival: Floats) -> Floats:
    """The probability of a default in each period, and then of none."""
    defaults: Floats = -np.diff(survival, prepend=1.0, append=0.0)
    return defaults
