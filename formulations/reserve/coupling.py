"""Glasserman and Yang's tempered coupling of paths and outcomes, which keeps both marginals.

With gains g, prices λ and a penalty η, path i has outcome s with a chance in proportion to
p_s·exp((g_is − λ_s)/η). Newton's method finds the prices that keep the outcomes' probabilities,
and the penalty at which the relative entropy from independence is the one allowed.
"""

import math
import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from formulations.arrays import Floats, blocks
from formulations.dual.threads import for_blocks, one_blas_thread
from formulations.errors import SolverError
from formulations.model.reserve import DependenceStep
from formulations.room import require_memory

_WORST = 5e-8  # of the value: a penalty that can cost no more gives the worst coupling
_CACHED_CELLS = 1 << 15  # three such arrays stay in a core's cache
_EXACT = 1e-10
_NEGLIGIBLE = 1e-18  # a probability that is lost in the rounding of the others


class _Sums(NamedTuple):
    """`bend`, `cross` and `spread` are the covariances, within paths, of outcomes and scores."""

    soft: float
    entropy: float
    spread: float
    marginal: Floats
    cross: Floats
    bend: Floats


def chances(gains: Floats, law: Floats, step: DependenceStep) -> Floats:
    """Of each outcome on each path."""
    with np.errstate(divide="ignore"):
        scores = (gains - step.prices) / step.penalty + np.log(law)
    shares: Floats = np.exp(scores - scores.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    return shares


def _sums(gains: Floats, weights: Floats, law: Floats, prices: Floats, penalty: float) -> _Sums:
    def add(gains: Floats, mass: Floats) -> tuple[Any, ...]:
        """A chance is `law` × `odds` / `total`. Both factors go on the sums, to save passes."""
        scores = gains - prices
        top = scores.max(axis=1)
        scores -= top[:, None]
        scores *= 1 / penalty
        np.maximum(scores, -230.0, out=scores)  # below that, products of two odds turn slow
        odds = np.exp(scores)
        total, tilted = odds @ law, odds * scores
        mean, share, logs = tilted @ law / total, mass / total, np.log(total)
        marginal, cross = share @ odds, share @ tilted - (share * mean) @ odds
        tilted *= scores
        spread = share @ (tilted @ law) - mass @ np.square(mean)
        odds *= (np.sqrt(mass) / total)[:, None]
        soft, entropy = mass @ (top + penalty * logs), mass @ (mean - logs)
        return soft, entropy, spread, marginal, cross, odds.T @ odds

    def add_block(rows: slice) -> Any:
        own, mass, cells = gains[rows], weights[rows], max(_CACHED_CELLS, 2 * len(law) ** 2)
        return _total(add(own[it], mass[it]) for it in blocks(len(own), len(law), cells))

    require_memory(16 * len(law) ** 2, f"coupling {len(law):,} outcomes", "use fewer dates")
    soft, entropy, spread, odds, cross, pairs = _total(
        for_blocks(add_block, len(gains), 4 * len(law))
    )
    bend = np.diag(law * odds) - law * pairs * law[:, None]
    return _Sums(float(soft + law @ prices), entropy, spread, law * odds, law * cross, bend)


def _total(parts: Iterable[tuple[Any, ...]]) -> tuple[Any, ...]:
    return reduce(lambda one, other: tuple(map(operator.add, one, other)), parts)


def worst_coupling(
    gains: Floats, weights: Floats, law: Floats, entropy: float, penalty: float = 0.0
) -> DependenceStep:
    """The worst within the relative `entropy`, at no less than `penalty`. No `law` may be 0."""
    if (rare := law < _NEGLIGIBLE).any():  # these get a price at which no path takes them
        found = worst_coupling(gains[:, ~rare], weights, law[~rare], entropy, penalty)
        prices, best = np.empty(len(law)), (gains[:, ~rare] - found.prices).max(axis=1)
        margin = 100 * found.penalty if found.penalty < math.inf else 0.0
        prices[~rare], prices[rare] = found.prices, (gains[:, rare].T - best).max(axis=1) + margin
        return DependenceStep(found.value, found.penalty, prices)
    means = weights @ gains
    apart = float(means @ law)

    def moments(rows: slice) -> tuple[Any, Any, Any]:
        joint = gains[rows] - means
        joint -= (joint @ law)[:, None]
        widest = np.abs(joint[weights[rows] > 0]).max(initial=0.0)
        return (
            weights[rows] @ np.square(joint) @ law,
            weights[rows] @ np.abs(gains[rows]) @ law,
            widest,
        )

    with one_blas_thread():
        variances, grosses, widths = zip(*for_blocks(moments, len(gains), len(law)), strict=True)
        size, width = max(abs(apart), 1e-3 * sum(grosses)), max(widths)
        if entropy <= 0 or width <= 1e-13 * size or penalty * 1e-14 >= width:
            return DependenceStep(apart, math.inf, means)
        least = penalty or max(_WORST * size / entropy, 1e-11 * width)
        start = max(math.sqrt(sum(variances) / 2 / entropy), width / 16, least)
        if not penalty and start > 1e5 * width:  # the first order is then more exact than a pass
            return DependenceStep(apart + 2 * entropy * start, start, means)
        found = _descend(gains, weights, law, entropy, means, (start, least), size, width)
    return found if found.value > apart else DependenceStep(apart, math.inf, means)


def _descend(
    gains: Floats,
    weights: Floats,
    law: Floats,
    entropy: float,
    prices: Floats,
    penalties: tuple[float, float],
    size: float,
    width: float,
) -> DependenceStep:
    (penalty, least), damping, stride, last = penalties, 1e-6, math.log(3), 0.0
    now, root = _sums(gains, weights, law, prices, penalty), np.sqrt(law)
    for _ in range(3000):
        ratios = np.maximum(now.marginal / law, 1e-30)
        # An outcome's mass goes as the exponential of its price, so its logarithm is what to mend.
        error, excess = np.abs(ratios - 1).max(), law * ratios * np.log(ratios)
        excess -= now.marginal * excess.sum()
        bend = now.bend / root / root[:, None] + np.diag((damping + 1e-13) * ratios)
        mending, drift = (
            np.linalg.solve(bend, np.column_stack([excess, now.cross]) / root[:, None]).T / root
        )
        if error <= 0.05:
            spent = max(now.entropy - now.cross @ mending, 1e-300)
            noise = 1e-15 * (width + np.abs(prices).max()) / penalty
            short = penalty * (entropy - now.entropy)
            met = abs(short) <= _EXACT * size + 1e-15 * penalty
            if error <= max(_EXACT, noise) and (met or (penalty == least and short > 0)):
                value = now.soft + penalty * (entropy if met else now.entropy)
                return DependenceStep(value, penalty, prices)
            # The entropy goes about as a power of the penalty.
            power = max(now.spread - now.cross @ drift, 1e-6 * spent) / spent
            change = 0.0 if met else (math.log(entropy) - math.log(spent)) / power
            stride = (
                max(stride / 2, 1e-3)
                if np.sign(change) == -np.sign(last) != 0
                else min(stride * 1.2, math.log(3))
            )
            colder = max(penalty / math.exp(min(max(change, -stride), stride)), least)
            if colder != penalty and (error <= 1e-3 or abs(change) > error):
                prices = prices + colder * (mending + drift * (penalty / colder - 1))
                penalty, last = colder, change
                now = _sums(gains, weights, law, prices, penalty)
                continue
        step = penalty * mending
        trial = _sums(gains, weights, law, prices + step, penalty)
        # The dual is convex, so a step at whose end it still falls, or hardly rises, is a descent.
        falls = (trial.marginal - law) @ step >= -0.3 * (now.marginal - law) @ step
        closer = error <= 0.05 and np.abs(trial.marginal / law - 1).max() <= error / 2
        if closer or (falls and trial.soft <= now.soft + 1e-13 * width):
            prices, now, damping = prices + step, trial, damping / 10
        else:
            damping = max(damping * 10, 1e-9)
    raise SolverError(f"the tempered coupling did not converge, at a penalty of {penalty:g}")
