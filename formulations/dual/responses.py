"""The inner problem, Ψ_α, for many paths at once."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from formulations.arrays import Floats, Integers, read_only
from formulations.dual.kernels import credit, credit_counted, funding, funding_sampled
from formulations.dual.kernels.common import Batch, Paths
from formulations.dual.threads import Part, for_blocks
from formulations.model.costs import ChangedIndicators, Mahalanobis, built_in_kind
from formulations.model.costs.shift import ClosedFormShift
from formulations.model.costs.squared import Squared
from formulations.model.problem import Problem
from formulations.room import require_memory

_ENDLESS_GAIN = 1e200  # beats every finite gain, and still multiplies with 0
_NO_TABLE, _NO_TARGETS, _NO_LEVELS = np.empty((0, 0)), np.empty((0, 0), np.int64), np.empty(0)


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

    def path_costs(self, pieces: Floats) -> Floats:
        """`cost` for each column of `pieces`."""
        costs: Floats = pieces[2] + pieces[1] * np.where(pieces[1] != 0, self.charge, 0.0)
        return costs


class Recorded(NamedTuple):
    """Each path's cost, and each of their atoms' target state and level."""

    costs: Floats
    targets: Integers
    levels: Floats


class Responses:
    """One problem, prepared for its kernel."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.shift, self.reach = _by_date(problem)
        self.has_ceiling = bool((problem.side < 0).any()) or len(problem.measure.state_names) > 1
        scenarios = problem.scenarios
        law = np.ones((1, 1)) if scenarios.law is None else np.ascontiguousarray(scenarios.law)
        self.paths = Paths(
            read_only(scenarios.values),
            read_only(scenarios.path_weights),
            *problem.factors,
            self.reach,
            1 / np.where(self.reach, self.reach, 1.0),
            read_only(law),
            problem.states,
            scenarios.law is None,
        )
        self.known_baseline: float | None = None
        self._moves = self._kernel.prepare(problem)
        self._scratch = self._kernel.scratch_shape(problem)
        self._marks = max(problem.n_dates + 1, scenarios.atoms_per_path)

    @cached_property
    def _kernel(self) -> Any:
        problem = self.problem
        if problem.measure.is_funding:
            return funding_sampled if problem.scenarios.law is None else funding
        counted = built_in_kind(problem.cost.default_move) is ChangedIndicators
        return credit_counted if counted else credit

    def all_rows(self) -> Integers:
        return np.arange(self.problem.scenarios.n_paths)

    def point(self, multiplier: float) -> Point:
        level, charge = self.shift.response(multiplier)
        if math.isinf(charge):
            return Point(multiplier, _ENDLESS_GAIN, math.inf, math.inf)
        return Point(multiplier, level - multiplier * charge, level, charge)

    def over_blocks(self, work: Callable[[slice], Part], rows: int, points: int = 1) -> list[Part]:
        """`work` on slices of `rows` paths, on several cores if that many paths pay for them."""
        states = self.problem.scenarios.atoms_per_path
        return for_blocks(work, rows, max(self.problem.n_dates, 100) + 4 * states * points)

    def baseline(self) -> float:
        if self.known_baseline is None:
            parts = self.over_blocks(self.block_baseline, self.problem.scenarios.n_paths)
            self.known_baseline = math.fsum(parts)
        return self.known_baseline

    def block_baseline(self, block: slice) -> float:
        batch = self._batch(np.arange(block.start, block.stop), np.empty((1, 4)), _NO_TABLE)
        self._kernel.baseline(self.paths, self._moves, batch)
        return float(batch.pieces[0, 0].sum())

    def block_pieces(self, rows: Integers, points: Sequence[Point]) -> Floats:
        """The (a, b, c) of a few paths at each point, as points × 3 × rows."""
        batch = self._batch(rows, np.array(points), self._costs_to_zero(rows))
        self._kernel.respond(self.paths, self._moves, batch)
        return batch.pieces

    def pieces(self, rows: Integers, points: Sequence[Point]) -> Floats:
        """`block_pieces` for any number of paths."""
        pieces = np.empty((len(points), 3, len(rows)))

        def work(block: slice) -> None:
            pieces[:, :, block] = self.block_pieces(rows[block], points)

        self.over_blocks(work, len(rows), len(points))
        return pieces

    def record(self, rows: Integers, point: Point) -> Recorded:
        per_path = self.problem.scenarios.atoms_per_path
        require_memory(
            8 * len(rows) * per_path * (1 + self.problem.states.shape[1]),
            f"a plan of {len(rows) * per_path:,} moves",
            "use fewer paths, or --defaults sampled",
        )
        costs, levels = np.empty(len(rows)), np.empty(len(rows) * per_path)
        targets = np.empty((len(levels), self.problem.states.shape[1]), dtype=np.int64)

        def work(block: slice) -> None:
            atoms = slice(block.start * per_path, block.stop * per_path)
            batch = self._batch(rows[block], np.array([point]), self._costs_to_zero(rows[block]))
            batch = batch._replace(targets=targets[atoms], levels=levels[atoms])
            self._kernel.respond(self.paths, self._moves, batch)
            costs[block] = point.path_costs(batch.pieces[0])

        self.over_blocks(work, len(rows))
        return Recorded(costs, targets, levels)

    def _batch(self, rows: Integers, points: Floats, to_zero: Floats) -> Batch:
        pieces = np.empty((len(points), 3, len(rows)))
        scratch, marks = _aligned(*self._scratch), np.zeros((4, self._marks), dtype=np.int64)
        return Batch(rows, to_zero, points, pieces, _NO_TARGETS, _NO_LEVELS, scratch, marks)

    def _costs_to_zero(self, rows: Integers) -> Floats:
        """The cost of raising each amount to 0. Kernels work out squares for themselves."""
        if not self.has_ceiling or built_in_kind(self.shift) is Squared:
            return _NO_TABLE
        room = np.maximum(-self.problem.path_amounts(rows), 0)
        return np.ascontiguousarray(self.reach * self.shift.charge(room / self.reach))


def _by_date(problem: Problem) -> tuple[ClosedFormShift, Floats]:
    """A charge and a reach for each date, under which each move is worth what it truly is.

    Under `Mahalanobis` the dates p that pay gain pᵀΣp/(4α), as a square with the reach pᵀΣp does.
    For funding a date's reach is what it adds to that, and may be 0 or less.
    """
    shift = problem.cost.shift
    if isinstance(shift, ClosedFormShift):
        return shift, shift.reach(problem.n_dates)
    assert isinstance(shift, Mahalanobis)
    reach = shift.covariance.diagonal().copy()
    if problem.measure.is_funding:
        reach += 2 * np.tril(shift.covariance, -1).sum(axis=1)
    return Squared(), reach


def _aligned(rows: int, width: int) -> Floats:
    """A table whose rows each start a cache line, so that no vector straddles two."""
    width += -width % 8
    cells = np.empty(rows * width + 8)
    start = -cells.__array_interface__["data"][0] // 8 % 8
    return cells[start : start + rows * width].reshape(rows, width)
