"""A built-in cost by name, before the dates and amounts that it has to fit are known."""

from dataclasses import dataclass

import numpy as np

from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.costs import (
    SHIFTS,
    ChangedIndicators,
    DefaultMove,
    Huber,
    Mahalanobis,
    MoveMatrix,
    Power,
    Shift,
    Squared,
    TransportCost,
    YearsApart,
)
from formulations.model.problem import Reference

Table = tuple[tuple[float, ...], ...]

#: What may follow each name after a colon.
SHIFT_NAMES = {
    "squared": "",
    "weighted": "FILE",
    "mahalanobis": "FILE",
    "l1": "",
    "power": "NUMBER",
    "huber": "NUMBER",
    "frozen": "",
}
MOVE_NAMES = {"indicators": "", "years": "", "matrix": "FILE"}


@dataclass(frozen=True)
class CostChoice:
    """`number` is a power's exponent or Huber's threshold. A table is what a file held."""

    shift: str = "squared"
    number: float | None = None
    shift_table: Table | None = None
    default_move: str = "indicators"
    move_table: Table | None = None

    def __post_init__(self) -> None:
        if self.shift == "power" and self.number is None:
            raise InputError("a power needs its exponent, as in power:3")

    @property
    def shift_text(self) -> str:
        return self.shift if self.number is None else f"{self.shift}:{self.number:g}"

    def __str__(self) -> str:
        return f"{self.shift_text} shifts, {self.default_move} for defaults"

    @property
    def n_dates(self) -> int | None:
        """The number of dates that a table ties this cost to."""
        if self.shift_table is not None:
            return int(
                np.size(self.shift_table) if self.shift == "weighted" else len(self.shift_table)
            )
        return None if self.move_table is None else len(self.move_table) - 1

    def shift_for(self, times: Floats, reference: Reference) -> Shift:
        if self.shift == "mahalanobis" and self.shift_table is None:
            weights = reference.scenarios.path_weights
            return Mahalanobis.from_sample(reference.path_amounts(), weights)
        return self._shift(times, 1.0)

    def move_for(self, times: Floats) -> DefaultMove:
        if self.default_move == "matrix":
            if self.move_table is None:
                raise InputError("a move matrix needs its file, as in matrix:moves.csv")
            return MoveMatrix(self.move_table)
        return YearsApart(times) if self.default_move == "years" else ChangedIndicators()

    def random(
        self, rng: np.random.Generator, dates: int, size: float, scale: float
    ) -> tuple[TransportCost, float]:
        """A cost of this kind for a random instance, with random times and tables where needed."""
        times = rng.uniform(0.1, 2, dates).cumsum()
        if self.shift == "mahalanobis" and self.shift_table is None:
            walks = size * rng.standard_normal((8 * dates, dates)).cumsum(axis=1)
            shift: Shift = Mahalanobis.from_sample(walks * rng.choice([-1, 1], dates))
        else:
            shift = self._shift(times, size)
        if self.default_move == "matrix" and self.move_table is None:
            shape = (dates + 1, dates + 1)
            costs = np.where(rng.random(shape) < 0.3, np.inf, rng.uniform(0.2, 3, shape))
            np.fill_diagonal(costs, 0)
            move: DefaultMove = MoveMatrix(costs)
        else:
            move = self.move_for(times)
        unit = 1.0 if self.shift == "frozen" else shift.date_cost(size, dates)
        return TransportCost(scale * unit, shift, move), unit

    def _shift(self, times: Floats, size: float) -> Shift:
        match self.shift:
            case "weighted" if self.shift_table is None:
                return Squared(1 / np.diff(times, prepend=0))
            case "weighted":
                return Squared(np.ravel(self.shift_table or ()))
            case "mahalanobis":
                return Mahalanobis(self.shift_table or ())
            case "power":
                return Power(self.number or 0.0)
            case "huber":
                return Huber(size * (1.0 if self.number is None else self.number))
        return SHIFTS[self.shift]()
