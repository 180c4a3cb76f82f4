"""The problem as the checker reads it: its floats are exact, and its weights sum to exactly 1."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks
from formulations.model.constraints import MEAN, VARIANCE, Expectation
from formulations.model.costs import Frozen
from formulations.model.measure_base import EVENT, ByRole
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem
from validation.checker.arithmetic import Interval, joined
from validation.checker.costs import cost_of
from validation.checker.defaults import default_moves_of

BLOCK_CELLS = 1 << 15  # an interval's temporaries then stay in the cache
LEEWAY = 1e-9  # of an expectation's gross payments: the least room that a limit leaves

Terms = Sequence[tuple[Interval | float, PiecewiseLinear]]  # Σ coefficient × function


class Piece(NamedTuple):
    """From `start` to `end`, on each date, a function is `level` + `slope`·(u − `anchor`)."""

    start: Floats
    end: Floats
    anchor: Floats
    level: Interval
    slope: Interval


class Atoms(NamedTuple):
    """Some paths, their amounts, and their atoms' weights and rows of the problem's `states`."""

    paths: Integers
    amounts: Interval
    weights: Interval
    states: Integers


class Limits(NamedTuple):
    """How far an expectation may rise (1) or fall (−1) from the `reference`'s, where limited."""

    by_role: ByRole
    reference: Interval
    gross: Interval
    rooms: dict[int, Interval]


