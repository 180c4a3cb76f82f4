"""The robust adjustment of a set of scenarios."""

from collections.abc import Iterable

from dro_xva.calibration import calibrate_scale
from formulations.arrays import finite_number
from formulations.costs import TransportCost
from formulations.dual import solve_dual
from formulations.errors import InputError
from formulations.measures import measure_named
from formulations.problem import Problem
from formulations.result import RobustResult
from formulations.scenarios import Scenarios


def robust_xva(
    scenarios: Scenarios, measure: str, radius: float, cost: TransportCost | None = None
) -> RobustResult:
    """The worst value of an adjustment over a Wasserstein ball.

        sup { E_Q[payoff] : W_c(Q, P) ≤ δ }  =  min over α ≥ 0 of  α·δ + Σ w_i·Ψ_α(i)

    `scenarios` is P, `measure` names the payoff (`cva`, `dva`, `bcva`, `fca`, `fba` or `fva`),
    `radius` is δ and `cost` is c. The default is the paper's cost at the `squared` scale of these
    scenarios. The radius is in the cost's own units: no root is taken.
    """
    return robust_sweep(scenarios, measure, [radius], cost)[0]


def robust_sweep(
    scenarios: Scenarios, measure: str, radii: Iterable[float], cost: TransportCost | None = None
) -> list[RobustResult]:
    """`robust_xva` at each of `radii`, in their order, from one preparation."""
    if not isinstance(radii, Iterable) or isinstance(radii, str):
        raise InputError(f"radii must be a list of numbers, not {radii!r}")
    checked = [finite_number(radius, "radius") for radius in radii]
    if cost is None:
        # With nothing to move, any scale gives the baseline.
        cost = TransportCost(calibrate_scale(scenarios, measure) if any(checked) else 1.0)
    return solve_dual(Problem(scenarios, measure_named(measure), cost), checked)
