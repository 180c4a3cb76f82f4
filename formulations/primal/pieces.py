"""The ranges of an amount on which the payoff, and every expectation that is kept, are linear."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.model.piecewise import edges_of
from formulations.model.problem import Problem


class Cells(NamedTuple):
    """Cell c is the piece from `low[c]` to `high[c]` of the slot `slot[c]`. They are in order."""

    slot: Integers
    low: Floats
    high: Floats
    slopes: Floats  # cells × payoffs


class Pieces:
    """Payoff 0 is the measure's, and the others are those of the problem's `bands`, in order.

    A *slot* is a date, with a chance of each role. It pays the average of the roles' functions.
    """

    def __init__(self, problem: Problem) -> None:
        self.payoffs = [problem.measure.by_role, *(it.by_role for it in problem.bands.values())]
        roles = list(zip(*self.payoffs, strict=True))
        parts = [[[id(function) for function in paid] for paid in role] for role in roles]
        #: For each role, the first in which the same parts are paid.
        self.alike: Integers = np.array([parts.index(each) for each in parts])
        edges = edges_of((f for role in roles for paid in role for f in paid), problem.n_dates)
        self.edges = edges.T
        flat = np.zeros(edges[1:].shape)
        slopes = [[sum((f.slopes_after(edges[:-1]) for f in p), flat) for p in r] for r in roles]
        #: Roles × dates × pieces × payoffs.
        self.slopes: Floats = np.transpose(slopes, (0, 3, 2, 1))

    @property
    def extent(self) -> float:
        """The largest knot, in size."""
        return float(np.abs(self.edges[:, 1:-1]).max(initial=0.0))

    @property
    def counts(self) -> Integers:
        """The number of pieces of each role and date."""
        counts: Integers = 1 + np.diff(self.slopes, axis=2).any(axis=3).sum(axis=2)
        return counts

    def cells(self, dates: Integers, chances: Floats, low: Floats, high: Floats) -> Cells:
        """The longest pieces of some slots, within the range that each slot allows."""
        slopes = self._averaged(dates, chances)
        turns = np.diff(slopes, axis=1, prepend=np.nan).any(axis=2)
        slot, piece = np.nonzero(turns)
        starts = self.edges[dates[slot], piece]
        ends = np.where(np.roll(piece, -1) == 0, np.inf, np.roll(starts, -1))
        starts, ends = np.maximum(starts, low[slot]), np.minimum(ends, high[slot])
        real = starts < ends
        return Cells(slot[real], starts[real], ends[real], slopes[slot, piece][real])

    def rises(self, dates: Integers, chances: Floats, start: Floats, end: Floats) -> Floats:
        """What each payoff gains as a slot's amount goes from `start` to `end`."""
        low, high = self.edges[dates, :-1], self.edges[dates, 1:]
        lengths = end[:, None].clip(low, high) - start[:, None].clip(low, high)
        rises: Floats = (lengths[..., None] * self._averaged(dates, chances)).sum(axis=1)
        return rises

    def _averaged(self, dates: Integers, chances: Floats) -> Floats:
        total = np.zeros((len(dates), *self.slopes.shape[2:]))
        for slopes, chance in zip(self.slopes, chances.T, strict=True):
            total += chance[:, None, None] * slopes[dates]
        return total


_KNOWN: WeakKeyDictionary[Problem, Pieces] = WeakKeyDictionary()


def pieces_of(problem: Problem) -> Pieces:
    if problem not in _KNOWN:
        _KNOWN[problem] = Pieces(problem)
    return _KNOWN[problem]
