"""Whether a multiplier and a plan prove a claimed value. No solver and no compiled code runs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from formulations.arrays import Floats
from formulations.constraints import VARIANCE
from formulations.costs import Mahalanobis
from formulations.errors import InputError
from formulations.problem import Problem
from formulations.result import RobustResult
from formulations.worst_case import WorstCase
from validation.checker.arithmetic import floats, fractions, rounded
from validation.checker.bounds import Bounds

# The relative gap that is accepted, and the breach of a rule that counts as rounding.
CLOSED_FORM, COUPLED, CONSTRAINED = (1e-9, 1e-9), (1e-6, 1e-9), (1e-5, 1e-7)
EXACT_LIMIT = 3_000_000  # terms; about a minute


@dataclass(frozen=True, eq=False)
class Claim:
    """A value and a baseline with their reported signs, in multiples of 1/`unit` of an amount.

    The multipliers and the plan are the proof. Radius 0 needs neither.
    """

    problem: Problem
    radius: float
    value: float
    baseline: float
    multiplier: float | None
    plan: WorstCase | None
    constraint_multipliers: Mapping[str, Floats] = field(default_factory=dict)
    unit: float = 1.0
    netting_set: str = ""


@dataclass(frozen=True)
class Verdict:
    """The true value lies from `lower` to `upper`. `faults` says why `value` is unproved."""

    netting_set: str
    measure: str
    radius: float
    value: float
    lower: float
    upper: float
    gap: float
    tolerance: float
    faults: tuple[str, ...]
    #: What the claim is about, as plain data. Only the verdicts on a certificate have it.
    problem: Mapping[str, object] = field(default_factory=dict, compare=False)

    @property
    def verified(self) -> bool:
        return not self.faults


def tolerances(problem: Problem) -> tuple[float, float]:
    if problem.keep:
        return CONSTRAINED
    return COUPLED if type(problem.cost.shift) is Mahalanobis else CLOSED_FORM


def claim_of(result: RobustResult, unit: float = 1.0, netting_set: str = "") -> Claim:
    problem, others = result.problem, result.constraint_multipliers
    value, baseline = result.value * unit + 0.0, result.baseline * unit + 0.0
    if result.radius == 0:
        return Claim(problem, 0.0, value, baseline, None, None, {}, unit, netting_set)
    plan = result.near_worst_case(tolerances(problem)[0] / 2)
    multiplier = result.proving_multiplier
    return Claim(
        problem, result.radius, value, baseline, multiplier, plan, others, unit, netting_set
    )


def check(claim: Claim, *, exact: bool = False) -> Verdict:
    """Recompute both bounds; with `exact`, in rational arithmetic."""
    problem, number = claim.problem, fractions if exact else floats
    outcomes = problem.measure.outcome_count(problem.n_dates)
    terms = (problem.scenarios.n_atoms + problem.scenarios.n_paths * problem.n_dates) * outcomes
    if exact and terms > EXACT_LIMIT:
        raise InputError(
            f"exact arithmetic takes up to {EXACT_LIMIT:,} terms, not {terms:,}: one for each "
            "outcome of each atom and amount. Certify fewer paths or dates, or sampled defaults, "
            "or verify in floating point"
        )
    tolerance, rounding = tolerances(problem)

    with np.errstate(all="ignore"):  # an overflow leaves a gap that is no number, and so fails
        bounds = Bounds(problem, number)
        faults = []
        lower = upper = baseline = bounds.baseline
        if claim.radius > 0:
            upper, prices = math.inf, claim.constraint_multipliers
            if (
                claim.multiplier is None
                or claim.multiplier < 0
                or min(prices.get(VARIANCE, [0])) < 0
            ):
                faults.append("a multiplier is missing or negative")
            else:
                upper = bounds.upper(claim.radius, bounds.prices(claim.multiplier, prices))
        if claim.plan is not None:
            payoff, cost, breaches = bounds.plan_sums(claim.plan)
            radius = number(claim.radius)
            breaches["the plan costs more than the radius"] = rounded(
                (cost - radius) / (radius or 1)
            )
            if broken := [rule for rule, breach in breaches.items() if not breach <= rounding]:
                faults += broken
            else:  # mixing in the reference pays for what rounding overspent
                lower = baseline + (payoff - baseline) * (radius / cost if cost > radius else 1)

        reported = problem.measure.sign * number(claim.unit)
        ends, value = [reported * lower, reported * upper], number(claim.value)
        size = max(abs(value), abs(reported * baseline)) or 1
        gap = rounded((max(*ends, value) - min(*ends, value)) / size)
        if any(end != end for end in ends):
            gap = math.inf
        if not gap <= tolerance:
            faults.append(f"the bounds do not pin the value: the gap is {gap:.1e}")
        if not abs(number(claim.baseline) - reported * baseline) <= CLOSED_FORM[0] * size:
            faults.append(f"the baseline is {rounded(reported * baseline):.12g}, not as claimed")

    low, high = sorted(rounded(end) + 0.0 for end in ends)
    name = problem.measure.name
    return Verdict(
        claim.netting_set, name, claim.radius, claim.value, low, high, gap, tolerance, tuple(faults)
    )
