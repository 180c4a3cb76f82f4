"""Which paths to match: the first ones, unless their order is no accident of the draw.

Each test looks at the ranks of some keys, so it holds for values of any law. Together they call
independent paths ordered about once in a billion cubes.
"""

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.model.problem import Reference

_FALSE_ALARM = 1e-10  # of each test, over all its keys
_MIRRORED = -0.5  # a mean rank correlation; Sobol points have weaker ones, on some dates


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
        both = [each[np.linspace(0, len(each) - 1, size).astype(int)] for each in (matched, rest)]
        if _differ(_ranks(reference, np.concatenate(both))):
            return True
    ranks = _ranks(reference, matched)
    if _sorted(ranks):
        return True
    return len(chosen) == 2 and (_differ(ranks) or _mirrored(ranks[:, : reference.n_dates]))


def _ranks(reference: Reference, paths: Integers) -> Floats:
    """Centred on 0, within ±1/2: of each date's value, what else one sorts by, and the defaults."""
    values = reference.scenarios.values[paths].astype(np.float64)
    values /= np.abs(values).max() or 1.0
    parts = values, np.maximum(values, 0), np.minimum(values, 0), np.abs(values), values**2
    roughness = np.abs(np.diff(values, prepend=0.0)).mean(axis=1)  # tells two runs apart best
    extremes = values.min(axis=1), values.max(axis=1), np.abs(values).max(axis=1)
    moments = *(part.mean(axis=1) for part in parts), values.std(axis=1)
    keys = np.column_stack([values, roughness, *extremes, *moments, reference.states[paths]])
    for columns in blocks(keys.shape[1], len(keys)):
        for key, ordered in zip(keys.T[columns], np.sort(keys.T[columns]), strict=True):
            key[:] = ordered.searchsorted(key, "left") + ordered.searchsorted(key, "right")
    return keys / (2 * len(keys)) - 0.5


def _sorted(ranks: Floats) -> bool:
    """Whether a key only rises or only falls, among so many orders that it is not by chance."""
    from scipy.special import gammaln

    steps = np.diff(ranks, axis=0)
    for key in ranks.T[(steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)]:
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


def _log_level(ranks: Floats) -> float:
    """The false alarms allowed to each key, in each direction."""
    return float(np.log(_FALSE_ALARM / (2 * ranks.shape[1])))
