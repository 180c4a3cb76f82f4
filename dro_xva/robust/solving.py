"""The robust adjustment of a set of scenarios."""

from collections.abc import Iterable

import numpy as np

from dro_xva.calibration.scale import calibrate_scale
from dro_xva.inputs.cube import Cube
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

    W_c is the least mean cost of moving P to Q. Ψ_α(i) is the most that atom i, of weight w_i,
    can pay after a move, less α times the cost of that move.

    Args:
        scenarios: The reference P, from `build_scenarios` or from arrays.
        measure: A `Payoff`, or one of `cva`, `dva`, `bcva`, `fca`, `fba`, `fva`, `xva`, `mva` and
            `kva`.
        radius: δ, at least 0. It is in the cost's own units: no root is taken.
        cost: c. By default the paper's, at the `squared` scale of these scenarios.
        keep: What Q must share with P: any of `"default_law"`, `"exposure_mean"`,
            `"exposure_variance"` and `"dependence"`, and `Expectation`s within limits.
        method: `"dual"` for the right side; `"cone"`, `"lp"`, a `ConeProgram` or a `TransportLP`
            for the left. `"auto"` takes the dual wherever the cost has one, but for some very
            small problems with constraints.
        gap: With `keep`, the dual stops when its two bounds are this close, relative to the value.

    Returns:
        The value, the baseline and the worst case, in the unit of the scenarios.

    Raises:
        InputError: If the scenarios, the measure, the cost and the constraints do not fit.
        CalibrationError: If no cost is given, and the scenarios fix no scale.
        SolverError: If an answer could not be confirmed.

    Warns:
        AccuracyWarning: If the bounds are further apart than `gap`.

    Examples:
        >>> from dro_xva import CreditScenarios, TransportCost, robust_xva
        >>> credit = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], counterparty_default=[0, 0])
        >>> result = robust_xva(credit, "cva", radius=0.1, cost=TransportCost(scale=2.0))
        >>> result.baseline, round(result.value, 6)
        (0.0, 0.157916)
    """
    if np.iterable(radius) and not isinstance(radius, str):
        raise InputError("radius must be a number; robust_sweep takes a list of radii")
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
    """`robust_xva` at several radii, from one preparation.

    Args:
        scenarios: The reference P, from `build_scenarios` or from arrays.
        measure: A `Payoff`, or one of `cva`, `dva`, `bcva`, `fca`, `fba`, `fva`, `xva`, `mva` and
            `kva`.
        radii: Each at least 0, in the cost's own units.
        cost: As in `robust_xva`.
        keep: As in `robust_xva`.
        method: As in `robust_xva`.
        gap: As in `robust_xva`.

    Returns:
        One result for each radius, in their order.

    Examples:
        >>> from dro_xva import CreditScenarios, TransportCost, robust_sweep
        >>> credit = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], counterparty_default=[0, 0])
        >>> [round(it.value, 4) for it in robust_sweep(credit, "cva", [0, 0.1], TransportCost(2.0))]
        [0.0, 0.1579]
    """
    if isinstance(scenarios, Cube):
        raise InputError(
            f"{scenarios!r} is not yet scenarios: give build_scenarios(cube, curves, measure), "
            "or use price"
        )
    if not isinstance(radii, Iterable) or isinstance(radii, str):
        raise InputError(f"radii must be a list of numbers, not {radii!r}{_percent_hint(radii)}")
    checked = []
    for radius in radii:
        if hint := _percent_hint(radius):
            raise InputError(f"radius must be a number, not {radius!r}{hint}")
        checked.append(finite_number(radius, "radius"))
    if cost is None:
        # With nothing to move, any scale gives the baseline.
        cost = TransportCost(calibrate_scale(scenarios, measure) if any(checked) else 1.0)
    problem = Problem(scenarios, measure_named(measure), cost, kept(keep))
    return solve(problem, checked, method, finite_number(gap, "gap", positive=True))


def _percent_hint(radius: object) -> str:
    return "; price takes a percentage" * (isinstance(radius, str) and "%" in radius)
