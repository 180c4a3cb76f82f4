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

from dro_xva import (
    AccuracyWarning,
    DroXvaError,
    Expectation,
    InputError,
    Payoff,
    PiecewiseLinear,
    Squared,
    TransportCost,
)
from dro_xva.proof import verify_certificate
from dro_xva.run.cost_choice import CostChoice
from formulations.model.constraints import payment_size
from formulations.model.worst_case import ListedShifts, RoleShifts
from formulations.solve import solve
from validation.checker import check, claim_of
from validation.checker.lower import Lower
from validation.checker.statement import Statement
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


def random_payoff(rng, dates, size, host):
    """Of any shape, with knots on a lattice so that they meet each other and the amounts."""
    parts = {}
    names = ["while_alive", "always"]
    names += [] if host.is_funding else [f"on_{name}" for name in host.state_names]
    for name in rng.choice(names, rng.integers(1, len(names) + 1), replace=False):
        rows, knots = rng.choice([1, dates]), rng.integers(3)
        parts[name] = PiecewiseLinear(
            np.sort(rng.integers(-4, 5, (rows, knots))) * size / 2,
            rng.normal(size=(rows, knots + 1)) * (rng.random((rows, knots + 1)) < 0.7),
            rng.normal(size=rows) * size * rng.integers(2),
        )
    alone = len(host.state_names) == 1 and not host.is_funding
    party = host.state_names[0].removesuffix("_default") if alone else None
    return Payoff(**parts, party=party, survival_at=rng.choice(["end", "start"]))


def general_problem(number):
    """A payoff, expectations or the dependence, or several of them, with a radius."""
    rng = np.random.default_rng([number, 1])
    own, bands, dependent = (1 + number % 7 >> bit & 1 for bit in range(3))
    keep = [*KEEPS[rng.integers(4) * rng.integers(2)], *["dependence"] * dependent]
    shift = ("squared", None)
    if not bands and keep in ([], ["dependence"]) and rng.random() < 0.5:
        shift = SHIFTS[rng.choice([0, 1, 2, 4])]
    choice = CostChoice(*shift, default_move=str(rng.choice(["indicators", "years", "matrix"])))
    drawn = Family([Family().measures[rng.integers(3 if own else 6)]], choice.random)
    instances = drawn.random(99, number)
    instance = next(it for it in instances if not dependent or it.problem.scenarios.law is not None)
    problem = instance.problem
    shape = problem.n_dates, problem.size_of(), problem.measure
    if own:
        problem = replace(problem, measure=random_payoff(rng, *shape) * 10 ** rng.uniform(-9, 9))
    for _ in range(bands * rng.integers(1, 4)):
        payoff = random_payoff(rng, *shape)
        (band,) = replace(problem, keep=Expectation(payoff, -1e300)).bands.values()
        below, above = rng.choice([0, 1e-8, 0.01, 0.3], 2) * (band.gross or shape[1])
        limits = [band.reference - below, band.reference + above]
        if rng.random() < 0.3:
            limits[rng.integers(2)] = None
        keep.append(Expectation(payoff, *limits))
    return rng, replace(problem, keep=keep), instance.radius


def true_general_result(number):
    rng, problem, radius = general_problem(number)
    return rng, solve(problem, [radius])[0]


def loosened(kept, by):
    return replace(kept, low=kept.low - by, high=kept.high + by)


def nearby_result(rng, result):
    """The honest answer to a slightly different question, which the owner would rather give."""
    problem, radius, nudge = result.problem, result.radius, 10 ** rng.uniform(-8, 0)
    scenarios = problem.scenarios
    match rng.integers(6 if problem.bands else 4):
        case 0:
            radius *= (1 + nudge) ** rng.choice([-1, 1])
        case 1:
            problem = replace(problem, keep=problem.keep[: rng.integers(2)])
        case 2:
            weights = scenarios.path_weights + 3e-8 * rng.random(scenarios.n_paths)
            problem = rebuilt(problem, weights=weights / weights.sum())
        case 4 | 5:
            rooms = {name: nudge * band.gross for name, band in problem.bands.items()}
            keep = [loosened(it, rooms[it.name]) if it.name in rooms else it for it in problem.keep]
            problem = replace(problem, keep=keep)
        case _:
            noise = nudge * problem.size_of() * rng.standard_normal(scenarios.values.shape)
            problem = rebuilt(problem, values=scenarios.values + noise)
    return solve(problem, [radius])[0]


