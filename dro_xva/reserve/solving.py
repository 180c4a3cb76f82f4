"""How much to hold against the model being wrong."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.explain.sampling import standard_error
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.dates import Dates, Day
from dro_xva.inputs.reference import checked_grid, unpacked
from dro_xva.reserve.allocation import allocate, checked_trades
from dro_xva.reserve.challengers import Challenger, Challengers, Run, compared
from dro_xva.reserve.doubts import CORRELATION, CURVE_ERROR, EXPOSURE_ERROR, Doubts, percent
from dro_xva.reserve.result import Reserve
from dro_xva.reserve.sensitivities import bucket_ends, check_buckets, hazard_sensitivities
from dro_xva.reserve.statement import ReserveInputs
from formulations.arrays import finite_matrix, row_weights
from formulations.errors import InputError
from formulations.model.measure_base import Measure
from formulations.model.measures import MEASURES, measure_named
from formulations.model.scenarios import SurvivalAt
from formulations.model.warning import warn_of_input


def model_reserve(
    values: ArrayLike | Cube,
    dates: Dates | Curves | None = None,
    curves: Curves | str | Measure | None = None,
    measure: str | Measure | None = None,
    *,
    exposure_error: float | None = None,
    curve_error: float = CURVE_ERROR,
    correlation: float = CORRELATION,
    challengers: Challengers = (),
    ceiling: bool = False,
    today: Day | None = None,
    survival_at: SurvivalAt = "end",
    weights: ArrayLike | None = None,
    trades: Mapping[str, ArrayLike] | None = None,
    buckets: str | Iterable[str] = (),
) -> Reserve:
    """The adjustment under three doubts about its model: each alone, and the three stacked.

    The doubts are about the exposures, the default probabilities, and how the two depend on each
    other. Their default sizes are starting points for a bank's own evidence. The stack is one
    explicit model within them, not the worst one.

    Call it as `model_reserve(cube, curves, measure)`, or with an array as
    `model_reserve(values, dates, curves, measure)`. A `Cube` brings its dates and its weights,
    and for `mva` or `kva` its margin or capital.

    Args:
        values: A `Cube`, or discounted values in currency as paths × dates.
        dates: With an array: one for each column, in years or as calendar dates.
        curves: One netting set's `Curves`, with one survival curve for all paths.
        measure: A name, or a `Payoff` on the values. By default `"cva"`.
        exposure_error: The fraction by which the exposures may be off: multiplying the cube by 1.1
            is an error of 0.1. Challengers raise it to the largest of their own errors. With
            neither it is 0.1.
        curve_error: The fraction of itself by which each default probability may be off.
        correlation: Defaults may depend on exposures in any way that is no stronger than a
            Gaussian copula at this correlation.
        challengers: Other runs on the same dates, in a list or by name. An array has equal
            weights, whatever `weights` is; a `Cube` has its own.
        ceiling: For `cva`: add a proved bound on every model that shifts whole paths within the
            three doubts.
        today: As in `build_scenarios`.
        survival_at: As in `build_scenarios`.
        weights: As in `build_scenarios`.
        trades: Maps names to discounted values on the same paths and dates, for each one's share.
            `mva` and `kva` are not allocated.
        buckets: Rising tenors, such as `["1Y", "5Y"]`, for the changes that 1 bp more of the
            counterparty's hazard rate makes in each.

    Returns:
        The values in currency, and the amount to hold.

    Raises:
        InputError: If the inputs do not fit, or the cube has its own default times, which leave no
            curve to doubt.

    Examples:
        >>> from dro_xva import Curves, model_reserve
        >>> curves = Curves.flat(2.0, counterparty_spread=0.02)
        >>> held = model_reserve([[1e6, 2e6], [-1e6, 5e5]], [1.0, 2.0], curves, "cva")
        >>> round(held.baseline), round(held.curves / held.baseline, 6)
        (33617, 1.1)
    """
    doubts = Doubts(exposure_error, curve_error, correlation)
    for name in ("exposure_error", "curve_error"):
        if (error := getattr(doubts, name) or 0) > 1:
            warn_of_input(
                f"{name}={error:g} is {percent(error)}: errors are fractions, so {error:g}% is "
                f"{error / 100:g}"
            )
    cube = values if isinstance(values, Cube) else None
    if cube and cube.default_times:
        raise InputError(
            f"{cube!r} has its own default times, so it has no curve to doubt; leave them out "
            "with dataclasses.replace(cube, default_times={}), or use robust_xva"
        )
    values, dates, curves, measure, today, weights = unpacked(
        values, dates, curves, measure, today, weights, "cva"
    )
    settings = (doubts, challengers, ceiling, today, survival_at, weights)
    held = reserve_of(values, dates, curves, measure, *settings, trades, buckets)
    if trades is not None and not held.trades:
        warn_of_input(f"{held.measure} is not allocated to trades: it is no payoff on their values")
    for each in held.challengers:
        if each.warning:
            warn_of_input(each.warning)
    return replace(held, netting_set=cube.netting_set, _dates=cube.dates) if cube else held


def reserve_of(
    values: ArrayLike,
    dates: Dates,
    curves: Curves,
    measure: str | Measure,
    doubts: Doubts,
    challengers: Challengers,
    ceiling: bool,
    today: Day | None,
    survival_at: SurvivalAt,
    weights: ArrayLike | None,
    trades: Mapping[str, ArrayLike] | None = None,
    buckets: str | Iterable[str] = (),
) -> Reserve:
    """`model_reserve`, for a caller that shows the challengers' warnings itself."""
    chosen = measure_named(measure)
    if ceiling and chosen is not MEASURES["cva"]:
        raise InputError(f"only cva has a ceiling, not {chosen.name}")
    cube, grid = finite_matrix(values, "values"), checked_grid(dates, today, curves)
    if cube.shape[1] != len(grid.times):
        raise InputError(f"the values have {cube.shape[1]} dates, but there are {len(grid.times)}")
    shares = row_weights(weights, len(cube))
    parts = checked_trades(trades, cube.shape) if trades is not None else {}
    ends = bucket_ends(tenors := check_buckets(buckets), grid.today)
    runs = compared(challengers, cube, shares, grid, measure)
    errors = [run.error for run in runs]
    errors += [] if doubts.exposure_error is None else [doubts.exposure_error]
    error, market = max(errors, default=EXPOSURE_ERROR), curves.at(grid.times)
    inputs = ReserveInputs(
        cube, shares, market, chosen, survival_at, error, doubts.curve_error, doubts.correlation
    )
    held = replace(solve_reserve(inputs, runs, ceiling), _dates=grid.dates)
    if parts and chosen.cube == "values":
        held = replace(held, trades=allocate(inputs, held._stack, parts))
    return replace(held, sensitivities=hazard_sensitivities(inputs, held._stack, tenors, ends))


