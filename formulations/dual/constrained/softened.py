"""The dual with its maximum softened, as a function of all the multipliers.

The multipliers are one vector: α, then λ for each outcome, then μ and ν for each date. Only those
marked `active` are free; the rest stay 0. The gradient is the slack of each constraint under the
softmax weights, which are therefore a feasible plan at the minimum.
"""

from dataclasses import dataclass

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks, read_only
from formulations.dual.constrained import kernel
from formulations.dual.constrained.kernel import FORBIDDEN, Prices, Tables, Work
from formulations.dual.threads import for_blocks
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.costs.squared import Squared
from formulations.model.problem import Problem, mass_by


@dataclass(frozen=True, eq=False)
class Iterate:
    """The dual at some multipliers. `hard`, without the softening, is an upper bound."""

    multipliers: Floats
    prices: Prices
    soft: float
    hard: float
    payoff: float
    slack: Floats
    sums: Floats
    choices: Integers
    spreads: Floats


class SoftenedDual:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        scenarios, dates, shift = problem.scenarios, problem.n_dates, problem.cost.shift
        bilateral = len(problem.measure.state_names) > 1
        outcomes = len(problem.outcome_law)
        self.outcome_of = np.append(np.arange(outcomes), np.arange(1, 1 + dates * bilateral))
        origins, origin_of = np.unique(problem.states, axis=0, return_inverse=True)
        costs, self.targets = problem.routes(origins)
        self.allowed: Flags = np.logical_or.reduce(np.isfinite(costs))
        centre = np.sum(problem.side_means(), axis=0)
        weights = scenarios.path_weights
        self.variances = np.zeros(dates)
        for rows in blocks(scenarios.n_paths, dates):
            self.variances += weights[rows] @ np.square(problem.path_amounts(rows) - centre)
        self.tables = Tables(
            read_only(scenarios.values),
            read_only(weights),
            *problem.factors,
            read_only(
                np.ones((1, 1)) if scenarios.law is None else np.ascontiguousarray(scenarios.law)
            ),
            origin_of.ravel(),
            np.ascontiguousarray(np.minimum(costs, FORBIDDEN)[:, self.outcome_of]),
            problem.side,
            1 / shift.reach(dates) if isinstance(shift, Squared) else np.ones(dates),
            centre,
            scenarios.law is None,
            problem.measure.is_funding,
            2 + bilateral,
        )

        self.law = slice(1, 1 + outcomes)
        self.mean = slice(self.law.stop, self.law.stop + dates)
        self.square = slice(self.mean.stop, self.mean.stop + dates)
        self.active = np.zeros(self.square.stop, dtype=bool)
        self.active[0] = True
        if LAW in problem.keep:
            self.active[self.law] = problem.outcome_law > 0
        for name, part in ((MEAN, self.mean), (VARIANCE, self.square)):
            self.active[part] = ~problem.pinned & (name in problem.keep)

    def work(self) -> Work:
        dates, moves = self.problem.n_dates, len(self.outcome_of)
        by_variant, by_move = np.zeros((4, 3, dates)), np.zeros((4, moves))
        return Work(
            np.zeros(dates),
            *by_variant,
            *by_move[:3],
            np.zeros(4),
            np.zeros((9, dates)),
            by_move[3],
        )  # type: ignore[call-arg]

    def at(self, multipliers: Floats, temperature: float, radius: float) -> Iterate:
        problem, tables, scenarios = self.problem, self.tables, self.problem.scenarios
        price, law, square = float(multipliers[0]), multipliers[self.law], multipliers[self.square]
        reach = np.where(problem.pinned, 0.0, 0.5 / (square + price * tables.date_weights))
        prices = Prices(
            price, temperature, law[self.outcome_of], multipliers[self.mean], square, reach
        )
        choices, spreads = np.zeros(scenarios.n_atoms, np.int64), np.empty(scenarios.n_atoms)

        def add(rows: slice) -> Work:
            work = self.work()
            kernel.accumulate(tables, prices, work, rows.start, rows.stop, choices, spreads)
            return work

        width = len(self.outcome_of) * (1 + scenarios.atoms_per_path // 4)
        total, *others = for_blocks(add, scenarios.n_paths, width)
        for work in others:
            for name in ("totals", "sums", "reached"):
                getattr(total, name)[:] += getattr(work, name)
        totals, sums = total.totals, total.sums
        slack = np.concatenate(
            [
                [radius - totals[kernel.MOVE_COST] - tables.date_weights @ sums[kernel.SQUARE]],
                problem.outcome_law - mass_by(self.outcome_of, total.reached, 0),
                -sums[kernel.SHIFT],
                -sums[kernel.RISE],
            ]
        )
        fixed = price * radius + law @ problem.outcome_law
        soft, hard = (float(fixed + totals[row]) for row in (kernel.SOFT, kernel.HARD))
        payoff, slack = float(totals[kernel.PAYOFF]), slack * self.active
        return Iterate(multipliers, prices, soft, hard, payoff, slack, sums, choices, spreads)

    def describe(
        self, point: Iterate, atoms: Integers, switches: bool
    ) -> tuple[Integers, Floats, Floats]:
        """`kernel.describe` for some atoms: the row of each, and the two tables."""
        rows, by_move = np.empty_like(atoms), np.empty((3, len(atoms), len(self.outcome_of)))
        by_switch = np.empty((len(atoms), 2 * (len(self.allowed) - 1) * switches))
        kernel.describe(self.tables, point.prices, self.work(), atoms, rows, by_move, by_switch)
        return rows, by_move[:, : rows[-1] + 1], by_switch[: rows[-1] + 1]
