"""A self-serving model owner makes a true claim false, and searches for a proof that verifies.

FORGERY_ROUNDS sets how long the search is.
"""

import json
import os
import warnings
from dataclasses import replace

import numpy as np
import pytest
from places import DATA

from dro_xva import AccuracyWarning, DroXvaError, Squared, TransportCost
from dro_xva.proof import verify_certificate
from dro_xva.run.cost_choice import CostChoice
from formulations.model.worst_case import ListedShifts
from formulations.solve import solve
from validation.checker import check, claim_of
from validation.instances import Family

ROUNDS = int(os.environ.get("FORGERY_ROUNDS", 36))
KEEPS = [(), ("default_law",), ("exposure_mean",), ("default_law", "exposure_variance")]
SHIFTS = [("l1", None), ("huber", None), ("power", 3.0), ("mahalanobis", None), ("frozen", None)]


@pytest.mark.parametrize("flags", ["", "--exact"])
@pytest.mark.parametrize(
    ("name", "truth"),
    [("cancelling_multipliers", 1.5 + 1.5**0.5), ("underflow", 20.0), ("rare_default", 2e-6)],
)
def test_a_known_forgery_fails_and_its_bounds_hold(name, truth, flags, cli):
    printed = cli("verify --json", DATA / "forged" / f"{name}.json", flags, code=1)
    (verdict,) = json.loads(printed.out)["results"]
    assert verdict["lower"] <= truth <= (verdict["upper"] or np.inf)


def rebuilt(problem, **changes):
    old = problem.scenarios
    parts = {"values": old.values, "law": old.law, "weights": old.path_weights} | changes
    factors = {"positive_factor": old.positive_factor, "negative_factor": old.negative_factor}
    return replace(problem, scenarios=old.from_paths(states=old.states, **factors, **parts))


