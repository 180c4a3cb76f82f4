"""Models that give the counterparty a survival curve for each path.

Each is refitted, date by date, so that the mean over the paths is the market's curve. The result
can be priced as it is, or be the centre of a ball.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from dro_xva.inputs.curves import Curves
from dro_xva.inputs.dates import times_for
from formulations.arrays import (
    Floats,
    finite_matrix,
    finite_number,
    real_number,
    row_weights,
    whole_number,
)
from formulations.errors import InputError
from formulations.room import require_memory

if TYPE_CHECKING:
    from dro_xva.market import Simulation

_COPULA_ZOOM = 1000
_OWN_DRAWS = 16  # of the intensity's own noise, each with its mirror image


def copula_curves(
    values: ArrayLike,
    times: ArrayLike,
    curves: Curves,
    correlation: float,
    *,
    weights: ArrayLike | None = None,
) -> Curves:
    """Memartoluie's ordered scenario copula.

    Paths are ranked by their time-averaged positive exposure, and a Gaussian copula ties the rank
    to the default time.

    Args:
        values: Discounted values, shape (paths, dates).
        times: The dates in years, shape (dates,).
        curves: The market's `Curves`.
        correlation: From −1 to 1. If it is positive, high exposures default early.
        weights: The paths' probabilities, shape (paths,). By default they are equal.

    Returns:
        `Curves` whose `counterparty_survival` has shape (paths, dates), and the market's mean.

    Example:
        >>> from dro_xva import Curves
        >>> from dro_xva.wrong_way import copula_curves
        >>> market = Curves([1.0], counterparty_survival=[0.5])
        >>> tied = copula_curves([[1.0], [3.0]], [1.0], market, correlation=1)
        >>> tied.counterparty_survival.round(6).tolist()
        [[1.0], [0.0]]
    """
    cube, market, shares = _inputs(values, times, curves, weights)
    correlation = _correlation(correlation)
    order = np.argsort(np.maximum(cube, 0) @ np.diff(market.times, prepend=0), kind="stable")
    survival = np.empty(cube.shape)
    survival[order] = copula_survival(shares[order], _market_survival(market), correlation)
    return market.with_parts(counterparty_survival=survival)


def copula_survival(weights: Floats, targets: Floats, correlation: float) -> Floats:
    """The survival of paths that are in the order of their rank, as paths × dates."""
    ranks = weights.cumsum() - weights / 2
    # At ±1 the copula is a step, which a hair of noise turns into something that can be fitted.
    noise = max(np.sqrt(1 - correlation**2), 1e-3 / len(weights))
    tilt = correlation * ndtri(ranks.clip(1e-12, 1 - 1e-12))

    def survival(date: int, before: Floats, offset: float) -> Floats:
        # With many paths the level is near the market's own quantile, so the search starts there.
        level = offset / _COPULA_ZOOM - ndtri(targets[date])
        after: Floats = np.minimum(ndtr(-(level + tilt) / noise), before)
        return after

    slopes = -np.exp(-np.square(ndtri(targets)) / 2) / np.sqrt(2 * np.pi) / _COPULA_ZOOM
    return _fitted(targets, weights, survival, 1e-15 * _COPULA_ZOOM, slopes)


def value_driven_curves(
    values: ArrayLike,
    times: ArrayLike,
    curves: Curves,
    sensitivity: float,
    *,
    weights: ArrayLike | None = None,
) -> Curves:
    """Hull and White (2012): the hazard rate is exp(a(t) + b·V), with a(t) refitted.

    Args:
        values: The discounted values V, shape (paths, dates).
        times: The dates in years, shape (dates,).
        curves: The market's `Curves`.
        sensitivity: b times the root mean square of the values. At 1, a path whose value is higher
            by that much has e times the hazard rate.
        weights: The paths' probabilities, shape (paths,). By default they are equal.

    Returns:
        `Curves` whose `counterparty_survival` has shape (paths, dates), and the market's mean.
    """
    cube, market, shares = _inputs(values, times, curves, weights)
    size = np.sqrt(shares @ np.square(cube).mean(axis=1)) or 1.0
    slope = real_number(sensitivity, "sensitivity") / size

    def survival(date: int, before: Floats, level: float) -> Floats:
        after: Floats = before * np.exp(-np.exp(np.minimum(level + slope * cube[:, date], 50)))
        return after

    return _refitted(market, shares, survival)


def intensity_curves(
    simulation: "Simulation",
    correlation: float,
    *,
    mean_reversion: float = 0.5,
    level: float | None = None,
    volatility: float | None = None,
    seed: int = 0,
) -> Curves:
    """Brigo, Morini and Pallavicini: a CIR++ intensity y + ψ(t), correlated with the short rate.

    dy = mean_reversion·(level − y)·dt + volatility·√y·dW, from y = `level`. ψ is fitted to the
    market's survival curve.

    Args:
        simulation: A `Simulation`, which has the paths of the short rate.
        correlation: Between dW and the short rate's noise, from −1 to 1.
        mean_reversion: Per year.
        level: A yearly hazard rate. By default the market's mean.
        volatility: By default √(2·mean_reversion·level), the most that keeps y above 0.
        seed: Of the intensity's own noise, which is averaged out.

    Returns:
        `Curves` whose `counterparty_survival` has shape (paths, dates), and the market's mean.
    """
    times = simulation.cube.times
    _, market, shares = _inputs(simulation.cube.values, times, simulation.curves, None)
    correlation, speed = (
        _correlation(correlation),
        finite_number(mean_reversion, "mean_reversion", positive=True),
    )
    if level is None:
        level = max(-np.log(max(_market_survival(market)[-1], 1e-300)) / times[-1], 1e-12)
    level = finite_number(level, "level", positive=True)
    variance = (
        2 * speed * level if volatility is None else finite_number(volatility, "volatility") ** 2
    )

    # All paths share the intensity's own noise, which is averaged out. So a curve is the survival
    # given its path of rates, and with no correlation all curves are the same.
    own = np.random.default_rng(whole_number(seed, "seed")).standard_normal(
        (len(times), _OWN_DRAWS)
    )
    require_memory(
        8 * len(shares) * (len(times) + 4 * _OWN_DRAWS),
        f"the intensities of {len(shares):,} paths",
        "lower --paths",
    )
    shocks, hazards = simulation.rate_shocks, np.empty((len(shares), len(times)))
    intensity = np.full((len(shares), 2 * _OWN_DRAWS), level)
    alive = np.ones_like(intensity)
    for date, step in enumerate(np.diff(times, prepend=0)):
        # A lognormal step with the exact mean and variance of the CIR process.
        decay = np.exp(-speed * step)
        mean = level + (intensity - level) * decay
        spread = variance * (1 - decay) / speed * (intensity * decay + level * (1 - decay) / 2)
        spread = np.log1p(spread / mean**2)
        normal = correlation * shocks[:, date, None] + np.sqrt(1 - correlation**2) * np.append(
            own[date], -own[date]
        )
        start, intensity = intensity, mean * np.exp(np.sqrt(spread) * normal - spread / 2)
        alive *= np.exp(-(start + intensity) * step / 2)
        hazards[:, date] = -np.log(alive.mean(axis=1))
        alive /= alive.mean(axis=1, keepdims=True)
    return _refitted(
        market,
        shares,
        lambda date, before, shift: before * np.exp(-np.maximum(hazards[:, date] + shift, 0)),
    )


def _inputs(
    values: ArrayLike, times: ArrayLike, curves: Curves, weights: ArrayLike | None
) -> tuple[Floats, Curves, Floats]:
    cube = np.asarray(finite_matrix(values, "values"), dtype=np.float64)
    if not isinstance(curves, Curves):
        raise InputError(f"curves must be one netting set's Curves, not a {type(curves).__name__}")
    return cube, curves.at(times_for(times, cube.shape[1])), row_weights(weights, len(cube))


def _correlation(given: float) -> float:
    if abs(correlation := real_number(given, "correlation")) > 1:
        raise InputError(f"a correlation lies from −1 to 1, not at {correlation:g}")
    return correlation


def _market_survival(market: Curves) -> Floats:
    if market.counterparty_survival is None or market.counterparty_survival.ndim != 1:
        raise InputError("a wrong-way model needs one counterparty_survival curve for all paths")
    return market.counterparty_survival


def _refitted(
    market: Curves, weights: Floats, survival: Callable[[int, Floats, float], Floats]
) -> Curves:
    fitted = _fitted(_market_survival(market), weights, survival)
    return market.with_parts(counterparty_survival=fitted)


def _fitted(
    targets: Floats,
    weights: Floats,
    survival: Callable[[int, Floats, float], Floats],
    tolerance: float = 1e-15,
    slopes: Floats | None = None,
) -> Floats:
    """`survival(date, the survival before it, level)` falls from that to 0 as the level rises.

    `slopes` are about those of its mean at the level 0, if the fit is likely to be near there.
    """
    curves = np.ones((len(targets) + 1, len(weights)))

    @lru_cache(maxsize=2)  # the search asks again for the ends of its bracket
    def excess(level: float, date: int) -> float:
        # Not a dot product, whose threads stall on a busy machine.
        return float((weights * survival(date, curves[date], level)).sum() - targets[date])

    for date, (before, target) in enumerate(zip(np.append(1, targets), targets, strict=False)):
        if target == 0 or target >= min(before, (weights * curves[date]).sum() * (1 - 1e-14)):
            curves[date + 1] = curves[date] * (target > 0)
            continue
        if slopes is not None:
            at = partial(survival, date, curves[date])
            if (near := _by_secants(at, weights, target, slopes[date])) is not None:
                curves[date + 1] = near
                continue
        width = 8.0
        while excess(-width, date) < 0 or excess(width, date) > 0:
            if (width := width * 4) > 1e12:
                raise InputError("the model's dependence is too strong to refit the survival curve")
        level = brentq(excess, -width, width, (date,), xtol=tolerance, rtol=1e-15, maxiter=500)
        curves[date + 1] = survival(date, curves[date], level)
    return curves[1:].T


def _by_secants(
    survival: Callable[[float], Floats], weights: Floats, target: float, slope: float
) -> Floats | None:
    """The survival whose mean is `target` to rounding, if a few steps from the level 0 find it."""
    level = step = last = 0.0
    for _ in range(5):
        excess = float((weights * (found := survival(level))).sum() - target)
        if abs(excess) <= 3e-16 * target:
            return found
        slope = (excess - last) / step if step else slope
        if not abs(excess) < -slope * _COPULA_ZOOM:
            break
        step, last = -excess / slope, excess
        level += step
    return None
