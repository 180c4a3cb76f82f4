"""Whether the proofs of a reserve's steps hold, whatever the rounding: see docs/proof.md."""

import math
from dataclasses import dataclass, field

import numpy as np

from formulations.model.reserve import Ceiling, Stack
from validation.checker import Verdict, require_subnormals, rounded, size_of_nothing
from validation.checker.arithmetic import Interval, largest
from validation.checker.reserve.ceiling import ceiling_bound
from validation.checker.reserve.dependence import dependence_bounds
from validation.checker.reserve.steps import Bounds, Doubted, curve_bounds, exposure_bounds

TOLERANCE = 1e-6


@dataclass(frozen=True)
class StepVerdict(Verdict):
    """Of one `step` of a reserve. The ceiling's has no lower bound, and no tolerance.

    `radius` is the square of the exposure error.
    """

    step: str = field(kw_only=True)


def check_reserve(
    stack: Stack, together: float, ceiling: Ceiling | None = None, netting_set: str = ""
) -> list[StepVerdict]:
    """The values are claimed as largest expected payoffs. The verdicts have the measure's sign."""
    require_subnormals()
    problem = stack.problem
    sign, about = problem.measure.sign, (netting_set, problem.measure.name)

    def verdict(
        step: str, value: float, proved: Interval, gap: float, faults: list[str]
    ) -> StepVerdict:
        proved = proved if sign > 0 else -proved
        ends = rounded(proved.low, -math.inf), rounded(proved.high, math.inf)
        claim = (*about, problem.exposure_error**2, sign * value + 0.0)
        tolerance = 0.0 if step == "ceiling" else TOLERANCE
        return StepVerdict(*claim, *ends, gap, tolerance, tuple(faults), step=step)

    with np.errstate(all="ignore"):  # what overflows leaves a bound that pins nothing
        statement = Doubted(problem)
        steps, verdicts = _bounds(statement, stack), []
        for step, (lower, upper, faults) in steps.items():
            given = {"baseline": stack.baseline, "together": together}
            value = given[step] if step in given else getattr(stack, step).value
            size = abs(steps["baseline"].lower).maximum(abs(value)).least
            if not (value or stack.baseline):
                size = Interval.of(size_of_nothing(statement.problem))
            span = (proved := lower.hull(upper)).hull(Interval.of(value))
            gap = rounded(((span.most - span.least) / size).high, math.inf)
            if not gap <= TOLERANCE:
                faults = [*faults, f"the bounds do not pin the value: the gap is {gap:.1e}"]
            verdicts.append(verdict(step, value, proved, gap, faults))
        if ceiling is not None:
            bound, faults = ceiling_bound(statement, ceiling)
            high = rounded(bound.high, math.inf)
            if not (faults or high <= ceiling.value):
                faults = [f"the proof gives a ceiling of {high:.12g}, and none lower"]
            gap = max(high - ceiling.value, 0) / (abs(ceiling.value) or 1)
            proved = Interval(-math.inf, high, False)
            verdicts.append(verdict("ceiling", ceiling.value, proved, gap, faults))
    return verdicts


def _bounds(statement: Doubted, stack: Stack) -> dict[str, Bounds]:
    own, law, entropy = statement.own_paths(), statement.market_law, stack.problem.entropy
    baseline = (own.means * law).sum()
    exposure, worst = exposure_bounds(statement, stack.exposure, baseline)
    curves, _ = curve_bounds(own.means, law, stack.problem.curve_error, stack.curves)
    dependence = dependence_bounds(own, law, entropy, stack.dependence)
    on_worst, raised = curve_bounds(
        worst.means, law, stack.problem.curve_error, stack.stacked_curves
    )
    stacked = dependence_bounds(worst, raised, entropy, stack.stacked)
    # A step is about what the one before it found, so it stands only if that is the worst.
    for name, step, later in (("paths", exposure, on_worst), ("curves", on_worst, stacked)):
        size = abs(step.lower).maximum(abs(baseline)).low or size_of_nothing(statement.problem)
        if step.faults or not (step.upper - step.lower).high <= TOLERANCE * size:
            later.faults.append(f"it rests on {name} that are not proved to be the worst")
    four = (exposure, curves, dependence, stacked)
    unproved = ["it rests on a step whose proof fails"] * any(each.faults for each in four)
    lower, upper = largest(*(it.lower for it in four)), largest(*(it.upper for it in four))
    return {
        "baseline": Bounds(baseline, baseline, []),
        "exposure": exposure,
        "curves": curves,
        "dependence": dependence,
        "stacked_curves": on_worst,
        "stacked": stacked,
        "together": Bounds(lower, upper, unproved),
    }