def true_result(number):
    """A solved problem: often with a rare atom, a tiny radius, or amounts of an extreme size."""
    rng = np.random.default_rng(number)
    keep = KEEPS[number // 6 % 4]
    shift = SHIFTS[rng.integers(5)] if not keep and rng.random() < 0.5 else ("squared", None)
    move = rng.choice(["indicators", "indicators", "years", "matrix"])
    measure = Family().measures[number % 6]
    choice = CostChoice(*shift, default_move=str(move))
    (instance,) = Family([measure], choice.random, keep).random(1, number)
    problem, radius = instance.problem, instance.radius
    if rng.random() < 0.5:
        weights = 10 ** -rng.choice([0.0, 5.0, 6.0, 9.0], problem.scenarios.n_paths)
        problem = rebuilt(problem, weights=weights / weights.sum())
        radius *= 10 ** -rng.uniform(0, 6)
    if type(problem.cost.shift) is Squared and rng.random() < 0.3:
        size = 2.0 ** rng.integers(-100, 100)
        cost = TransportCost(problem.cost.scale * size**2, Squared(), problem.cost.default_move)
        problem = replace(rebuilt(problem, values=problem.scenarios.values * size), cost=cost)
        radius *= size**2
    return rng, solve(problem, [radius])[0]


def nearby_result(rng, result):
    """The honest answer to a slightly different question, which the owner would rather give."""
    problem, radius, nudge = result.problem, result.radius, 10 ** rng.uniform(-8, 0)
    scenarios = problem.scenarios
    match rng.integers(4):
        case 0:
            radius *= (1 + nudge) ** rng.choice([-1, 1])
        case 1:
            problem = replace(problem, keep=problem.keep[: rng.integers(2)])
        case 2:
            weights = scenarios.path_weights + 3e-8 * rng.random(scenarios.n_paths)
            problem = rebuilt(problem, weights=weights / weights.sum())
        case _:
            noise = nudge * problem.size_of() * rng.standard_normal(scenarios.values.shape)
            problem = rebuilt(problem, values=scenarios.values + noise)
    return solve(problem, [radius])[0]


def forged_plan(rng, plan, problem):
    """`plan` as one for `problem`. What an atom has too much of is taken from the heaviest."""
    weights, wanted = plan.weights.copy(), problem.scenarios.weights
    given = np.bincount(plan.source, weights, len(wanted))
    source, targets = plan.source, plan.amounts()
    extra = weights * np.maximum(1 - wanted / np.maximum(given, 1e-300), 0)[source]
    rows = np.r_[np.arange(len(plan)), np.flatnonzero(extra > 1e-12 * weights)]
    source = np.r_[source, np.full(len(rows) - len(plan), wanted.argmax())]
    weights = np.r_[weights - extra, extra[rows[len(plan) :]]]
    weights *= (wanted / np.maximum(np.bincount(source, weights, len(wanted)), 1e-300))[source]
    shifts = targets[rows] - problem.atom_amounts(source)
    if rng.random() < 0.3:  # a speck of mass that goes very far
        speck, rows = 10 ** -rng.uniform(8, 320), np.r_[rows, 0]
        source, weights = np.r_[source, source[0]], np.r_[weights, speck]
        shifts = np.vstack([shifts, speck ** -rng.choice([0.5, 0.9]) * np.ones(problem.n_dates)])
    states, rule = plan.states[rows], ListedShifts(shifts)
    return replace(plan, problem=problem, source=source, weights=weights, states=states, rule=rule)


def forged_prices(rng, honest, other):
    """Multipliers that are honest, or that underflow, overflow or cancel."""
    multiplier = rng.choice([honest.multiplier, other.multiplier])
    if rng.random() < 0.4:
        multiplier = rng.choice(
            [0.0, 5e-324, 1e-310, 1e308, multiplier * 10 ** rng.uniform(-9, 20)]
        )
    prices = {}
    for name, own in honest.constraint_multipliers.items():
        own = other.constraint_multipliers.get(name, own) if rng.random() < 0.5 else own
        if rng.random() < 0.6:
            huge = honest.problem.size_of() * 10 ** rng.uniform(10, 19)
            own = own + huge * (1 + 2e-16 * rng.integers(0, 3, len(own)))
        prices[name] = own
    return {"multiplier": float(multiplier), "constraint_multipliers": prices}


def attempts(number):
    rng, result = true_result(number)
    honest = claim_of(result)
    for _ in range(4):
        other = claim_of(nearby_result(rng, result))
        for _ in range(5):
            plan = forged_plan(rng, other.plan, result.problem)
            value = rng.choice([other.value, plan.value])
            yield (
                result,
                replace(honest, value=value, plan=plan, **forged_prices(rng, honest, other)),
            )


@pytest.mark.parametrize("share", range(4))
def test_no_false_claim_verifies_and_the_bounds_hold_for_any_proof(share):
    false_claims = 0
    for number in range(share, ROUNDS, 4):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", AccuracyWarning)
            try:
                tried = list(attempts(number))
            except DroXvaError:  # a solver's limit is not on trial here
                continue
        for result, claim in tried:
            if not np.isfinite(claim.value):
                continue
            verdict = check(claim)
            # The solver's own bounds are the truth, up to what its method is good for.
            size = max(abs(result.value), abs(result.baseline), abs(claim.value))
            own = 1e-6 if result.problem.keep else 1e-12
            noise = own * size + 1e-15 * result.problem.size_of()
            noise += (result.method != "dual") * 1e-6 * result.problem.size_of()
            low, high = result.lower_bound - noise, result.upper_bound + noise
            assert verdict.lower <= high and low <= verdict.upper, number
            allowed = verdict.tolerance * size
            if not low - allowed <= claim.value <= high + allowed:
                false_claims += 1
                assert not verdict.verified, number
    print(false_claims, "false claims")
    assert false_claims >= ROUNDS


def test_honest_certificates_of_the_first_release_verify():
    """Each is a hard case: a breach near its limit, a rare default, or a value of 0."""
    paths = sorted((DATA / "honest-v1").glob("*.json"))
    assert len(paths) == 5
    assert [it.faults for path in paths for it in verify_certificate(path) if it.faults] == []
