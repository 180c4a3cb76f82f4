"""Whether a multiplier and a plan prove a claimed value. No solver and no compiled code runs.

Both bounds are taken in interval arithmetic, so they hold whatever the rounding: see docs/proof.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from formulations.arrays import Floats
from formulations.errors import DroXvaError, InputError
from formulations.model.constraints import DEPENDENCE, VARIANCE, payment_size
from formulations.model.costs import ChangedIndicators, Mahalanobis
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase
from validation.checker.arithmetic import Interval, Numbers
from validation.checker.costs import has_exact
from validation.checker.lower import Lower
from validation.checker.statement import Statement
from validation.checker.upper import Upper

# The relative gap that is accepted, and the breach of a rule that counts as rounding.
CLOSED_FORM, COUPLED, CONSTRAINED = (1e-9, 1e-9), (1e-6, 1e-9), (1e-5, 1e-7)
EXACT_LIMIT = 3_000_000  # terms; a few minutes
_FEW_TERMS = 2000  # exact arithmetic then settles what rounding leaves open, unasked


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
    """What the checker proved about one claim. That on a reserve's step also has its name, `step`.

    Attributes:
        netting_set: The claim's netting set.
        measure: The measure's name.
        radius: In the units of the transport cost. For a reserve, the exposure error squared.
        value: The claimed value, in currency.
        lower: The true value is at least this, in currency.
        upper: The true value is at most this, in currency.
        gap: The span of the bounds and the claim, over the larger of the value and the baseline.
        tolerance: The largest gap that is accepted.
        faults: Sentences that say why `value` is unproved. There are none if it is proved.
        problem: What the claim is about, as plain data: see docs/certificates.md.
    """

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
    problem: Mapping[str, object] = field(default_factory=dict, compare=False, repr=False)

    @property
    def verified(self) -> bool:
        """Whether the claim is proved."""
        return not self.faults


def tolerances(problem: Problem) -> tuple[float, float]:
    if problem.keep not in ((), (DEPENDENCE,)):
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
    terms = _terms(claim)
    if exact and terms > EXACT_LIMIT:
        raise InputError(
            f"exact arithmetic takes up to {EXACT_LIMIT:,} terms, not {terms:,}. Certify fewer "
            "paths or dates, or sampled defaults, or verify in floating point"
        )
    require_subnormals()
    with np.errstate(all="ignore"):  # what overflows leaves a bound that pins nothing
        verdict, undecided = _judge(claim, exact)
        if undecided and not exact and terms <= _FEW_TERMS and has_exact(claim.problem.cost.shift):
            return _judge(claim, True)[0]
    return verdict


def require_subnormals() -> None:
    if not float.fromhex("0x1p-1074") * np.ones(1)[0] > 0:
        raise DroXvaError(
            "a library has set this process to flush tiny floats to 0: no proof holds"
        )


def safe_multiplier(multiplier: float, radius: float, size: float) -> float:
    """A little more than `multiplier`, since any gives a bound.

    Ψ can be infinite just below the true one, or at 0. The bound rises by about 1e-13 of `size`.
    """
    return multiplier * (1 + 1e-13) + min(max(1e-14 * size / radius, 1e-300), 1e300)


def _terms(claim: Claim) -> int:
    """The work of a check: a term for each amount, atom and move, and each route that is tried."""
    problem, scenarios = claim.problem, claim.problem.scenarios
    payoffs = [problem.measure.by_role, *(band.by_role for band in problem.bands.values())]
    pieces = sum(each.slopes.shape[1] for by_role in payoffs for role in by_role for each in role)
    terms = scenarios.values.size * max(pieces // 4, 1)  # as many as bcva has are one term
    terms += scenarios.n_atoms + (len(claim.plan) if claim.plan else 0)
    if type(problem.cost.default_move) is not ChangedIndicators:
        terms += scenarios.n_atoms * problem.n_dates // 10
    return int(terms)


def _judge(claim: Claim, exact: bool) -> tuple[Verdict, bool]:
    """The verdict, and whether it is rounding alone that stands in its way."""
    problem, (tolerance, rounding) = claim.problem, tolerances(claim.problem)
    try:
        baseline, lower, upper, faults = _bounds(claim, Statement(problem, exact), rounding)
    except (OverflowError, np.linalg.LinAlgError):
        baseline = lower = upper = Interval(-math.inf, math.inf, False)
        faults = ["its numbers overflow"]
    reported = problem.measure.sign * claim.unit
    baseline, lower, upper = (each * reported for each in (baseline, lower, upper))
    value, stated = baseline.like(claim.value), baseline.like(claim.baseline)
    size = abs(value).maximum(abs(baseline)).least if claim.value or claim.baseline else None
    size = size or baseline.like(size_of_nothing(claim.problem, claim.unit))

    proved = lower.hull(upper)
    span = proved.hull(value)
    gap = rounded(((span.most - span.least) / size).high, math.inf)
    miss = rounded((abs(stated - baseline) / size).high, math.inf)
    near = [(abs(end - value) / size).low <= tolerance for end in (lower, upper)]
    undecided = not faults and all(near) and (abs(stated - baseline) / size).low <= CLOSED_FORM[0]
    if not gap <= tolerance:
        faults.append(f"the bounds do not pin the value: the gap is {gap:.1e}")
    if not miss <= CLOSED_FORM[0]:
        faults.append(f"the baseline is {rounded(baseline.high, math.inf):.12g}, not as claimed")
    low, high = rounded(proved.low, -math.inf), rounded(proved.high, math.inf)
    about = (claim.netting_set, problem.measure.name, claim.radius, claim.value)
    return Verdict(*about, low, high, gap, tolerance, tuple(faults)), bool(undecided and faults)


def _bounds(
    claim: Claim, statement: Statement, rounding: float
) -> tuple[Interval, Interval, Interval, list[str]]:
    """The baseline, both bounds on the maximum, and the faults of the proof."""
    faults, prices = [], claim.constraint_multipliers
    lower = upper = baseline = statement.expected(statement.by_role)[0]
    if claim.radius > 0:
        if claim.multiplier is None or claim.multiplier < 0 or min(prices.get(VARIANCE, [0])) < 0:
            upper = baseline.like(math.inf)
            faults.append("a multiplier is missing or negative")
        else:
            size = max(abs(claim.value), abs(claim.baseline)) or size_of_nothing(
                claim.problem, claim.unit
            )
            multiplier = safe_multiplier(claim.multiplier, claim.radius, size / claim.unit)
            if DEPENDENCE in claim.problem.keep:  # its slopes round once for each date
                multiplier *= 1 + claim.problem.n_dates * 2.0**-50
            upper = Upper(statement, min(multiplier, 1e308), prices).bound(claim.radius)
    if claim.plan is not None:
        plan = Lower(statement, claim.plan, rounding)
        found = plan.bound(claim.radius, baseline)
        lower = lower if plan.breaches else found
        faults += sorted(plan.breaches)
    return baseline, lower, upper, faults


def size_of_nothing(problem: Problem, unit: float = 1.0) -> float:
    """What a claim of 0 on a baseline of 0 is measured by, in currency: a typical payment."""
    payment = payment_size(problem.measure.by_role, problem.typical_amount or 1.0)
    return min(1.0, unit * payment or unit)


def rounded(number: Numbers, towards: float) -> float:
    """The nearest float on the side `towards`, which is also what a NaN gives."""
    try:
        near = float(number)
    except OverflowError:
        return towards
    if math.isnan(near):
        return towards
    return (near if near == number else math.nextafter(near, towards)) + 0.0
