"""The inner problem, Ψ_α, for many paths at once."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from formulations.arrays import Floats, Integers, read_only
from formulations.costs.shift import ClosedFormShift
from formulations.costs.squared import Squared
from formulations.dual import credit, funding
from formulations.dual.kernel import Paths
from formulations.dual.threads import for_blocks
from formulations.errors import InputError
from formulations.problem import Problem

_ENDLESS_GAIN = 1e200  # beats every finite gain, and still multiplies with 0


class Point(NamedTuple):
    """A multiplier, and what a date with no ceiling does at it: see `kernel`."""

    multiplier: float
    gain: float
    level: float
    charge: float

    def payoff(self, piece: Floats) -> float:
        """The expected payoff of the moves whose (a, b, c) sum to `piece`."""
        return float(piece[0]) + (float(piece[1]) * self.level if piece[1] else 0.0)

    def cost(self, piece: Floats) -> float:
        """Their transport cost."""
        return float(piece[2]) + (float(piece[1]) * self.charge if piece[1] else 0.0)


class Recorded(NamedTuple):
    """Each path's piece, and each of their atoms' target state and level."""

    pieces: Floats
    targets: Integers
    levels: Floats


class Responses:
    """One problem, prepared for its kernel."""

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem.cost.shift, ClosedFormShift):
            raise InputError(f"the dual has no closed form for {problem.cost.shift!r}")
        self.problem = problem
        self.shift = problem.cost.shift
        self.reach = self.shift.reach(problem.n_dates)
        self.has_ceiling = bool((problem.side < 0).any()) or len(problem.measure.state_names) > 1
        scenarios = problem.scenarios
        law = np.ones((1, 1)) if scenarios.law is None else np.ascontiguousarray(scenarios.law)
        self._paths = Paths(
            read_only(scenarios.values),
            read_only(scenarios.path_weights),
            *problem.factors,
            self.reach,
            1 / self.reach,
            read_only(law),
            problem.states,
            scenarios.law is None,
        )
        self._moves = self._kernel.prepare(problem)

    @property
    def _kernel(self) -> Any:
        return funding if self.problem.measure.is_funding else credit

    def all_rows(self) -> Integers:
        return np.arange(self.problem.scenarios.n_paths)

    def point(self, multiplier: float) -> Point:
        level = float(self.shift.best_shift(multiplier))
        charge = self.shift.charge_of(level)
        if math.isinf(charge):
            return Point(multiplier, _ENDLESS_GAIN, math.inf, math.inf)
        return Point(multiplier, level - multiplier * charge, level, charge)

    def baseline(self) -> float:
        rows = self.all_rows()
        payoffs = np.empty(len(rows))

        def work(block: slice) -> None:
            self._kernel.baseline(self._paths, self._moves, rows[block], payoffs[block])

        for_blocks(work, len(rows), self.problem.n_dates)
        return float(payoffs.sum())

    def pieces(self, rows: Integers, points: Sequence[Point]) -> Floats:
        """The (a, b, c) of the paths `rows` at each point, as points × 3 × rows."""
        return self._respond(rows, points, 0).pieces

    def record(self, rows: Integers, point: Point) -> Recorded:
        pieces, targets, levels = self._respond(
            rows, [point], self.problem.scenarios.atoms_per_path
        )
        return Recorded(pieces[0], targets, levels)

    def _respond(self, rows: Integers, points: Sequence[Point], per_path: int) -> Recorded:
        table = np.array(points)
        pieces = np.empty((len(points), 3, len(rows)))
        targets = np.empty((len(rows) * per_path, self.problem.states.shape[1]), dtype=np.int64)
        levels = np.empty(len(rows) * per_path)

        def work(block: slice) -> None:
            atoms = slice(block.start * per_path, block.stop * per_path)
            part = rows[block]
            found = np.empty((len(points), 3, len(part)))
            self._kernel.respond(
                self._paths,
                self._moves,
                part,
                self._costs_to_zero(part),
                table,
                found,
                targets[atoms],
                levels[atoms],
            )
            pieces[:, :, block] = found

        for_blocks(work, len(rows), self.problem.n_dates)
        return Recorded(pieces, targets, levels)

    def _costs_to_zero(self, rows: Integers) -> Floats:
        """The cost of raising each amount to 0. Kernels work out squares for themselves."""
        if not self.has_ceiling or type(self.shift) is Squared:
            return np.empty((0, 0))
        room = np.maximum(-self.problem.path_amounts(rows), 0)
        return np.ascontiguousarray(self.reach * self.shift.charge(room / self.reach))
