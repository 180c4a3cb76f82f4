"""Honest reserves verify, and a model owner who wants another number finds no proof of it.

FORGERY_ROUNDS=50 makes both try 50 times as many reserves.
"""

import math
import os
from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pytest

from dro_xva import Curves, Payoff, PiecewiseLinear, model_reserve
from formulations.model.reserve import WeightedPaths
from validation.checker.arithmetic import Interval
from validation.checker.reserve import check_reserve
from validation.checker.reserve.ceiling import _most

ROUNDS = int(os.environ.get("FORGERY_ROUNDS", 1))
STEPS = ("exposure", "curves", "dependence", "stacked_curves", "stacked")


def random_reserve(seed):
    """With the corners: no doubt, no value, no weight, no survival, and any unit."""
    rng = np.random.default_rng(seed)
    paths, dates, unit = rng.choice([1, 2, 7, 40]), rng.integers(1, 7), 10.0 ** rng.integers(-6, 10)
    values = rng.normal(rng.choice([0, 0, 1, -3]), 1, (paths, dates))
    values = values.round(rng.choice([0, 9, 9])) * (rng.random(dates) < 0.85) * unit
    times = rng.uniform(0.1, 2, dates).cumsum()
    hazards = rng.random((2, dates)) * rng.choice([1e-7, 0.02, 0.02, 1]) * (rng.random(dates) < 0.9)
    survival = np.exp(-hazards.cumsum(axis=1))
    survival[:, -1] *= rng.random(2) < 0.85
    curves = Curves(times, counterparty_survival=survival[0], firm_survival=survival[1])
    weights = rng.random(paths) ** rng.choice([0, 1, 8]) * (rng.random(paths) < 0.9)
    weights[0] += 0.01
    capped = PiecewiseLinear([0, unit], [0, 0.6, 0])
    own = Payoff(capped, while_alive=PiecewiseLinear([-unit], [0.02, -0.01], 0.01 * unit))
    measures = ["cva", "cva", "dva", "bcva", "fca", "fba", "fva", "xva", own]
    return model_reserve(
        values,
        times,
        curves.with_flat(borrowing_spread=0.01, lending_spread=0.004),
        measure := measures[seed % len(measures)],
        exposure_error=rng.choice([0, 1e-9, 0.1, 0.1, 3]),
        curve_error=rng.choice([0, 0.1, 0.1, 1, 5]),
        correlation=rng.choice([0, 1e-5, 0.25, 0.25, -0.6, 1]),
        weights=weights / weights.sum(),
        survival_at=rng.choice(["end", "start"]),
        ceiling=measure == "cva",
    )


def verdicts(stack, ceiling=None):
    return {each.step: each for each in check_reserve(stack, stack.together, ceiling)}


def test_honest_reserves_verify():
    faults = {}
    for seed in [*range(63 * ROUNDS), 360]:  # the last has a tiny penalty
        held = random_reserve(seed)
        found = verdicts(held._stack, held._ceiling)
        assert found["together"].value == held.together
        faults |= {(seed, step): it.faults for step, it in found.items() if it.faults}
    assert faults == {}


def bent(rng, given):
    """A number or an array, a little or very far from what it was."""
    size = np.abs(np.nan_to_num(given, posinf=1.0)).max() or 1.0
    noise = rng.normal(size=np.shape(given)) * 10.0 ** rng.integers(-12, 1)
    far = 10.0 ** rng.choice([-320, -200, -30, -1, 1, 17, 30, 200, 300])
    with np.errstate(all="ignore"):
        options = [
            given,
            given * (1 + noise),
            given + size * noise,
            given * far,
            given + size * far,
        ]
        return np.nan_to_num([*options, -given, 0 * given][rng.integers(7)])[()]


def forged(rng, step):
    parts = {name: part for name, part in vars(step).items() if name not in ("value", "paths")}
    parts = {name: bent(rng, part) for name, part in parts.items()}
    parts |= {name: math.inf for name in ("penalty", "multiplier") if rng.random() < 0.1}
    if paths := getattr(step, "paths", None):
        source = rng.permutation(paths.source) if rng.random() < 0.1 else paths.source
        parts["paths"] = WeightedPaths(source, bent(rng, paths.weights), bent(rng, paths.values))
    return replace(step, **{name: parts[name] for name in parts.keys() & vars(step)})