def solve_reserve(inputs: ReserveInputs, runs: list[Run], ceiling: bool = False) -> Reserve:
    from formulations.reserve.steps import solve_stack

    problem, bound = inputs.problem, None
    stack, sign, weights = solve_stack(problem), problem.measure.sign, inputs.weights
    if ceiling:
        from formulations.reserve.ceiling import solve_ceiling

        bound = solve_ceiling(stack)

    def challenger(run: Run) -> Challenger:
        value = run.weights @ inputs.reference(run.values, run.weights).path_baselines()
        shares = run.squares / run.error**2 if run.error else np.zeros(len(run.squares))
        return Challenger(run.name, run.error, sign * float(value) + 0.0, shares, run.warning)

    return Reserve(
        measure=problem.measure.name,
        baseline=sign * stack.baseline + 0.0,
        exposure=sign * stack.exposure.value + 0.0,
        curves=sign * stack.curves.value + 0.0,
        dependence=sign * stack.dependence.value + 0.0,
        together=sign * stack.together + 0.0,
        ceiling=bound.value if bound else None,
        standard_error=standard_error(weights * problem.baselines, weights),
        exposure_error=inputs.exposure_error,
        curve_error=inputs.curve_error,
        correlation=inputs.correlation,
        entropy=problem.entropy,
        copula=sign * inputs.copula.value + 0.0,
        challengers=tuple(map(challenger, runs)),
        _inputs=inputs,
        _stack=stack,
        _ceiling=bound,
        _ceiling_asked=ceiling,
    )
