"""What a report shows beyond a reserve's row, as plain data that a worker can store."""

import math
from dataclasses import replace
from typing import Any

from dro_xva.reserve.doubts import CORRELATION, CURVE_ERROR, EXPOSURE_ERROR
from dro_xva.reserve.result import Reserve
from dro_xva.reserve.solving import solve_reserve
from formulations import progress
from validation.checker.reserve import check_reserve

#: Of each doubt. One that is 0 has no multiples, so its starting point's are taken.
MULTIPLES = (0.0, 0.5, 1.0, 1.5, 2.0)
#: For each: the name of its size, its starting point, and the largest size.
DOUBTS = {
    "exposure": ("exposure_error", EXPOSURE_ERROR, 1e6),
    "curves": ("curve_error", CURVE_ERROR, 1e6),
    "dependence": ("correlation", CORRELATION, 1.0),
}


def details_of(reserve: Reserve) -> dict[str, Any]:
    """The growth with each doubt, the exposure given default, and the checker's verdicts."""
    times, market, ours = (each.tolist() for each in reserve.exposure_given_default())
    return {
        "growth": {
            doubt: _growth(reserve, doubt)
            for doubt in progress.each(list(DOUBTS), "growth with the {}".format)
        },
        "given_default": {
            "times": times,
            "market": market,
            "ours": [None if math.isnan(amount) else amount for amount in ours],
        },
        "checks": _checks(reserve),
    }


def _growth(reserve: Reserve, doubt: str) -> dict[str, list[float]]:
    """At each size of one doubt, with the others held: the reserve, and its own add-on's size."""
    name, start, most = DOUBTS[doubt]
    own = getattr(reserve, name)
    most = max(most, own)  # a challenger's error has no limit
    sizes = [max(-most, min(multiple * (own or start), most)) + 0.0 for multiple in MULTIPLES]
    line: dict[str, list[float]] = {"sizes": sizes, "reserve": [], "alone": []}
    for size in sizes:
        changed: dict[str, Any] = {name: size}
        at = reserve if size == own else solve_reserve(replace(reserve._inputs, **changed), [])
        line["reserve"].append(float(at.reserve))
        line["alone"].append(float(abs(getattr(at, doubt) - at.baseline)))
    return line


@progress.step("checking")
def _checks(reserve: Reserve) -> list[dict[str, Any]]:
    stack = reserve._stack
    together = stack.problem.measure.sign * reserve.together
    return [
        {"step": verdict.step.replace("_", " "), "faults": list(verdict.faults)}
        for verdict in check_reserve(stack, together, reserve._ceiling)
    ]
