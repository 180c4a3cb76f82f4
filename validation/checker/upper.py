"""The upper bound: no distribution in the ball beats α·δ + Σ w_i·Ψ(i), whatever α > 0.

Ψ(i) is the most of payoff − α·cost over all moves of atom i. What a move does to a quantity that
is kept is charged at that quantity's multiplier: in the ball these charges average to 0 or less.
An expectation's payoff is charged whole, so the bound gives back its limit at that multiplier.
"""

from collections.abc import Iterator, Mapping
from functools import reduce

import numpy as np

from formulations.arrays import Floats
from formulations.model.constraints import DEPENDENCE, LAW, MEAN, VARIANCE
from validation.checker.arithmetic import Interval, largest
from validation.checker.costs import Squares
from validation.checker.coupled import Coupled
from validation.checker.covariant import Columns
from validation.checker.statement import Atoms, Piece, Statement, Terms, value_of


class Upper:
    def __init__(
        self, statement: Statement, multiplier: float, others: Mapping[str, Floats]
    ) -> None:
        problem, number = statement.problem, statement.number
        self.statement, self.price = statement, number(multiplier)
        kept: dict[str, Interval] = {
            name: number(others[name]) for name in (LAW, MEAN, VARIANCE) if name in problem.keep
        }
        self.law = kept.get(LAW)
        self.mean = kept.get(MEAN, number(np.zeros(problem.n_dates)))
        self.bend = kept.get(VARIANCE, number(np.zeros(problem.n_dates)))
        self.priced = self.mean.nonzero.any() or self.bend.nonzero.any()
        self.terms = [[(1.0, function) for function in role] for role in statement.by_role]
        self.refund = number(0)
        for name, limits in statement.limits.items():
            (rate,) = map(float, others[name])
            if (sign := (rate > 0) - (rate < 0)) in limits.rooms:  # no limit, no price
                self.refund += limits.reference * rate + limits.rooms[sign] * abs(rate)
                for terms, functions in zip(self.terms, limits.by_role, strict=True):
                    terms += [(-rate, function) for function in functions]
        self.pieces = list(map(statement.pieces, self.terms))
        self.columns = Columns.of(statement)

    def bound(self, radius: float | Interval) -> Interval:
        total = self.price * radius + self.refund
        for atoms, psi in self.psi():
            total += (atoms.weights * psi.where(atoms.weights.nonzero, 0)).sum()
        return total

    def psi(self) -> Iterator[tuple[Atoms, Interval]]:
        """Blocks of atoms, each with its Ψ as paths × states.

        Where the dependence is kept a path moves as a whole, and its atoms share its Ψ.
        """
        statement, problem = self.statement, self.statement.problem
        origins = problem.measure.default_indices(problem.states, problem.n_dates)
        for atoms in statement.atoms():
            if DEPENDENCE in problem.keep:
                yield atoms, self._path_gains(atoms)[:, None]
                continue
            gains, refund = self._gains(atoms.amounts), statement.number(0)
            if self.law is not None:  # an outcome of probability 0 is never reached
                prices, possible = self.law[statement.outcome_of], statement.outcome_law.nonzero
                gains = (gains - prices).where(possible[statement.outcome_of], -np.inf)
                refund = prices[statement.endings[atoms.states]]
            price = self.price * problem.cost.scale
            yield atoms, statement.moves.best(gains, origins[atoms.states], price) + refund

    def _gains(self, x: Interval) -> Interval:
        """The best that shifts can do for each path in each ending."""
        statement, cost = self.statement, self.statement.cost
        if isinstance(cost, Coupled):
            if self.columns is None:
                return self._coupled_gains(cost, x, self._pull(x))
            if statement.problem.measure.is_funding:
                return statement.payoffs(statement.by_role, x) + self.columns.sums / (
                    4 * self.price
                )
            cost = Squares(x.like(1) / self.columns.variances)
        roles = zip(self.terms, self.pieces, strict=True)
        return statement.ending_sums([self._date_gains(*role, cost, x) for role in roles])

    def _path_gains(self, atoms: Atoms) -> Interval:
        """The same for one shift in all endings: a date pays its roles' average under the law."""
        statement = self.statement
        roles = zip(
            statement.role_masses(statement.ending_law(atoms.paths)), self.terms, strict=True
        )
        terms = [(chances * factor, each) for chances, role in roles for factor, each in role]
        assert not isinstance(statement.cost, Coupled)  # a problem refuses that
        return self._date_gains(terms, statement.pieces(terms), statement.cost, atoms.amounts).sum(
            1
        )

    def _pull(self, x: Interval) -> Interval:
        return -self.mean - 2 * self.bend * x if self.bend.nonzero.any() else -self.mean

    def _date_gains(
        self, terms: Terms, pieces: list[Piece], cost: Squares, x: Interval
    ) -> Interval:
        pinned = self.statement.pinned
        gain = x.like(np.zeros(x.low.shape))
        if pinned.any():
            gain += sum(value_of(function, x) * factor for factor, function in terms)
        if not pinned.all() and (terms or self.priced):
            pull = self._pull(x)
            shifted = (self._best_on(piece, cost, x, pull) for piece in pieces)
            gain = gain.where(pinned, reduce(Interval.maximum, shifted))
        return gain

    def _best_on(self, piece: Piece, cost: Squares, x: Interval, pull: Interval) -> Interval:
        start, end, anchor, level, slope = piece
        best = level + slope * (x - anchor)
        best += cost.best(slope + pull, self.bend, self.price, start - x, end - x)
        if self.priced:
            return best
        # No shift beats the piece's own peak. So rounding cannot lift a ceiling of 0 above 0.
        peak = largest(*(slope * (x.like(edge) - anchor) for edge in (start, end)))
        peak = peak.where(slope.nonzero, 0).most  # slopes that cancel may leave it unknown
        return best.minimum((level + peak).where(peak.high < np.inf, np.inf))

    def _coupled_gains(self, cost: Coupled, x: Interval, pull: Interval) -> Interval:
        """Such a problem has a kink on one date at most, at 0. Each side of it is tried."""
        statement, problem = self.statement, self.statement.problem
        paths, dates = x.low.shape
        roles = problem.measure.roles(problem.measure.ending_states(dates), dates)
        rows, cells = np.repeat(np.arange(paths), len(roles)), np.tile(roles, (paths, 1))
        x, pull, found = x[rows], (pull + 0 * x)[rows], []
        for end in {0, 1 - max(map(len, self.pieces))}:
            pieces = [role[end] for role in self.pieces]
            side = np.choose(cells, [1.0 * (p.start == 0) - (p.end == 0) for p in pieces])
            slope = pieces[0].slope.apply(
                lambda *ends: np.choose(cells, ends), *(piece.slope for piece in pieces[1:])
            )
            room, free = x * side, ~statement.pinned
            gain = (slope * x).sum(1) + cost.best(
                slope + pull, self.bend, self.price, side, room, free
            )
            found.append(gain.where(~(~free & (room.high < 0)).any(axis=1), -np.inf))
        return largest(*found).apply(lambda end: end.reshape(paths, -1))