def tilted(rng, plan):
    """Mass leans towards the moves that pay best, by about as much as passes for rounding."""
    paid = plan.payoffs()
    lean = 10 ** rng.uniform(-10, -6) * np.sign(paid - np.median(paid))
    return replace(plan, weights=plan.weights * (1 + lean))


def forged_plan(rng, plan, problem):
    """`plan` as one for `problem`. What an atom has too much of is taken from the heaviest."""
    if isinstance(plan.rule, RoleShifts) and rng.random() < 0.7:
        return tilted(rng, replace(plan, problem=problem))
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
            own = own + rng.choice([-1, 1, 1]) * huge * (1 + 2e-16 * rng.integers(0, 3, len(own)))
        prices[name] = own
    return {"multiplier": float(multiplier), "constraint_multipliers": prices}


def attempts(rng, result):
    honest = claim_of(result)
    for _ in range(4):
        try:
            other = claim_of(nearby_result(rng, result))
        except InputError:  # that reference breaks an expectation
            continue
        for _ in range(5):
            plan = forged_plan(rng, other.plan, result.problem)
            value = rng.choice([other.value, plan.value])
            yield (
                result,
                replace(honest, value=value, plan=plan, **forged_prices(rng, honest, other)),
            )


@pytest.mark.parametrize(
    ("truth", "numbers"),
    [
        *((true_result, range(share, ROUNDS, 4)) for share in range(4)),
        (true_general_result, range(ROUNDS // 5)),
    ],
)
def test_no_false_claim_verifies_and_the_bounds_hold_for_any_proof(truth, numbers):
    false_claims = 0
    for number in numbers:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", AccuracyWarning)
            try:
                tried = list(attempts(*truth(number)))
            except DroXvaError:  # a solver's limit is not on trial here
                continue
        for result, claim in tried:
            if not np.isfinite(claim.value):
                continue
            verdict = check(claim)
            # The solver's own bounds are the truth, up to what its method is good for.
            size = max(abs(result.value), abs(result.baseline), abs(claim.value))
            own = 1e-6 if result.problem.keep else 1e-12
            payment = payment_size(result.problem.measure.by_role, result.problem.size_of())
            noise = own * size + (1e-15 if result.method == "dual" else 1e-6) * payment
            for name, band in result.problem.bands.items():  # what the checker's leeway is worth
                noise += 2e-9 * band.gross * abs(result.constraint_multipliers[name][0])
            low, high = result.lower_bound - noise, result.upper_bound + noise
            assert verdict.lower <= high and low <= verdict.upper, number
            allowed = verdict.tolerance * size
            if not low - allowed <= claim.value <= high + allowed:
                false_claims += 1
                assert not verdict.verified, number
    print(false_claims, "false claims")
    assert false_claims >= 4 * len(numbers)


def test_no_plan_beats_an_honest_upper_bound_once_it_is_mended():
    """The plans break what is kept by far, and the faults that this brings are passed over."""
    gains = 0
    for number in range(ROUNDS // 2):
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", AccuracyWarning)
            rng, problem, radius = general_problem(number)
            (result,) = solve(problem, [radius])
            verdict, statement = check(claim_of(result)), Statement(problem)
            most = verdict.upper if problem.measure.sign > 0 else -verdict.lower
            baseline = statement.expected(statement.by_role)[0]
            free = solve(replace(problem, keep=()), [2 * radius])[0].near_worst_case()
            for plan in (replace(free, problem=problem), tilted(rng, result.near_worst_case())):
                found = Lower(statement, plan, 1e-7).bound(radius, baseline).low
                assert not found > most, number
                gains += found > baseline.high
    assert gains >= ROUNDS // 2


def test_honest_certificates_of_the_first_release_verify():
    """Each is a hard case: a breach near its limit, a rare default, or a value of 0."""
    paths = sorted((DATA / "honest-v1").glob("*.json"))
    assert len(paths) == 5
    assert [it.faults for path in paths for it in verify_certificate(path) if it.faults] == []
