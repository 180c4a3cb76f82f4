"""The reverse question: how wrong must the model be for the adjustment to reach an amount?"""

import math

from dro_xva.calibration.scale import calibrate_scale
from dro_xva.robust.solving import robust_xva
from formulations.arrays import real_number
from formulations.errors import NotReachedError, SolverError
from formulations.methods import TOLERANCES
from formulations.model.constraints import CONSTRAINED_GAP, Keep
from formulations.model.costs import TransportCost
from formulations.model.measure_base import Measure
from formulations.model.result import RobustResult
from formulations.model.scenarios import Scenarios

_STEPS = 200
_LONGEST_STEP = 100.0  # times the radius


def smallest_radius(
    scenarios: Scenarios,
    measure: str | Measure,
    amount: float,
    cost: TransportCost | None = None,
    *,
    keep: Keep = (),
) -> RobustResult:
    """The result at the least radius whose worst case reaches `amount`; for `dva`, falls to it.

    Args:
        scenarios: The reference P, from `build_scenarios` or from arrays.
        measure: A `Payoff`, or one of `cva`, `dva`, `bcva`, `fca`, `fba`, `fva`, `xva`, `mva` and
            `kva`.
        amount: The value to reach, not the add-on, in the unit of the scenarios.
        cost: As in `robust_xva`.
        keep: As in `robust_xva`.

    Returns:
        The result at that radius, which is 0 if the baseline is there already.

    Raises:
        NotReachedError: If no radius reaches the amount. Its `limit` is as far as the value gets.

    Examples:
        >>> from dro_xva import CreditScenarios, TransportCost, smallest_radius
        >>> credit = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], counterparty_default=[0, 0])
        >>> round(smallest_radius(credit, "cva", 0.157916, TransportCost(2.0)).radius, 4)
        0.1
    """
    amount = real_number(amount, "amount")
    cost = cost or TransportCost(calibrate_scale(scenarios, measure))
    below = robust_xva(scenarios, measure, 0.0, cost, keep=keep)
    problem, sign = below.problem, below.problem.measure.sign
    accuracy = 1e-11 if below.method == "dual" else TOLERANCES["CLARABEL"]
    accuracy = CONSTRAINED_GAP if any(it.size(problem) for it in problem.keep) else accuracy
    slack = accuracy * (max(abs(amount), abs(below.baseline)) or problem.size_of())
    if sign * (amount - below.value) <= slack:
        return below

    # The maximum is concave in the radius, and the multiplier is its slope. So Newton's steps from
    # below stay below, and end where a plateau begins and not somewhere on it.
    radius, above = cost.scale / 16, None
    for _ in range(_STEPS):
        result = robust_xva(scenarios, measure, radius, cost, keep=problem.keep)
        short = sign * (amount - result.value)
        rising = result.multiplier * radius > accuracy * max(
            abs(result.value), abs(result.baseline)
        )
        if abs(short) <= slack and (rising or below.radius):
            return result
        if short <= slack:
            above = result
        elif rising or (result.multiplier > 0 and radius < problem.far_radius):
            below = result
        else:
            raise NotReachedError(
                f"no radius takes {problem.measure.name} to {amount:.9g}; "
                f"it stops at {result.value:.9g}",
                result.value,
            )
        if below.radius:
            step = sign * (amount - below.value) / below.multiplier
            radius = below.radius + min(step, _LONGEST_STEP * below.radius)
            if above and radius >= above.radius:  # an inexact multiplier overshot
                radius = math.sqrt(below.radius * above.radius)
        else:  # as if the add-on grew like the root of the radius
            radius *= min((amount - below.value) / result.add_on, 0.5) ** 2
    raise SolverError(f"the radius that reaches {amount:.9g} was not found in {_STEPS} steps")
