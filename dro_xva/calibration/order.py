"""Which paths to match: the first ones, unless their order is no accident of the draw.

Each test looks at ranks, so it holds for values of any law. Together they call
independent paths ordered about once in a billion cubes.
"""

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.model.problem import Reference

_FALSE_ALARM = 1e-10  # of each test, over all its keys
_MIRRORED = -0.5  # a mean rank correlation; Sobol points have weaker ones, on some dates
_EXPLAINED = 0.5  # of the variance of the paths' places
_MOST_DATES, _PROBES = 64, 400  # keep the tests of whole paths quick
_CROWD, _TWIN = 10, 0.08  # a twin's distance over the tenth neighbour's; Sobol points keep further


def samples_of(
    reference: Reference, samples: int, count: int, rng: np.random.Generator
) -> tuple[list[Integers], bool]:
    """One or two samples of `count` paths each, and whether they had to be drawn at random."""
    paths = reference.scenarios.n_paths
    chosen = [np.arange(count) + sample * (paths // 2) for sample in range(samples)]
    if not _ordered(reference, chosen):
        return chosen, False
    return np.split(rng.choice(paths, samples * count, replace=False), samples), True


def _ordered(reference: Reference, chosen: list[Integers]) -> bool:
    matched = np.concatenate(chosen)
    rest = np.delete(np.arange(reference.scenarios.n_paths), matched)
    if len(chosen) == 1 and not len(rest):
        return False
    if size := min(len(rest), len(matched)):
        # Not evenly spaced: every fourth Sobol point lies in one quarter of the range.
        pick = np.random.default_rng(0).choice
        both = [pick(each, size, replace=False) for each in (matched, rest)]
        if _differ(_ranks(reference, np.concatenate(both))):
            return True
    ranks = _ranks(reference, matched)
    values, sizes, _ = np.split(ranks, [reference.n_dates, 2 * reference.n_dates], axis=1)
    if _sorted(ranks) or _trending(values) or _trending(sizes):
        return True
    return len(chosen) == 2 and (_differ(ranks) or _mirrored(values) or _repeated(values))


def _ranks(reference: Reference, paths: Integers) -> Floats:
    """Within ±1/2 of 0: of each date's value, size and change, other keys, and the defaults."""
    values = reference.scenarios.values[paths].astype(np.float64)
    values /= np.abs(values).max() or 1.0
    parts = values, np.maximum(values, 0), np.minimum(values, 0), np.abs(values), values**2
    changes = np.diff(values, prepend=0.0)
    dated = values, np.abs(values), changes, np.abs(changes)
    roughness = dated[-1].mean(axis=1)  # tells two runs apart best
    extremes = values.min(axis=1), values.max(axis=1), np.abs(values).max(axis=1)
    moments = *(part.mean(axis=1) for part in parts), values.std(axis=1)
    rows = [*(each.T for each in dated), roughness, *extremes, *moments, reference.states[paths].T]
    keys = np.ascontiguousarray(np.vstack(rows))
    count = len(paths)
    for some in blocks(*keys.shape):  # tied values share the middle of their places
        order = np.argsort(keys[some], axis=1)
        rises = np.diff(np.take_along_axis(keys[some], order, axis=1), prepend=-np.inf) > 0
        first = np.maximum.accumulate(rises * np.arange(count), axis=1)
        ends = np.where(np.roll(rises, -1, axis=1), np.arange(1, count + 1), count)
        after = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
        np.put_along_axis(keys[some], order, (first + after) / 2 / count - 0.5, axis=1)
    return keys.T


def _sorted(ranks: Floats) -> bool:
    """Whether a key only rises or only falls, among so many orders that it is not by chance."""
    from scipy.special import gammaln

    if -gammaln(len(ranks) + 1) >= _log_level(ranks):  # so few paths have too few orders
        return False
    steps = np.diff(ranks, axis=0)
    for key in ranks.T[(steps >= 0).all(axis=0) != (steps <= 0).all(axis=0)]:
        ties = np.unique(key, return_counts=True)[1]
        if gammaln(ties + 1).sum() - gammaln(len(key) + 1) < _log_level(ranks):
            return True
    return False


def _differ(ranks: Floats) -> bool:
    """Wilcoxon's rank-sum test of the first half against the second, on each key."""
    sums = ranks[: len(ranks) // 2].sum(axis=0)
    variances = ranks.var(axis=0, ddof=1) * len(ranks) / 4
    return bool((sums**2 > -2 * _log_level(ranks) * variances).any())


def _mirrored(ranks: Floats) -> bool:
    """Whether the second half is antithetic to the first, path by path."""
    first, second = np.split(ranks[:, ranks.any(axis=0)], 2)
    if not first.size:
        return False
    # Over the variance of untied ranks, so that ties can only weaken it.
    correlation = 12 * float((first * second).mean())
    return correlation < _MIRRORED and len(first) * correlation**2 > -2 * np.log(_FALSE_ALARM)


def _trending(ranks: Floats) -> bool:
    """Whether some mix of the dates tells a path's place, as after a sort by a span's gain."""
    from scipy.special import betainc

    ranks = ranks[::2]  # neighbours may be antithetic pairs
    ranks = _thinned(ranks, min(_MOST_DATES, len(ranks) // 3))
    ranks = ranks - ranks.mean(axis=0)
    if not ranks.any():
        return False
    places = np.linspace(-1, 1, len(ranks))
    mix, _, used, _ = np.linalg.lstsq(ranks, places, rcond=1e-9)
    left = float(np.square(places - ranks @ mix).sum() / (places @ places))
    chance = betainc((len(ranks) - 1 - used) / 2, used / 2, min(left, 1.0))
    return left < 1 - _EXPLAINED and bool(chance < _FALSE_ALARM)


def _repeated(ranks: Floats) -> bool:
    """Whether near copies lie in opposite halves more often than after a random split."""
    from scipy.spatial.distance import cdist
    from scipy.special import bdtrc

    count, points = len(ranks), np.ascontiguousarray(_thinned(ranks, _MOST_DATES))
    if count <= _CROWD or not points.size:
        return False
    probes = np.linspace(0, count - 1, min(count, _PROBES)).astype(int)
    apart = cdist(points[probes], points)
    rows, twins = np.nonzero(apart < _TWIN * np.partition(apart, _CROWD)[:, [_CROWD]])
    pairs = np.unique(np.sort([probes[rows], twins], axis=0)[:, probes[rows] != twins], axis=1)
    across = int(((pairs[0] < count // 2) & (pairs[1] >= count // 2)).sum())
    return across > len(probes) / 8 and bool(bdtrc(across - 1, pairs.shape[1], 0.5) < _FALSE_ALARM)


def _thinned(ranks: Floats, most: int) -> Floats:
    """At most so many of the dates on which the paths differ, evenly spread."""
    live = np.flatnonzero(np.ptp(ranks, axis=0))
    return ranks[:, live[np.linspace(0, len(live) - 1, min(most, len(live))).astype(int)]]


def _log_level(ranks: Floats) -> float:
    """The false alarms allowed to each key, in each direction."""
    return float(np.log(_FALSE_ALARM / (2 * ranks.shape[1])))
