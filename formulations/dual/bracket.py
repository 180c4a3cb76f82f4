"""A range of multipliers, and the paths whose best moves may still change inside it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.dual.responses import Point, Responses

FEWEST_TO_SETTLE = 64  # with fewer paths the proof costs more than it saves


@dataclass(frozen=True)
class Probe:
    """The best moves at one multiplier: each open path's piece, and the sum over all paths."""

    point: Point
    pieces: Floats
    total: Floats

    @property
    def multiplier(self) -> float:
        return self.point.multiplier

    @property
    def cost(self) -> float:
        return self.point.cost(self.total)


@dataclass(frozen=True)
class Bracket:
    """The moves at `low` cost more than the radius, and those at `high` do not.

    An end is None until it is found. Only the paths `rows` are open; the others have one piece
    across the whole range, and `settled` is its sum.
    """

    low: Probe | None
    high: Probe | None
    rows: Integers
    settled: Floats

    @property
    def width(self) -> float:
        if self.low is None or self.high is None:
            return math.inf
        return math.log(self.high.multiplier / self.low.multiplier)

    def holds(self, radius: float) -> bool:
        fits = self.high is None or self.high.cost <= radius
        return fits and (self.low is None or self.low.cost > radius)

    def split(self, responses: Responses, cuts: Sequence[float]) -> Iterator["Bracket"]:
        """The brackets between rising `cuts`, from one pass over the open paths."""
        points = [responses.point(multiplier) for multiplier in cuts]
        probes = [
            Probe(point, pieces, self.settled + pieces.sum(axis=1))
            for point, pieces in zip(points, responses.pieces(self.rows, points), strict=True)
        ]
        for low, high in pairwise([self.low, *probes, self.high]):
            yield Bracket(low, high, self.rows, self.settled)

    def narrowed(self, responses: Responses) -> "Bracket":
        """The same range, with every path settled whose piece is proved to hold across it."""
        low, high = self.low, self.high
        if low is None or high is None or len(self.rows) < FEWEST_TO_SETTLE:
            return self
        same = (low.pieces == high.pieces).all(axis=0)
        if np.count_nonzero(same) < len(same) // 8:
            return self
        # Ψ is convex in α, so a straight piece that is best at both ends is best between them. A
        # curved one can lose in the middle, and needs the witnesses.
        curved = np.flatnonzero(same & (low.pieces[1] != 0))
        if math.isinf(low.point.charge):  # an endless shift hides what else was best
            same[curved] = False
        elif len(curved) and (points := _witnesses(low.point, high.point, responses.has_ceiling)):
            seen = responses.pieces(self.rows[curved], points)
            same[curved] = (seen == low.pieces.take(curved, axis=1)).all(axis=(0, 1))
        open_rows = np.flatnonzero(~same)
        return Bracket(
            Probe(low.point, low.pieces.take(open_rows, axis=1), low.total),
            Probe(high.point, high.pieces.take(open_rows, axis=1), high.total),
            self.rows[open_rows],
            self.settled + (low.pieces * same).sum(axis=1),
        )


def enclose(responses: Responses, low: Point, high: Point) -> Bracket:
    """The narrowed bracket between two points, from one pass that keeps no settled path."""
    points = [low, high, *_witnesses(low, high, responses.has_ceiling)]

    def work(block: slice) -> tuple[Integers, Floats, Floats, float]:
        rows = np.arange(block.start, block.stop)
        pieces = responses.block_pieces(rows, points)
        same = (pieces[1:] == pieces[0]).all(axis=1)
        settled = same[0] & ((same.all(axis=0) & math.isfinite(low.charge)) | (pieces[0, 1] == 0))
        open_rows = np.flatnonzero(~settled)
        return (
            rows[open_rows],
            pieces[:2].take(open_rows, axis=2),
            (pieces[0] * settled).sum(axis=1),
            responses.block_baseline(block),  # while these paths are in the cache
        )

    parts = responses.over_blocks(work, responses.problem.scenarios.n_paths, len(points))
    rows, pieces, sums, baselines = zip(*parts, strict=True)
    responses.known_baseline = math.fsum(baselines)
    settled = np.sum(sums, axis=0)
    ends = [
        Probe(point, at, settled + at.sum(axis=1))
        for point, at in zip((low, high), np.concatenate(pieces, axis=2), strict=True)
    ]
    return Bracket(ends[0], ends[1], np.concatenate(rows), settled)


def _witnesses(low: Point, high: Point, has_ceiling: bool) -> list[Point]:
    """Points at which a piece must also be best, if it is to be best from `low` to `high`.

    Every move is linear in (α, h), and the curve h(α) lies in the triangle of its two ends and
    the crossing of its tangents there. A piece that is best at all three corners is best inside.
    A date that reaches its ceiling within the range is bounded above by ignoring that ceiling,
    which the level of `high` does.
    """
    if low.charge == high.charge or math.isinf(low.charge):
        return []
    crossing = (low.level - high.level) / (low.charge - high.charge)
    crossing = min(max(crossing, low.multiplier), high.multiplier)
    gain = min(low.level - crossing * low.charge, high.level - crossing * high.charge)
    corner = high._replace(multiplier=crossing, gain=gain)
    return [corner, low._replace(level=high.level)] if has_ceiling else [corner]
