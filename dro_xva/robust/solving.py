"""The robust adjustment of a set of scenarios."""

from collections.abc import Iterable

from dro_xva.calibration.scale import calibrate_scale
from formulations.arrays import finite_number
from formulations.errors import InputError
from formulations.model.constraints import CONSTRAINED_GAP, Keep, kept
from formulations.model.costs import TransportCost
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.scenarios import Scenarios
from formulations.solve import Method, solve


def robust_xva(
    scenarios: Scenarios,
    measure: str | Measure,
    radius: float,
    cost: TransportCost | None = None,
    *,
    keep: Keep = (),
    method: Method = "auto",
    gap: float = CONSTRAINED_GAP,
) -> RobustResult:
    """The worst value of an adjustment over a Wasserstein ball.

        sup { E_Q[payoff] : W_c(Q, P) ≤ δ }  =  min over α ≥ 0 of  α·δ + Σ w_i·Ψ_α(i)

    `scenarios` is P, `radius` is δ and `cost` is c. `measure` is a `Payoff`, or one of `cva`,
    `dva`, `bcva`, `fca`, `fba`, `fva` and `xva`.
    The default is the paper's cost at the `squared` scale of these
    scenarios. The radius is in the cost's own units: no root is taken.

    `keep` lists what Q must share with P: `default_law`, `exposure_mean`, `exposure_variance`,
    `dependence`, or an `Expectation` within limits.
    The dual then stops when its two bounds are within a relative `gap`.
    `method` is `"dual"` for the right side, and `"cone"`, `"lp"`, a `ConeProgram` or a
    `TransportLP` for the left. `"auto"` takes the dual wherever the cost has one.
    """
    return robust_sweep(scenarios, measure, [radius], cost, keep=keep, method=method, gap=gap)[0]


def robust_sweep(
    scenarios: Scenarios,
    measure: str | Measure,
    radii: Iterable[float],
    cost: TransportCost | None = None,
    *,
    keep: Keep = (),
    method: Method = "auto",
    gap: float = CONSTRAINED_GAP,
) -> list[RobustResult]:
    """`robust_xva` at each of `radii`, in their order, from one preparation."""
    if not isinstance(radii, Iterable) or isinstance(radii, str):
        raise InputError(f"radii must be a list of numbers, not {radii!r}")
    checked = [finite_number(radius, "radius") for radius in radii]
    if cost is None:
        # With nothing to move, any scale gives the baseline.
        cost = TransportCost(calibrate_scale(scenarios, measure) if any(checked) else 1.0)
    problem = Problem(scenarios, measure_named(measure), cost, kept(keep))
    return solve(problem, checked, method, finite_number(gap, "gap", positive=True))
