"""Bounds on the worst joint law of paths and outcomes that keeps both, within an entropy."""

import math

import numpy as np

from formulations.arrays import Flags, Floats, blocks
from formulations.model.reserve import DependenceStep
from formulations.room import require_memory
from validation.checker.arithmetic import Interval, share_within
from validation.checker.reserve.steps import Bounds, Paths, number
from validation.checker.statement import BLOCK_CELLS


def dependence_bounds(paths: Paths, law: Interval, entropy: float, step: DependenceStep) -> Bounds:
    apart = (paths.means * law).sum()
    if not step.penalty > 0:
        return Bounds(apart, number(math.inf), ["a penalty is not positive"])
    if entropy == 0:
        return Bounds(apart, apart, [])
    possible = law.nonzero
    paths, law = (
        Paths(paths.weights, paths.gains[:, possible], paths.means[possible]),
        law[possible],
    )
    prices, penalty = step.prices[possible], step.penalty
    # An outcome whose probability may be lost in rounding has no price, and is tied to no path.
    sure = law.low > 1e-18
    if penalty == math.inf:  # the dependence is claimed to be worth nothing, and this shows it
        prices = paths.means.rough
        penalty = max(float(abs(paths.gains.rough - prices).max()) / math.sqrt(entropy), 1e-300)
    parts = list(blocks(len(paths.weights.low), len(prices), BLOCK_CELLS))
    levels = np.concatenate(
        [_tilted((paths.gains[rows] - prices).high, law.rough, sure, penalty)[0] for rows in parts]
    )
    ratios = _tilted(paths.gains.rough - prices, law.rough, sure, penalty)[1]
    ties = _balanced(ratios, paths.weights.rough, law.rough * sure)
    prices = np.where(sure, prices, (paths.gains - levels[:, None]).high.max(axis=0))

    # For any levels μ, η·r + Σ p·λ + Σ w·(μ + η·Σ p·(exp((g − λ − μ)/η) − 1)). Or with no entropy.
    hard = (law * prices).sum()
    soft = hard + number(penalty) * entropy
    for rows in parts:
        scores, weights = (paths.gains[rows] - prices).most, paths.weights[rows]
        surplus = (law * ((scores - levels[rows, None]).most / penalty).most.expm1()).sum(1)
        soft += (weights * (levels[rows] + surplus * penalty)).sum()
        hard += (weights * scores.max()).sum()
    upper = number(np.fmin(soft.high, hard.high))
    return Bounds(apart + _mended_gain(paths, law, entropy, ties, parts), upper, [])


def _tilted(scores: Floats, law: Floats, sure: Flags, penalty: float) -> tuple[Floats, Floats]:
    """Each path's soft maximum, and its chances over the law's. No proof rests on them."""
    scores = np.where(sure, scores, -np.inf)
    top = scores.max(axis=1, keepdims=True)
    ratios = np.exp((scores - top) / penalty)
    totals = (ratios @ law)[:, None] / law.sum()
    return (top + penalty * np.log(totals))[:, 0], ratios / totals


def _balanced(ratios: Floats, weights: Floats, law: Floats) -> Floats:
    """The ratios less 1, with less to mend: at a tiny penalty, floats are too coarse for prices."""
    root = np.sqrt(np.where(law > 0, law, 1))
    for _ in range(6):
        reached = weights @ ratios
        if not 1e-9 < abs(reached - 1)[law > 0].max() < 0.5:
            break
        what = f"checking a coupling of {len(law):,} outcomes"
        require_memory(16 * len(law) ** 2, what, "verify it on a larger machine")
        spread = ratios * np.sqrt(weights[:, None] * law)
        bend = np.diag(reached + 1e-9) - spread.T @ spread
        step = np.linalg.solve(bend, (1 - reached) * np.sqrt(law)) / root
        ratios = ratios * np.exp(step.clip(-1, 1))
        ratios /= (ratios @ law)[:, None]
    return np.where(law > 0, ratios - 1, 0)


def _mended_gain(
    paths: Paths, law: Interval, entropy: float, ties: Floats, parts: list[slice]
) -> Interval:
    """What the joint law w·p·(1 + t·D) pays beyond independence.

    D is `ties` less its means by path and by outcome, so both marginals are kept exactly. The
    share t keeps every mass at 0 or more, and then, as entropy is convex, meets the budget.
    """
    by_outcome = sum(((paths.weights[rows, None] * ties[rows]).sum(0) for rows in parts), number(0))

    def centred(rows: slice) -> Interval:
        tie = ties[rows] - by_outcome
        return tie - (law * tie).sum(1)[:, None]

    deepest = np.max([-centred(rows).low.min() for rows in parts])
    share, spent, gain = share_within(number(deepest), number(1)), number(0), number(0)
    for rows in parts:
        tie, masses = centred(rows) * share, paths.weights[rows, None] * law
        logs = tie.most.maximum(2.0**-53 - 1).log1p().most  # no lower than the true ones
        spent += (masses * ((1 + tie).maximum(0) * logs - tie).most).sum()
        gain += (masses * tie * (paths.gains[rows] - paths.means.rough)).sum()
    return number(np.fmax((gain * share_within(spent, number(entropy))).low, 0))