def test_no_proof_moves_a_bound_past_the_truth():
    tried = 0
    for seed in range(18 * ROUNDS):
        rng, stack = np.random.default_rng(seed), random_reserve(seed)._stack
        honest, sign = verdicts(stack), stack.problem.measure.sign
        for name in STEPS * 2:
            step, truth = getattr(stack, name), honest[name]
            size = max(abs(step.value), abs(stack.baseline)) or 1.0
            lie = step.value + size * rng.choice([-1, 1]) * rng.choice([5e-6, 1e-3, 0.3])
            proof = forged(rng, step)
            found = verdicts(replace(stack, **{name: replace(proof, value=lie)}))[name]
            assert not found.verified and found.value == sign * lie
            assert found.lower <= truth.upper and truth.lower <= found.upper, (seed, name)
            tried += math.isfinite(found.gap)
    assert tried > 100


def test_no_proof_puts_the_ceiling_below_the_stack():
    tried = 0
    for seed in range(0, 90 * ROUNDS, 9):
        rng, held = np.random.default_rng(seed), random_reserve(seed)
        for _ in range(10 * bool(held._ceiling)):
            lie = held.together * (1 - 1e-5) - 1e-300
            ceiling = replace(forged(rng, held._ceiling), value=lie)
            found = verdicts(held._stack, ceiling)["ceiling"]
            assert not found.verified and found.upper > lie
            tried += math.isfinite(found.upper)
    assert tried > 10


@pytest.fixture(scope="module")
def stack():
    values = np.random.default_rng(0).normal(size=(30, 3)) * [1, 1, 0]
    curves = Curves.flat([1, 2, 3], counterparty_spread=0.02)
    return model_reserve(values[:, ::-1], [1, 2, 3], curves)._stack


def test_a_stack_on_milder_steps_is_refused(stack):
    """Each later step is the true worst on what it is given, which is not the worst before it."""
    from formulations.reserve.steps import solve_stack

    for doubt in ("exposure_error", "curve_error"):
        milder = solve_stack(replace(stack.problem, **{doubt: 0.09}))
        found = verdicts(replace(milder, problem=stack.problem))
        assert found["dependence"].verified
        assert not found["stacked"].verified and not found["together"].verified


def test_an_outcome_that_pays_nothing_keeps_its_probability(stack):
    probabilities = stack.stacked_curves.probabilities * [1, 0.9, 1, 1]  # the first date is dead
    step = replace(stack.stacked_curves, probabilities=probabilities)
    found = verdicts(replace(stack, stacked_curves=step))["stacked_curves"]
    assert found.gap < 1e-9 and "not the one that its payoff calls for" in found.faults[0]


def test_the_baseline_and_the_largest_are_checked(stack):
    assert not verdicts(replace(stack, baseline=stack.baseline * 1.00001))["baseline"].verified
    *steps, together = check_reserve(stack, stack.exposure.value)
    assert all(each.verified for each in steps) and not together.verified


def test_the_ceilings_inner_maximum_against_a_grid():
    rng, q = np.random.default_rng(0), np.geomspace(1e-14, 1, 40_000)[:, None]
    slope, law = rng.normal(size=200) * 3, 10 ** rng.uniform(-5, -0.3, 200)
    give = 10 ** rng.uniform(-2, 2, 200) * (rng.random(200) < 0.8)
    best = (slope * q + give * q * q - 0.7 * q * np.log(q / law)).max(axis=0)
    with np.errstate(all="ignore"):
        bound = _most(*map(Interval.of, (slope, give, law)), 0.7).high
    assert (best <= bound).all() and bound == pytest.approx(best, rel=1e-5, abs=1e-13)


def test_exp_and_log_hold_the_truth():
    truths = {
        "exp": lambda x: x.exp(),
        "expm1": lambda x: x.exp() - 1,
        "log": lambda x: x.ln(),
        "log1p": lambda x: (1 + x).ln(),
    }
    points = 10 ** np.random.default_rng(0).uniform(-20, 2.8, 60)
    with localcontext(prec=80):
        for name, truth in truths.items():
            given = np.append(points, [-746, *-points] if "exp" in name else [])
            found = getattr(Interval.of(given), name)()
            for x, low, high in zip(given, found.low, found.high, strict=True):
                assert Decimal(low) <= truth(Decimal(x)) <= Decimal(high)
