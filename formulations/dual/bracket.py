"""A range of multipliers, and the paths whose best moves may still change inside it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, pairwise

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.dual.kernels.common import compiled, inlined
from formulations.dual.responses import Point, Responses

FEWEST_TO_SETTLE = 64  # with fewer paths the proof costs more than it saves
_MANY = 4096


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
    narrow: bool = False  # no more of its paths can be settled

    @property
    def width(self) -> float:
        if self.low is None or self.high is None:
            return math.inf
        return math.log(self.high.multiplier / self.low.multiplier)

    def holds(self, radius: float) -> bool:
        fits = self.high is None or self.high.cost <= radius
        return fits and (self.low is None or self.low.cost > radius)

    def split(
        self, responses: Responses, cuts: Sequence[float], radii: Sequence[float]
    ) -> Iterator["Bracket"]:
        """The brackets between rising `cuts`, or just the one that holds a lone radius."""
        points = [responses.point(multiplier) for multiplier in cuts]
        # A sampled path costs little more at four points than at one, so witnesses ride along.
        rides = responses.problem.scenarios.law is None and len(self.rows) > _MANY
        if rides and self.low and self.high and len(cuts) > 2:
            yield from self._split_and_narrow(responses, self.low, points, self.high)
            return
        if rides and self.low and self.high and len(cuts) == 2 and len(radii) == 1:
            (middle,) = _narrowed_parts(responses, self, points)
            if middle.holds(radii[0]):
                yield middle
                return
        probes = [
            Probe(point, pieces, self.settled + pieces.sum(axis=1))
            for point, pieces in zip(points, responses.pieces(self.rows, points), strict=True)
        ]
        for low, high in pairwise([self.low, *probes, self.high]):
            yield Bracket(low, high, self.rows, self.settled)

    def _split_and_narrow(
        self, responses: Responses, low: Probe, points: list[Point], high: Probe
    ) -> Iterator["Bracket"]:
        parts = _narrowed_parts(responses, self, [low.point, *points, high.point])
        # Neighbours must agree on a cut's total to the last bit, or a radius could fall between.
        totals = [low.total, *(part.low.total for part in parts[1:] if part.low), high.total]
        for part, (at_low, at_high) in zip(parts, pairwise(totals), strict=True):
            assert part.low and part.high
            yield replace(
                part, low=replace(part.low, total=at_low), high=replace(part.high, total=at_high)
            )

    def narrowed(self, responses: Responses) -> "Bracket":
        """The same range, with every path settled whose piece is proved to hold across it."""
        low, high = self.low, self.high
        if low is None or high is None or self.narrow or len(self.rows) < FEWEST_TO_SETTLE:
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
    """The narrowed bracket between two points, from one pass that also finds the baseline."""
    baselines: list[float] = []
    everything = Bracket(None, None, responses.all_rows(), np.zeros(3))
    (bracket,) = _narrowed_parts(
        responses,
        everything,
        [low, high],
        lambda block: baselines.append(responses.block_baseline(block)),  # while it is in the cache
    )
    responses.known_baseline = math.fsum(baselines)
    return bracket


def _narrowed_parts(
    responses: Responses,
    whole: Bracket,
    ends: Sequence[Point],
    also: Callable[[slice], None] = lambda block: None,
) -> list[Bracket]:
    """The narrowed brackets between rising `ends`, from one pass that keeps no settled path."""
    witnesses = [_witnesses(*pair, responses.has_ceiling) for pair in pairwise(ends)]
    points = [*ends, *chain.from_iterable(witnesses)]
    starts = list(accumulate(map(len, witnesses), initial=len(ends)))

    def work(block: slice) -> list[tuple[Integers, Floats, Floats]]:
        rows = whole.rows[block]
        pieces, found = responses.block_pieces(rows, points), []
        also(block)
        for part, (start, stop) in enumerate(pairwise(starts)):
            at_ends, is_open, settled = (
                pieces[part : part + 2],
                np.empty(len(rows), bool),
                np.empty(3),
            )
            _settle(at_ends, pieces[start:stop], math.isinf(ends[part].charge), is_open, settled)
            open_rows = np.flatnonzero(is_open)
            found.append((rows[open_rows], at_ends.take(open_rows, axis=2), settled))
        return found

    by_block, parts = responses.over_blocks(work, len(whole.rows), len(points)), []
    for pair, found in zip(pairwise(ends), zip(*by_block, strict=True), strict=True):
        rows, pieces, sums = zip(*found, strict=True)
        settled = whole.settled + np.sum(sums, axis=0)
        low, high = (
            Probe(point, at, settled + at.sum(axis=1))
            for point, at in zip(pair, np.concatenate(pieces, axis=2), strict=True)
        )
        parts.append(Bracket(low, high, np.concatenate(rows), settled, narrow=True))
    return parts


@compiled
def _settle(ends: Floats, witnessed: Floats, endless: bool, is_open: Flags, sums: Floats) -> None:
    """Mark the paths that `Bracket.narrowed` would keep, and sum the pieces of the others."""
    a, b, c = ends[0, 0], ends[0, 1], ends[0, 2]
    for row in range(a.size):
        is_open[row] = _differs(ends, 1, a, b, c, row) | (endless & (b[row] != 0))
    for point in range(len(witnessed)):
        for row in range(a.size):
            is_open[row] |= _differs(witnessed, point, a, b, c, row) & (b[row] != 0)
    for term in range(3):
        total = 0.0
        for row in range(a.size):
            total += 0.0 if is_open[row] else ends[0, term, row]
        sums[term] = total


@inlined
def _differs(pieces: Floats, point: int, a: Floats, b: Floats, c: Floats, row: int) -> bool:
    return bool(
        (pieces[point, 0, row] != a[row])
        | (pieces[point, 1, row] != b[row])
        | (pieces[point, 2, row] != c[row])
    )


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
