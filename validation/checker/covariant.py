"""The Mahalanobis cost where no bound on the amounts binds, in time that is linear in the moves.

Let p mark the dates that an ending pays, and q = pᵀΣp. By Cauchy and Schwarz a shift that raises
their sum by t·q costs at least t²·q, and the shift t·Σp costs just that. Leaving out the bounds can
only raise the upper bound. A plan must keep them, so Σp may lower no date that has one.
"""

from typing import Self

import numpy as np

from formulations.arrays import Integers, blocks
from formulations.model.measure_base import EVENT
from formulations.model.worst_case import CovariantShifts, WorstCase
from validation.checker.arithmetic import Interval
from validation.checker.coupled import Coupled
from validation.checker.statement import BLOCK_CELLS, Statement, value_of


class Columns:
    """`sums` has q for each ending."""

    def __init__(self, statement: Statement, covariance: Interval) -> None:
        self.statement, dates = statement, statement.problem.n_dates
        self.variances = added = covariance.apply(np.diagonal)
        if statement.problem.measure.is_funding:
            added += 2 * covariance.where(np.tri(dates, k=-1, dtype=bool), 0).sum(1)
        self.sums = statement.ending_sums([added[None] * bool(it) for it in statement.by_role])[0]

    @classmethod
    def of(cls, statement: Statement) -> Self | None:
        """None unless nothing is kept, and every Σp surely keeps the amounts' bounds."""
        problem = statement.problem
        if not isinstance(statement.cost, Coupled) or problem.keep or (problem.side < 0).any():
            return None
        rises = covariance = statement.number(statement.cost.covariance)
        if problem.measure.is_funding:
            rises += covariance.sum_before()
        return cls(statement, covariance) if (rises.low[problem.side > 0] >= 0).all() else None

    def priced(
        self, plan: WorstCase, masses: Interval, endings: Integers
    ) -> tuple[Interval, Interval]:
        """What a plan of covariant shifts, with no negative level, pays; and what they cost."""
        statement, problem = self.statement, self.statement.problem
        assert isinstance(plan.rule, CovariantShifts)
        paths = plan.source // problem.scenarios.atoms_per_path
        order = np.argsort(paths, kind="stable")
        firsts = np.append(np.flatnonzero(np.diff(paths[order], prepend=-1)), len(order))
        paid = cost = statement.number(0)
        for block in blocks(len(firsts) - 1, problem.n_dates, BLOCK_CELLS):
            moves = order[firsts[block.start] : firsts[block.stop]]
            own, rows = np.unique(paths[moves], return_inverse=True)
            x, ended, levels = statement.amounts(own), endings[moves], plan.rule.levels[moves]
            rises = self.sums[ended] * levels
            cost += (masses[moves] * rises * levels).sum()
            paid += (masses[moves] * self._payoffs(x, rows, ended, rises)).sum()
        return paid, cost

    def _payoffs(self, x: Interval, rows: Integers, endings: Integers, rises: Interval) -> Interval:
        """Funding pays a plain sum, and credit pays on the date of its event alone."""
        statement = self.statement
        if statement.problem.measure.is_funding:
            return statement.payoffs(statement.by_role, x)[rows, endings] + rises
        event, date = np.divmod(endings - 1, statement.problem.n_dates)
        amounts, paid = x[rows, date] + rises, x.like(np.zeros(len(rows)))
        for role, functions in enumerate(statement.by_role[EVENT:]):
            for function in functions:
                paid += value_of(function, amounts).where(event == role, 0)
        return paid
