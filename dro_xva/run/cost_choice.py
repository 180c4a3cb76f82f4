"""A built-in cost by name, before the dates and amounts that it has to fit are known."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.costs import (
    DEFAULT_MOVES,
    SHIFTS,
    DefaultMove,
    Huber,
    Mahalanobis,
    MoveMatrix,
    Shift,
    Squared,
    TransportCost,
)
from formulations.model.problem import Reference

Table = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class CostChoice:
    """`number` follows the shift's name, as in power:3. A table is what a file held."""

    shift: str = "squared"
    number: float | None = None
    shift_table: Table | None = None
    default_move: str = "indicators"
    move_table: Table | None = None

    def __post_init__(self) -> None:
        if self.number is None and any(it.startswith(f"{self.shift}:") for it in SHIFTS.lines):
            kind: Any = SHIFTS[self.shift]
            wanted = fields(kind)[0].name
            raise InputError(f"{self.shift} needs its {wanted}, as in {self.shift}:3")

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
        kind: Any = DEFAULT_MOVES[self.default_move]
        move: DefaultMove = kind(times) if fields(kind) else kind()
        return move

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
            case "huber":
                return Huber(size * (1.0 if self.number is None else self.number))
        kind: Any = SHIFTS[self.shift]
        shift: Shift = kind() if self.number is None else kind(self.number)
        return shift
