"""Two bounds on the largest expected payoff, from the definitions alone.

Upper: for any α ≥ 0, no distribution in the ball beats α·δ + Σ w_i·Ψ_α(i), where Ψ_α(i) is the
most of payoff − α·cost over all moves of atom i. Each kept quantity adds its multiplier times its
reference value, and is charged at that price inside Ψ.

Lower: the expected payoff of any plan that is feasible.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from formulations.arrays import Floats, blocks
from formulations.constraints import LAW, MEAN, VARIANCE
from formulations.costs import Frozen
from formulations.problem import Problem
from formulations.worst_case import WorstCase
from validation.checker.arithmetic import Convert, Numbers, floats, rounded
from validation.checker.costs import Coupled, cost_of


class Prices(NamedTuple):
    radius: Numbers  # α
    law: Numbers  # of each outcome
    mean: Numbers  # of each date
    square: Numbers  # of each date; never negative


class PlanSums(NamedTuple):
    """A plan's expected payoff and cost, and its largest relative breach of each rule."""

    payoff: Numbers
    cost: Numbers
    breaches: dict[str, float]


class Bounds:
    """The sums of one problem, in the arithmetic of `number`."""

    def __init__(self, problem: Problem, number: Convert = floats) -> None:
        self.problem, self.number = problem, number
        scenarios, measure, dates = problem.scenarios, problem.measure, problem.n_dates
        self.cost = cost_of(problem.cost.shift, number)
        self.path_weights = _normalised(number(scenarios.path_weights))
        self.law = _normalised(number([[1.0]] if scenarios.law is None else scenarios.law))

        states = measure.all_states(dates)
        _, first = np.unique(measure.outcome(states, dates), return_index=True)
        self.pays_positive, self.pays_negative = measure.paying(states[first], dates)

        zero = number(np.zeros(dates))
        self.baseline, self.mean, self.square = number(0.0), zero, zero
        self.outcome_law = number(np.zeros(len(first)))
        least, greatest = np.full(dates, np.inf), np.full(dates, -np.inf)
        for rows, x, weights, states_of_atoms in self._path_blocks():
            outcomes = measure.outcome(
                problem.states[states_of_atoms].reshape(-1, states.shape[1]), dates
            )
            outcomes = np.broadcast_to(outcomes.reshape(states_of_atoms.shape), weights.shape)
            paid = self._by_outcome(0 * x, np.maximum(x, 0), np.minimum(x, 0), x)
            self.baseline += (weights * np.take_along_axis(paid, outcomes, axis=1)).sum()
            np.add.at(self.outcome_law, outcomes, weights)
            if MEAN in problem.keep:
                self.mean = self.mean + self.path_weights[rows] @ x
                self.square = self.square + self.path_weights[rows] @ (x * x)
                least, greatest = (
                    np.minimum(least, x.min(axis=0)),
                    np.maximum(greatest, x.max(axis=0)),
                )

        # No feasible distribution shifts these dates, so no move has to be tried that does.
        self.pinned = np.full(dates, type(problem.cost.shift) is Frozen)
        if MEAN in problem.keep:
            constant = least == greatest
            at_bound = (least == 0) & (problem.side != 0)
            self.pinned |= constant & (at_bound | (VARIANCE in problem.keep))

    def prices(self, multiplier: float, others: Mapping[str, Floats]) -> Prices:
        sizes = {LAW: len(self.outcome_law), MEAN: len(self.mean), VARIANCE: len(self.mean)}
        kept = (
            others[name] if name in self.problem.keep else np.zeros(n) for name, n in sizes.items()
        )
        return Prices(self.number(multiplier), *map(self.number, kept))

    def upper(self, radius: float, prices: Prices) -> Numbers:
        total = prices.radius * self.number(radius) + prices.law @ self.outcome_law
        total += prices.mean @ self.mean + prices.square @ self.square
        for _, weights, psi in self.psi(prices):
            total += (weights * np.where(weights > 0, psi, 0)).sum()
        return total

    def psi(self, prices: Prices) -> Iterator[tuple[Numbers, Numbers, Numbers]]:
        """For blocks of paths: their numbers, and their atoms' weights and Ψ as paths × states."""
        origins, origin_of = np.unique(self.problem.states, axis=0, return_inverse=True)
        routes = self.problem.routes(origins)[0]
        allowed = np.isfinite(routes)
        charges = prices.radius * self.number(np.where(allowed, routes, 0)) + prices.law
        charges = np.where(allowed, charges, np.inf)
        for rows, x, weights, states_of_atoms in self._path_blocks():
            origin = origin_of.ravel()[states_of_atoms]
            gains, endless = self._gains(x, prices)
            psi = (gains[:, None] - charges[origin]).max(axis=-1)
            yield rows, weights, np.where((allowed & endless).any(axis=1)[origin], np.inf, psi)

    def _gains(self, x: Numbers, prices: Prices) -> tuple[Numbers, Numbers]:
        """The best that shifts can do for each path and outcome, and where that has no limit."""
        if isinstance(self.cost, Coupled) and prices.radius > 0:
            return self._coupled_gains(self.cost, x, prices), np.zeros(len(self.outcome_law), bool)
        side, gain, endless = self.problem.side, {}, {}
        for sign in (1, -1):
            for paid in (0, 1):
                slope = paid - prices.mean
                terms = (sign, slope, prices.square, prices.radius)
                best = np.where(
                    self.pinned, (slope - prices.square * x) * x, self.cost.best(x, *terms)
                )
                possible = (side != -sign) & ~(self.pinned & (sign * x < 0))
                gain[sign, paid] = np.where(possible, best, -np.inf)
                endless[sign, paid] = self.cost.endless(*terms) & (side != -sign) & ~self.pinned
        kinds = [(0, 0), (1, 0), (0, 1), (1, 1)]  # whether u⁺ is paid, and whether u⁻ is
        gains = self._by_outcome(*(np.maximum(gain[1, up], gain[-1, down]) for up, down in kinds))
        rising = np.where(self.pays_positive, endless[1, 1], endless[1, 0])
        falling = np.where(self.pays_negative, endless[-1, 1], endless[-1, 0])
        return gains, (rising | falling).any(axis=1)

    def _coupled_gains(self, cost: Coupled, x: Numbers, prices: Prices) -> Numbers:
        """The payoff is linear once the date that pays only one sign has been given a sign."""
        kink, shape = self.pays_positive != self.pays_negative, (len(x), *self.pays_positive.shape)
        x = np.broadcast_to(x[:, None], shape).reshape(-1, shape[2])
        gains = np.full(len(x), -np.inf)
        for sign, paid in ((1, self.pays_positive), (-1, self.pays_negative))[: 1 + kink.any()]:
            side = np.tile(np.where(kink, sign, self.problem.side), (shape[0], 1))
            slope = np.tile(paid - prices.mean, (shape[0], 1))
            best = cost.best_total(x, side, slope, prices.square, prices.radius, ~self.pinned)
            possible = ~(self.pinned & (side * x < 0)).any(axis=1)
            gains = np.maximum(gains, np.where(possible, best, -np.inf))
        return gains.reshape(shape[:2])

    def _by_outcome(self, unpaid: Numbers, up: Numbers, down: Numbers, both: Numbers) -> Numbers:
        """Sum each path over its dates, taking on each date the term that an outcome pays there."""
        above, below = self.pays_positive, self.pays_negative
        total = unpaid.sum(axis=1)[:, None] + np.zeros(len(above), dtype=int)
        for term, dates in ((up, above & ~below), (down, below & ~above), (both, above & below)):
            if dates.any():
                total = total + (term - unpaid) @ dates.T.astype(term.dtype)
        return total

    def plan_sums(self, plan: WorstCase) -> PlanSums:
        """Rounding goes first: masses are scaled to their atoms', and amounts kept in bounds."""
        problem, number, dates = self.problem, self.number, self.problem.n_dates
        marginals = (self.path_weights[:, None] * self.law).ravel()
        given = 0 * marginals
        np.add.at(given, plan.source, number(plan.weights))
        weights = number(plan.weights) * (marginals / np.where(given > 0, given, 1))[plan.source]
        moves = problem.move_cost(problem.atom_states(plan.source), plan.states)
        breaches = {
            "a weight is negative": float((plan.weights < 0).any()),
            "an atom's mass is not its weight": _worst(abs(given - marginals), marginals + given),
            "a default move is forbidden": float(np.isinf(moves[plan.weights > 0]).any()),
        }
        payoff, cost = number(0.0), weights @ number(np.where(np.isinf(moves), 0, moves))
        mean, square, outside = 0 * self.mean, 0 * self.mean, 0.0
        for rows in plan.blocks():
            x = self._amounts(plan.source[rows] // problem.scenarios.atoms_per_path)
            shifts = number(plan.shifts(rows))
            wrong = self.pinned & (shifts != 0) | (problem.side.astype(int) * (x + shifts) < 0)
            if wrong.any():
                allowed = np.where(wrong, np.where(self.pinned, 0, -x), shifts)
                outside = max(outside, _worst(abs(allowed - shifts)[wrong], abs(x[wrong])))
                shifts = allowed
            u = x + shifts
            positive, negative = problem.measure.paying(plan.states[rows], dates)
            payoff += weights[rows] @ np.where(np.where(u > 0, positive, negative), u, 0).sum(
                axis=1
            )
            cost += weights[rows] @ self.cost.total(shifts)
            if MEAN in problem.keep:
                mean, square = mean + weights[rows] @ u, square + weights[rows] @ (u * u)
        breaches["an amount leaves its bounds"] = outside

        if LAW in problem.keep:
            law = 0 * self.outcome_law
            np.add.at(law, problem.measure.outcome(plan.states, dates), weights)
            breaches["the default law is not kept"] = float(abs(law - self.outcome_law).sum())
        size = rounded(self.square.sum()) / dates or 1.0
        if MEAN in problem.keep:
            breaches["a mean is not kept"] = _worst(abs(mean - self.mean), size**0.5)
        if VARIANCE in problem.keep:
            breaches["a variance rises"] = _worst(square - self.square, size)
        return PlanSums(payoff, cost, breaches)

    def _amounts(self, paths: Numbers) -> Numbers:
        values = self.number(self.problem.scenarios.values[paths])
        positive, negative = map(self.number, self.problem.factors)
        return values * np.where(values > 0, positive, negative)

    def _path_blocks(self) -> Iterator[tuple[Numbers, Numbers, Numbers, Numbers]]:
        """Paths with weight, their amounts, and their atoms' weights and rows of `states`."""
        paths, per_path = np.flatnonzero(self.path_weights), self.law.shape[1]
        for block in blocks(len(paths), per_path * len(self.pays_positive), 1 << 20):
            rows = paths[block]
            weights = self.path_weights[rows, None] * self.law[rows % len(self.law)]
            sampled = self.problem.scenarios.law is None
            states = rows[:, None] if sampled else np.arange(per_path)[None]
            yield rows, self._amounts(rows), weights, states


def _normalised(weights: Numbers) -> Numbers:
    return weights / weights.sum(axis=-1, keepdims=True)


def _worst(excess: Numbers, size: Numbers) -> float:
    """The largest of excess/size, where any excess over a size of 0 is infinite."""
    excess, size = (floats(np.clip(each, -1e300, 1e300)) for each in (excess, size))
    return float(np.max(np.where(excess > 0, excess / np.maximum(size, 1e-300), 0), initial=0.0))