class Statement:
    def __init__(self, problem: Problem, exact: bool = False) -> None:
        self.problem, self.number = problem, partial(Interval.of, exact=exact)
        scenarios, measure, dates = problem.scenarios, problem.measure, problem.n_dates
        self.cost = cost_of(problem.cost.shift, self.number)
        self.moves = default_moves_of(problem, self.number)
        weights = self.number(scenarios.path_weights)
        law = self.number([[1.0]] if scenarios.law is None else scenarios.law)
        self.path_weights, self.law = weights / weights.sum(), law / law.sum(1)[:, None]
        self.endings = measure.ending(problem.states, dates)
        self.outcome_of = measure.outcome(measure.ending_states(dates), dates)
        self.by_role = measure.by_role

    def amounts(self, paths: Integers) -> Interval:
        values = self.problem.scenarios.values[paths]
        return self.number(values) * np.where(values > 0, *self.problem.factors)

    def atoms(self) -> Iterator[Atoms]:
        """The paths that have weight, a block at a time."""
        scenarios = self.problem.scenarios
        paths, per_path = np.flatnonzero(scenarios.path_weights), scenarios.atoms_per_path
        for block in blocks(len(paths), max(per_path, scenarios.n_dates), BLOCK_CELLS):
            rows = paths[block]
            weights = self.path_weights[rows, None] * self.law[rows % len(self.law.low)]
            states = rows[:, None] if scenarios.law is None else np.arange(per_path)[None]
            yield Atoms(rows, self.amounts(rows), weights, states)

    def atom_weights(self, atoms: Integers) -> Interval:
        paths, columns = np.divmod(atoms, self.problem.scenarios.atoms_per_path)
        return self.path_weights[paths] * self.law[paths % len(self.law.low), columns]

    def by_ending(self, masses: Interval, rows: Integers, endings: Integers) -> Interval:
        """The masses, summed for each row and ending."""
        count, width = int(rows.max()) + 1, len(self.outcome_of)
        sums = masses.apply(np.ravel).sum_by((rows * width + endings).ravel(), count * width)
        return sums.apply(lambda end: end.reshape(count, width))

    def ending_law(self, paths: Integers) -> Interval:
        """The probability of each ending, for each of `paths` or for all of them."""
        law = self.law[paths] if len(self.law.low) > 1 else self.law
        endings = self.endings
        if self.problem.scenarios.law is None:
            law, endings = self.number(np.ones((len(paths), 1))), endings[paths, None]
        return self.by_ending(law, np.arange(len(law.low))[:, None], endings)

    def role_masses(self, by_ending: Interval) -> list[Interval]:
        """For each role: how much of each row's mass has that role on each date."""
        dates = self.problem.n_dates
        events = [by_ending[:, at : at + dates] for at in range(1, len(self.outcome_of), dates)]
        ended = sum(events[1:], events[0])
        return [by_ending[:, :1] + ended.sum_after(), ended.sum_before(), *events]

    def ending_sums(self, by_role: Sequence[Interval]) -> Interval:
        """For each row and ending: the sum, over the dates, of the term of each date's role."""
        before, after = by_role[:EVENT]
        others = before.sum_before() + after.sum_after()
        return joined([before.sum(1)[:, None], *(others + event for event in by_role[EVENT:])])

    def payoffs(self, by_role: ByRole, amounts: Interval) -> Interval:
        """For each row of amounts and each ending."""
        zero = amounts.like(np.zeros(amounts.low.shape))
        paid = [sum((value_of(each, amounts) for each in role), zero) for role in by_role]
        return self.ending_sums(paid)

    def expected(self, by_role: ByRole) -> tuple[Interval, Interval]:
        """The reference's expected sum of the payments, and of their sizes."""
        net = gross = self.number(0)
        for rows, amounts, _, _ in self.atoms():
            weights, laws = self.path_weights[rows], self.role_masses(self.ending_law(rows))
            for functions, chances in zip(by_role, laws, strict=True):
                for paid in (chances * value_of(function, amounts) for function in functions):
                    net += (weights * paid.sum(1)).sum()
                    gross += (weights * abs(paid).sum(1)).sum()
        return net, gross

    @cached_property
    def limits(self) -> dict[str, Limits]:
        """Floats keep no equality, so each limit lies at least the leeway from the reference."""
        limits = {}
        for kept in self.problem.keep:
            if isinstance(kept, Expectation):
                own, gross = self.expected(by_role := self.problem.bands[kept.name].by_role)
                rooms = {
                    sign: (sign * (limit - own)).maximum(gross * LEEWAY)
                    for sign, limit in ((1, kept.high), (-1, kept.low))
                    if np.isfinite(limit)
                }
                limits[kept.name] = Limits(by_role, own, gross, rooms)
        return limits

    @cached_property
    def outcome_law(self) -> Interval:
        law = self.number(np.zeros(self.outcome_of.max() + 1))
        for _, _, weights, states in self.atoms():
            outcomes = np.broadcast_to(self.outcome_of[self.endings[states]], weights.low.shape)
            law += weights.apply(np.ravel).sum_by(outcomes.ravel(), len(law.low))
        return law

    @cached_property
    def mean(self) -> Interval:
        parts = ((self.path_weights[rows, None] * x).sum(0) for rows, x, _, _ in self.atoms())
        return sum(parts, self.number(0))

    @cached_property
    def variance(self) -> Interval:
        centred = ((self.path_weights[rows, None], x - self.mean) for rows, x, _, _ in self.atoms())
        return sum(((weights * x * x).sum(0) for weights, x in centred), self.number(0))

    @cached_property
    def pinned(self) -> Flags:
        """No distribution in the ball shifts these dates, so no move that does need be tried.

        Amounts that are all on their bound cannot leave it and keep their mean, and amounts that
        are all equal cannot part and keep their variance.
        """
        problem = self.problem
        pinned = np.full(problem.n_dates, type(problem.cost.shift) is Frozen)
        if MEAN in problem.keep:
            values = problem.scenarios.values[problem.scenarios.path_weights > 0]
            used = values * (np.where(values > 0, *problem.factors) != 0)
            pinned |= (problem.side != 0) & ~used.any(axis=0)
            pinned |= (VARIANCE in problem.keep) & (used == used[0]).all(axis=0)
        return pinned

    def pieces(self, terms: Terms) -> list[Piece]:
        """The terms' sum, between the knots of them all, within the amounts' bounds."""
        dates, (least, greatest) = self.problem.n_dates, self.problem.bounds
        knots = [np.broadcast_to(f.knots, (dates, f.knots.shape[1])) for _, f in terms]
        edges = np.unique(np.column_stack([least, greatest, *knots]).T, axis=0)
        edges = np.unique(np.sort(edges, axis=0).clip(least, greatest), axis=0)
        pieces = []
        for start, end in itertools.pairwise(edges):
            anchor = np.clip(0, start, end)
            level = slope = self.number(np.zeros(dates))
            for coefficient, function in terms:
                passed = (function.knots <= start[:, None]).sum(axis=1)
                own = function.slopes[np.arange(dates) % len(function.slopes), passed]
                slope = slope + self.number(own) * coefficient
                level = level + value_of(function, self.number(anchor)) * coefficient
            pieces.append(Piece(start, end, anchor, level, slope))
        return pieces


def value_of(function: PiecewiseLinear, amounts: Interval) -> Interval:
    """The value at 0, and each piece's slope over the part of it between 0 and the amount."""
    edges = np.pad(function.knots, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf)).T
    value = amounts.like(np.broadcast_to(function.at_zero, np.shape(amounts.low)[-1:]))
    for (start, end), slope in zip(itertools.pairwise(edges), function.slopes.T, strict=True):
        if slope.any():
            value = value + (amounts.clip(start, end) - np.clip(0, start, end)) * slope
    return value
