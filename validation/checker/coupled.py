"""The Mahalanobis cost wᵀΣ⁻¹w. It is no sum over dates, so all of them are bounded at once."""

import numpy as np

from formulations.arrays import Flags, Floats, blocks
from formulations.errors import InputError
from formulations.model.costs import Mahalanobis
from formulations.room import require_memory
from validation.checker.arithmetic import Interval, joined


class Coupled:
    def __init__(self, shift: Mahalanobis) -> None:
        # Take any W. If W·Σ·Wᵀ is within e < 1 of the identity, then Σ is positive definite, and
        # the cost is ‖W·w‖² over a number within e of 1. So no computed inverse is trusted.
        self.covariance, self.whitening = shift.covariance, shift.whitening
        dates = len(self.covariance)
        what = f"checking a covariance of {dates:,} dates"
        require_memory(40 * dates**2, what, "verify it on a larger machine")
        half = _times(Interval.of(self.whitening), self.covariance)
        error = abs(_times(half, self.whitening.T) - np.eye(dates)).sum(1).high.max()
        if not error < 1:
            raise InputError("rounding leaves open whether the covariance is positive definite")
        self.norm = 1 + Interval(-error, error, False)

    def total(self, shifts: Interval) -> Interval:
        white = _times(shifts, self.whitening.T)
        return (white * white).sum(1) / self.norm

    def best(
        self,
        pull: Interval,
        bend: Interval,
        price: Interval,
        side: Floats,
        room: Interval,
        free: Flags,
    ) -> Interval:
        """For each row, a bound on  pull·w − bend·w² − price·cost(w), summed over the dates.

        Only the dates `free` shift, and side·w ≥ −room. Any prices y ≥ 0 on the room and any
        guess v of the shifts give one, since −w² ≤ v² − 2v·w, and for every z,
        z·w − price·cost(w) ≤ zᵀΣz/(4·price). The guesses only make it tight.
        """
        stiffness = price.rough * self.whitening.T @ self.whitening
        spread = np.linalg.inv((stiffness + np.diag(bend.rough))[np.ix_(free, free)]) / 4
        prices, guess = np.zeros((2, *side.shape))
        prices[:, free] = _descend(pull.rough[:, free], side[:, free], room.rough[:, free], spread)
        guess[:, free] = 2 * (pull.rough + side * prices)[:, free] @ spread
        z = (pull + side * prices - 2 * bend * guess).where(free, 2 * guess @ stiffness)
        terms: Interval = (
            room * prices + bend * guess * guess + _times(z, self.covariance) * z / (4 * price)
        )
        return terms.sum(1)


def _descend(pull: Floats, side: Floats, room: Floats, spread: Floats) -> Floats:
    """The prices y ≥ 0 that make the bound least, by coordinate descent."""
    prices = np.maximum(-side * pull, 0)
    pull = pull + side * prices
    for _ in range(20_000):
        before = prices.copy()
        for k in np.flatnonzero(side.any(axis=0)):
            gradient = room[:, k] + 2 * side[:, k] * (pull @ spread[k])
            step = np.maximum(-gradient / (2 * spread[k, k]), -prices[:, k])
            prices[:, k] += step
            pull[:, k] += side[:, k] * step
        if not (np.abs(prices - before) > 1e-9).any():
            break
    return np.maximum(prices, 0)


def _times(rows: Interval, matrix: Floats) -> Interval:
    columns = blocks(matrix.shape[1], rows.low.size)
    return joined([(rows[..., None] * matrix[:, block]).sum(1) for block in columns])
