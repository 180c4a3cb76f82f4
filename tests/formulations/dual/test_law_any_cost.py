"""The default law kept under costs other than squares, on the tuned pass."""

import cvxpy as cp
import numpy as np
import pytest

from dro_xva import ClosedFormShift, Curves, Power, TransportCost, build_scenarios, robust_xva
from formulations.dual import accepts
from formulations.model.measures import MEASURES
from validation import checker


class Elastic(ClosedFormShift):
    """Nothing shifts above a multiplier of 1, and later dates are cheaper."""

    def charge(self, shifts):
        return shifts**2 + abs(shifts)

    def best_shift(self, multiplier):
        return max(1 / multiplier - 1, 0) / 2

    def reach(self, dates):
        return np.linspace(0.5, 2, dates)

    def expression(self, shifts):
        return cp.sum_squares(shifts) + cp.norm1(shifts)


class Hinge(ClosedFormShift):
    """Its best shift jumps from 0 to 1 at a multiplier of 1."""

    def charge(self, shifts):
        return np.maximum(abs(shifts), shifts**2)

    def best_shift(self, multiplier):
        return max(1.0, 0.5 / multiplier) if multiplier < 1 else 0.0

    def expression(self, shifts):
        return cp.sum(cp.maximum(cp.abs(shifts), cp.square(shifts)))


def drawn(seed, measure, defaults):
    values = np.random.default_rng(seed).standard_normal((5, 4)).cumsum(axis=1)
    times = np.arange(1.0, 5)
    spreads = ("counterparty_spread", "firm_spread", "borrowing_spread", "lending_spread")
    curves = Curves.flat(times, **dict(zip(spreads, (0.1, 0.2, 0.4, 0.3), strict=True)))
    return build_scenarios(values, times, curves, measure, defaults=defaults)


@pytest.mark.parametrize("shift", [Power(1.5), Power(3), Elastic(), Hinge()], ids=repr)
@pytest.mark.parametrize("measure", MEASURES)
def test_the_cone_program_agrees(measure, shift):
    for seed, (defaults, radius) in enumerate((("sampled", 0.1), ("integrated", 0.3))):
        given = (drawn(seed, measure, defaults), measure, radius, TransportCost(0.5, shift))
        dual, cone = (robust_xva(*given, keep="default_law", method=it) for it in ("dual", "cone"))
        assert accepts(dual.problem) and dual.gap <= 1e-5
        assert dual.lower_bound - 1e-6 <= cone.value <= dual.upper_bound + 1e-6
        assert dual.worst_case.value == pytest.approx(dual.value, abs=1e-9)
        assert dual.worst_case.transport_cost <= radius * (1 + 1e-7)
        if isinstance(shift, Power):
            assert checker.check(checker.claim_of(dual)).faults == ()
