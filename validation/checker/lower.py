"""The lower bound: the expected payoff of a distribution that lies in the ball exactly.

A plan of floats keeps no equality exactly, so it is mended, and the mended plan is what is priced:

1. Each atom's masses are scaled to its weight, and amounts are held within their bounds. Where the
   dependence is kept, the mass of each shift of a path is spread over that path's default law.
2. Each date's amounts are moved to the kept mean, and drawn towards it to the kept variance.
3. The mass that an outcome has too much of changes its defaults, to those of outcomes that lack it.
4. As much of the reference is mixed in as brings the cost within the radius, and each
   expectation, as the steps before have left it, within its limits.

No step undoes an earlier one. `breaches` also names each rule that the plan misses by more than
rounding, but the bound does not rest on that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks
from formulations.model.constraints import DEPENDENCE, LAW, MEAN, VARIANCE
from formulations.model.piecewise import edges_of
from formulations.model.worst_case import CovariantShifts, WorstCase
from validation.checker.arithmetic import Interval, share_within
from validation.checker.coupled import Coupled
from validation.checker.covariant import Columns
from validation.checker.statement import BLOCK_CELLS, Statement, value_of

_OF_DEFAULTS = 1e-2  # however rare defaults are, a larger share of them is not rounding
_NEGLIGIBLE = 1e-300  # masses lose their digits below this
_LAST_BITS = 2.0**-48

Mend = Callable[[Interval, Interval], Interval]  # from amounts and their shifts, to other shifts
Shifts = Callable[[int], Floats]  # from a role, to the shifts of the dates that have it


@dataclass
class Sums:
    """What is `paid` under the measure and under each expectation, and what the plan costs.

    `drift` is the mean shift, and `spread` the rise in the square about the mean.
    """

    paid: list[Interval]
    cost: Interval
    drift: Interval
    spread: Interval


class Lower:
    def __init__(self, statement: Statement, plan: WorstCase, rounding: float) -> None:
        self.statement, self.plan, self.rounding = statement, plan, rounding
        self.breaches: set[str] = set()
        problem, number = statement.problem, statement.number
        measure, dates, atoms = problem.measure, problem.n_dates, problem.scenarios.n_atoms
        self._require("a weight is negative", plan.weights >= 0)
        self.plan = plan = plan.take(np.flatnonzero(plan.weights > 0))

        given = number(plan.weights).sum_by(plan.source, atoms)
        self.masses = (
            number(plan.weights) / given[plan.source] * statement.atom_weights(plan.source)
        )
        weights = problem.scenarios.weights
        near = abs(given.rough - weights) <= 2 * rounding * weights + _NEGLIGIBLE
        self._require("an atom's mass is not its weight", near)
        self.staying = ~given.nonzero.reshape(problem.scenarios.n_paths, -1)

        origins = problem.atom_states(plan.source)
        self.endings = measure.ending(plan.states, dates)
        moved = np.flatnonzero((origins != plan.states).any(axis=1))
        ends = (measure.default_indices(each[moved], dates) for each in (origins, plan.states))
        costs = statement.moves.cost(*ends)
        self._require("a default move is forbidden", allowed := costs.high < np.inf)
        self.move_cost = (self.masses[moved, None] * costs.where(allowed, 0)).sum()
        self.move_cost *= problem.cost.scale

        self.surplus = number(0)  # the mass that is in the wrong outcome
        if DEPENDENCE in problem.keep:  # which keeps the law too
            self._require("a default moves, but the dependence is kept", not len(moved))
        elif LAW in problem.keep:
            old, new = (measure.outcome(each[moved], dates) for each in (origins, plan.states))
            flows, count = self.masses[moved].where(old != new, 0), len(statement.outcome_law.low)
            self._balance_law(flows.sum_by(new, count) - flows.sum_by(old, count))

    def _balance_law(self, change: Interval) -> None:
        """What share of each ending's mass leaves it, and what share of all that arrives there."""
        law, outcome_of = self.statement.outcome_law, self.statement.outcome_of
        unusual = np.sort(law.rough)[:-1].sum()  # as a rule, the probability of a default
        small = abs(change.rough).sum() <= min(self.rounding, _OF_DEFAULTS * unusual)
        self._require("the default law is not kept", small & (law.nonzero | ~change.nonzero))
        self.surplus = change.maximum(0).sum()
        self.leaving = (change.maximum(0) / (law + change)).clip(0, 1)[outcome_of]
        first = np.isin(np.arange(len(outcome_of)), np.unique(outcome_of, return_index=True)[1])
        arriving = ((-change).maximum(0) / self.surplus).clip(0, 1).where(change.low < 0, 0)
        self.arriving = arriving[outcome_of].where(first, 0)

    def _require(self, fault: str, holds: Flags | bool) -> None:
        if not np.all(holds):
            self.breaches.add(fault)

    def bound(self, radius: float, baseline: Interval) -> Interval:
        problem, limits = self.statement.problem, self.statement.limits
        sums = self._sums(lambda x, shifts: shifts)
        within = sums.cost.low <= radius * (1 + self.rounding)
        self._require("the plan costs more than the radius", within)
        if MEAN in problem.keep:
            sums = self._sums(self._mending_moments(sums))
        cost = sums.cost
        if (dearest := self.statement.moves.dearest).high < np.inf:
            parties = len(problem.measure.state_names)
            cost += self.surplus * dearest * parties * problem.cost.scale
        share = share_within(cost, cost.like(radius))
        for (name, kept), paid in zip(limits.items(), sums.paid[1:], strict=True):
            for sign, room in kept.rooms.items():
                used = sign * (paid - kept.reference)
                near = used.low <= (room + (room + kept.gross) * self.rounding).high
                self._require(f"the expectation {name!r} is not kept", near)
                share = share.minimum(share_within(used, room))
        return baseline + (sums.paid[0] - baseline).maximum(0) * share

    def _mending_moments(self, sums: Sums) -> Mend:
        statement, problem = self.statement, self.statement.problem
        mean, variance, free = statement.mean, statement.variance, ~statement.pinned
        size = (variance.rough + mean.rough**2).mean() or 1.0
        self._require("a mean is not kept", sums.drift.rough**2 <= self.rounding**2 * size)
        # Next to a bound, amounts are scaled to the mean, so that none crosses it.
        scaled = (problem.side != 0) & free
        cut = (sums.drift / (mean + sums.drift)).where(scaled, 0)
        offset, draw = sums.drift.where(~scaled, 0), mean.like(0)
        if VARIANCE in problem.keep:
            rise = sums.spread + 2 * mean * sums.drift
            self._require("a variance rises", rise.rough <= self.rounding * size)
            reached = (variance + sums.spread - sums.drift * sums.drift) * (1 - cut) * (1 - cut)
            # Drawing amounts in by a share s leaves at most 1 − s of their variance.
            draw = (1 - variance.least / reached.most).clip(0, 1).most
            draw = draw.where(free & ~(reached.high <= variance.low), 0)

        def mend(x: Interval, shifts: Interval) -> Interval:
            shifts = shifts - offset - cut * (x + shifts)
            return shifts - draw * (x + shifts - mean)

        return mend

    def _sums(self, mend: Mend) -> Sums:
        statement, problem, cost = self.statement, self.statement.problem, self.statement.cost
        zero = statement.number(0)
        payoffs = [statement.by_role, *(kept.by_role for kept in statement.limits.values())]
        sums = Sums([zero] * len(payoffs), self.move_cost, zero, zero)
        widest = [zero] * len(payoffs)
        groups, rule = self._left_out(), self.plan.rule
        rises = isinstance(rule, CovariantShifts) and (rule.levels >= 0).all()
        if rises and (columns := Columns.of(statement)):
            sums.paid[0], shifting = columns.priced(self.plan, self.masses, self.endings)
            sums.cost += shifting
        else:
            groups = chain(self._groups(), groups)
        for paths, by_ending, shifts_in in groups:
            if DEPENDENCE in problem.keep:
                by_ending, shifts_in = self._spread(paths, by_ending, shifts_in)
            x = reached = statement.amounts(paths)
            whole = zero
            for role, masses in enumerate(statement.role_masses(by_ending)):
                shifts = self._allowed(x, shifts_in(role), masses.nonzero)
                shifts = mend(x, shifts).where(masses.nonzero, 0)
                amounts = x + shifts
                for knot in self._walls:
                    near = abs(amounts.rough - knot) <= _LAST_BITS * (abs(x.rough) + abs(knot))
                    away = ~(near & shifts.nonzero)
                    amounts, shifts = amounts.where(away, knot), shifts.where(away, knot - x)
                for place, by_role in enumerate(payoffs):
                    for function in by_role[role]:
                        sums.paid[place] += (masses * value_of(function, amounts)).sum()
                if not shifts.nonzero.any():
                    continue
                if isinstance(cost, Coupled):
                    whole += shifts
                else:
                    sums.cost += (masses * cost.charge(shifts)).sum()
                if MEAN in problem.keep:
                    sums.drift += (moved := masses * shifts).sum(0)
                    sums.spread += (moved * (2 * (x - statement.mean) + shifts)).sum(0)
                if LAW in problem.keep:
                    reached = reached.hull(amounts)
            if isinstance(cost, Coupled) and whole is not zero:
                sums.cost += (by_ending.sum(1) * cost.total(whole)).sum()
            # Mass that changes its outcome keeps its amounts, which lie somewhere in `reached`.
            for place, by_role in enumerate(payoffs if self.surplus.nonzero else ()):
                paid = statement.payoffs(by_role, reached)
                widest[place] = widest[place].maximum((paid.max() + (-paid).max()).max())
                if statement.moves.dearest.high < np.inf:
                    leaving = by_ending * self.leaving
                    sums.paid[place] += (leaving.sum(1) * (self.arriving * paid).sum(1)).sum()
                    sums.paid[place] -= (leaving * paid).sum()

        if not statement.moves.dearest.high < np.inf:
            # Some moves are forbidden, so the plan's own are taken back instead, which costs
            # nothing. A chain of them, from too little to too much, meets no outcome twice.
            for place, width in enumerate(widest):
                most = (self.surplus * len(statement.outcome_of) * width).most
                # The measure is charged all of it. An expectation may move either way.
                sums.paid[place] -= most.hull(-most) if place else most
        return sums

    @cached_property
    def _walls(self) -> Floats:
        """The knots on which an amount is put exactly, if a shift has stopped within rounding.

        An expectation that pays nothing in the reference has no leeway, even for the last bit.
        """
        problem, limits = self.statement.problem, self.statement.limits.values()
        # This would undo a mean that has been mended.
        bare = [it.by_role for it in limits if not it.gross.nonzero and MEAN not in problem.keep]
        functions = [function for by_role in bare for role in by_role for function in role]
        walls: Floats = edges_of(functions, problem.n_dates)[1:-1].clip(*problem.bounds)
        return walls

    def _spread(
        self, paths: Integers, given: Interval, shifts_in: Shifts
    ) -> tuple[Interval, Shifts]:
        """Each group's mass in proportion to its path's law, with one shift for all roles."""
        masses, shifts = given.sum(1)[:, None] * self.statement.ending_law(paths), shifts_in(0)
        near = abs(given.rough - masses.rough) <= 2 * self.rounding * masses.rough + _NEGLIGIBLE
        roles = range(1, len(self.statement.by_role))
        alike = all(np.array_equal(shifts_in(role), shifts) for role in roles)
        self._require("a shift depends on the default, but the dependence is kept", near & alike)
        return masses, lambda role: shifts

    def _allowed(self, x: Interval, shifts: Floats, used: Flags) -> Interval:
        """The shifts, held to the amounts' bounds and to 0 on a date that is pinned."""
        statement, (least, greatest) = self.statement, self.statement.problem.bounds
        self._require("a shift is no finite number", finite := np.isfinite(shifts) | ~used)
        shifts = np.where(used & finite, shifts, 0)
        if not shifts.any():
            return x.like(shifts)
        allowed = x.like(shifts).clip(least - x, greatest - x).where(~statement.pinned, 0)
        near = (
            abs(allowed.rough - shifts)
            <= self.rounding * (abs(x.rough) + abs(shifts)) + _NEGLIGIBLE
        )
        self._require("an amount leaves its bounds", near)
        return allowed

    def _groups(self) -> Iterator[tuple[Integers, Interval, Shifts]]:
        """Moves that shift alike: their path, their mass by ending, and their shifts by role.

        A path has few such groups, however many default states it carries.
        """
        statement, plan, problem = self.statement, self.plan, self.statement.problem
        paths, labels = plan.source // problem.scenarios.atoms_per_path, plan.rule.labels
        if isinstance(statement.cost, Coupled):
            labels = np.arange(len(plan))
        order = np.lexsort((labels, paths))
        starts = np.ones(len(order), dtype=bool)
        starts[1:] = (np.diff(paths[order]) != 0) | (np.diff(labels[order]) != 0)
        group, firsts = starts.cumsum() - 1, np.append(np.flatnonzero(starts), len(order))
        for block in blocks(len(firsts) - 1, problem.n_dates, BLOCK_CELLS):
            heads, span = order[firsts[block]], slice(firsts[block.start], firsts[block.stop])
            moves, rows = order[span], group[span] - block.start
            by_ending = statement.by_ending(self.masses[moves], rows, self.endings[moves])
            yield paths[heads], by_ending, partial(_shifts_in, plan, heads)

    def _left_out(self) -> Iterator[tuple[Integers, Interval, Shifts]]:
        """An atom that the plan leaves out stays where it is."""
        statement, problem = self.statement, self.statement.problem
        left = self.staying & (problem.scenarios.path_weights[:, None] > 0) & statement.law.nonzero
        for rows, _, weights, states in statement.atoms() if left.any() else ():
            places = np.arange(len(rows))[:, None]
            masses = weights.where(left[rows], 0)
            by_ending = statement.by_ending(masses, places, statement.endings[states])
            yield rows, by_ending, lambda role: np.zeros(problem.n_dates)


def _shifts_in(plan: WorstCase, rows: Integers, role: int) -> Floats:
    if isinstance(plan.rule, CovariantShifts):  # each move is a group, with one role on a date
        return plan.shifts(rows)
    amounts = plan.problem.atom_amounts(plan.source[rows])
    return plan.rule.shifts(plan.problem, rows, amounts, np.array([[role]]))
