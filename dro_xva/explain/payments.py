"""What a worst case pays at default, and after maturity.

Every `price` asks for both, so the usual kind of plan is never made dense here.
"""

from typing import NamedTuple

import numpy as np

from formulations.arrays import Floats, blocks
from formulations.model.measure_base import AFTER, BEFORE, EVENT
from formulations.model.problem import Problem, Reference, mass_by
from formulations.model.worst_case import CovariantShifts, PayingDateShifts, WorstCase


class GivenDefault(NamedTuple):
    """By date: the probability of the measure's default, and the exposure times that probability.

    The exposure is the positive side, or for `dva` the negative one.
    """

    probabilities: Floats
    losses: Floats

    @property
    def by_date(self) -> Floats:
        """Expected exposure given default on the date; NaN where there is no default."""
        means = np.full(len(self.losses), np.nan)
        likely = self.probabilities > 1e-9 * self.probabilities.sum()
        means[likely] = self.losses[likely] / self.probabilities[likely]
        return means

    @property
    def mean(self) -> float:
        """Expected exposure given a default on any date."""
        return float(self.losses.sum() / total) if (total := self.probabilities.sum()) else np.nan


def market_given_default(reference: Reference) -> GivenDefault:
    weights, losses = reference.scenarios.path_weights, np.zeros(reference.n_dates)
    for rows in blocks(len(weights), reference.n_dates):
        exposures = _exposed(reference, reference.path_amounts(rows))
        losses += weights[rows] @ (reference.role_laws(rows)[EVENT] * exposures)
    return GivenDefault(reference.default_curve, losses)


def worst_given_default(plan: WorstCase) -> GivenDefault:
    problem, rule, dates = plan.problem, plan.rule, plan.problem.n_dates
    defaults = problem.measure.default_date(plan.states, dates)
    moves = np.flatnonzero(defaults)
    at, amounts = defaults[moves] - 1, np.empty(len(moves))
    if isinstance(rule, PayingDateShifts | CovariantShifts):
        values = problem.scenarios.values[
            plan.source[moves] // problem.scenarios.atoms_per_path, at
        ]
        amounts = values * np.where(values > 0, problem.factors[0][at], problem.factors[1][at])
        reach = rule.reach if isinstance(rule, PayingDateShifts) else _own_rises(problem)
        amounts += rule.levels[moves] * reach[at]  # a move that stops at 0 is cut off below
    else:
        for rows in blocks(len(moves), dates):
            amounts[rows] = np.take_along_axis(plan.amounts(moves[rows]), at[rows, None], 1)[:, 0]
    weights = plan.weights[moves]
    losses = weights * _exposed(problem, amounts)
    return GivenDefault(mass_by(at, weights, dates), mass_by(at, losses, dates))


def paid_after(plan: WorstCase, live: int) -> float:
    """The expected payoff on the dates after the first `live`, where the reference is 0."""
    problem, rule, dates = plan.problem, plan.rule, plan.problem.n_dates
    measure = problem.measure
    endings = measure.ending(plan.states, dates)
    roles = np.repeat(np.arange(len(measure.by_role))[:, None], dates, axis=1)
    positive, negative = (pays & (np.arange(dates) >= live) for pays in measure.paying_in(roles))
    if isinstance(rule, PayingDateShifts):
        rising = _by_ending(np.where(positive & (problem.side >= 0), rule.reach, 0.0))
        return float(np.sum(plan.weights * rising[endings] * rule.levels))  # BLAS is slower here
    if isinstance(rule, CovariantShifts) and (rule.levels >= 0).all():
        rises = rule.covariance(problem).diagonal() * positive
        if measure.is_funding:  # what each date adds to the block's sum over the late rows
            late = rule.covariance(problem) * positive[BEFORE]
            rises[BEFORE] += np.triu(late, 1).sum(axis=0) + np.tril(late, -1).sum(axis=1)
        return float(np.sum(plan.weights * _by_ending(rises)[endings] * rule.levels))
    moves, paid = np.flatnonzero(_by_ending(np.where(positive | negative, 1.0, 0))[endings]), 0.0
    for rows in blocks(len(moves), dates):
        some = moves[rows]
        payments = measure.payments(plan.amounts(some), plan.states[some])
        paid += float(plan.weights[some] @ payments[:, live:].sum(axis=1))
    return paid


def _own_rises(problem: Problem) -> Floats:
    """How far a covariant shift at level 1 raises each date, if the default falls on it."""
    covariance = CovariantShifts.covariance(problem)
    if problem.measure.is_funding:
        rises: Floats = np.tril(covariance, -1).sum(axis=1)
        return rises
    return covariance.diagonal()


def _by_ending(table: Floats) -> Floats:
    """For each ending: the sum over the dates, each in its role, of a table of roles × dates."""
    before = np.append(0.0, table[BEFORE].cumsum())
    after = np.append(table[AFTER, :0:-1].cumsum()[::-1], 0.0)
    return np.append(before[-1], before[:-1] + table[EVENT:] + after)


def _exposed(reference: Reference, amounts: Floats) -> Floats:
    return np.maximum(amounts, 0) if reference.measure.uses_positive else np.minimum(amounts, 0)
