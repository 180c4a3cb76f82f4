"""What it costs to move one party's default, or the date that both survive to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from formulations.arrays import Floats


class DefaultMove(ABC):
    """A cost between states 0..n: default dates for credit, dates survived for funding."""

    @abstractmethod
    def matrix(self, dates: int, funding: bool) -> Floats:
        """Entry [s, t] is the cost, before the scale, of a move from state s to state t."""

    def survival_positions(self, dates: int) -> Floats | None:
        """Rising points whose distances are the funding matrix, if there are any."""
        return None


def distances(points: Floats) -> Floats:
    apart: Floats = np.abs(points[:, None] - points)
    return apart


@dataclass(frozen=True)
class ChangedIndicators(DefaultMove):
    """The paper's count of the indicator entries that change.

    A default that is added or removed counts 1, and one that is moved counts 2. For funding it is
    the number of dates of survival that are gained or lost.
    """

    def matrix(self, dates: int, funding: bool) -> Floats:
        if funding:
            return distances(self.survival_positions(dates))
        counts = np.full((dates + 1, dates + 1), 2.0)
        counts[0] = counts[:, 0] = 1.0
        np.fill_diagonal(counts, 0.0)
        return counts

    def survival_positions(self, dates: int) -> Floats:
        return np.arange(dates + 1, dtype=np.float64)
