"""What it costs to move one party's default, or the date that both survive to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from formulations.arrays import Floats, finite_array, read_only, real_array
from formulations.errors import InputError
from formulations.room import require_memory


class DefaultMove(ABC):
    """A cost between states 0..n: default dates for credit, dates survived for funding."""

    #: What files and flags call a built-in cost.
    name: ClassVar[str]

    @abstractmethod
    def matrix(self, dates: int, funding: bool) -> Floats:
        """The cost of a move from state s to state t, before the scale, as entry [s, t].

        Args:
            dates: The number of dates, n. The matrix has shape (n + 1, n + 1).
            funding: Whether a state is the number of dates survived. Otherwise it is a default
                date, and 0 is no default.
        """

    def check_dates(self, dates: int) -> None:  # noqa: B027 - a count fits any grid
        """Raise an `InputError` if this cost does not fit a grid.

        Args:
            dates: The grid's number of dates.
        """

    def survival_positions(self, dates: int) -> Floats | None:
        """Rising points whose distances are the funding matrix, or None if there are none.

        Args:
            dates: The number of dates, n. The points have shape (n + 1,).
        """
        return None


def distances(points: Floats) -> Floats:
    _require_room(len(points))
    apart: Floats = np.abs(points[:, None] - points)
    return apart


def _positions(move: DefaultMove, dates: int) -> Floats:
    positions = move.survival_positions(dates)
    if positions is None:
        raise InputError(f"survival_positions of {type(move).__name__} gives none to measure by")
    return np.asarray(positions, dtype=np.float64)


def _require_room(endings: int) -> None:
    what = f"the costs of moving a default among {endings - 1:,} dates"
    require_memory(8 * endings**2, what, "use fewer dates")


@dataclass(frozen=True)
class ChangedIndicators(DefaultMove):
    """The paper's count of the indicator entries that change.

    A default that is added or removed counts 1, and one that is moved counts 2. For funding it is
    the number of dates of survival that are gained or lost.
    """

    name = "indicators"

    def matrix(self, dates: int, funding: bool) -> Floats:
        if funding:
            return distances(_positions(self, dates))
        _require_room(dates + 1)
        counts = np.full((dates + 1, dates + 1), 2.0)
        counts[0] = counts[:, 0] = 1.0
        np.fill_diagonal(counts, 0.0)
        return counts

    def survival_positions(self, dates: int) -> Floats:
        return np.arange(dates + 1, dtype=np.float64)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class YearsApart(DefaultMove):
    """The years between two default dates, for each party.

    No default lies one period past the last date. Surviving ℓ dates is defaulting on date ℓ + 1.

    Args:
        times: The scenarios' dates in years, shape (dates,).
    """

    name = "years"
    times: Floats

    def __init__(self, times: ArrayLike) -> None:
        years = finite_array(times, "times")
        if years.ndim != 1 or (np.diff(years, prepend=0) <= 0).any():
            raise InputError("times must be a list of years that rise, all after today")
        object.__setattr__(self, "times", read_only(years))

    def check_dates(self, dates: int) -> None:
        if len(self.times) != dates:
            raise InputError(f"the cost has {len(self.times)} times, but there are {dates} dates")

    def matrix(self, dates: int, funding: bool) -> Floats:
        positions = _positions(self, dates)
        return distances(positions if funding else np.roll(positions, 1))

    def survival_positions(self, dates: int) -> Floats:
        return np.append(self.times, self.times[-1] + np.diff(self.times, prepend=0)[-1])

    def __repr__(self) -> str:
        return f"YearsApart({len(self.times)} times)"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MoveMatrix(DefaultMove):
    """A cost of your own for each move of a party's default.

    Args:
        costs: Shape (dates + 1, dates + 1). `costs[s, t]` is the cost, before the scale, of a move
            from state s to state t: 0 on the diagonal, positive off it, and infinity to forbid the
            move. A state is a default date, with 0 for none, or for funding the number of dates
            survived.
    """

    name = "matrix"
    costs: Floats

    def __init__(self, costs: ArrayLike) -> None:
        matrix = real_array(costs, "the move matrix")
        if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
            raise InputError(f"the move matrix must be square, not of shape {matrix.shape}")
        _require_room(len(matrix))
        matrix = np.array(matrix, dtype=np.float64)
        wrong = np.where(np.eye(len(matrix), dtype=bool), matrix != 0, ~(matrix > 0))
        if wrong.any():
            where = np.argwhere(wrong)[0]
            raise InputError(
                f"the move matrix has {matrix[tuple(where)]:g} at {where.tolist()}; "
                "it must be 0 on its diagonal and positive off it"
            )
        object.__setattr__(self, "costs", read_only(matrix))

    def check_dates(self, dates: int) -> None:
        if len(self.costs) != dates + 1:
            raise InputError(
                f"the move matrix has {len(self.costs)} states, but {dates} dates have "
                f"{dates + 1}: 0 to {dates}"
            )

    def matrix(self, dates: int, funding: bool) -> Floats:
        return self.costs

    def __repr__(self) -> str:
        return f"MoveMatrix({len(self.costs)} states)"
