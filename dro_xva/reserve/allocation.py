"""Each trade's share of the baseline, of the exposure step and of the three doubts together.

A trade's share of a shifted amount is V_j + β_j·w, with β_j = E[V_j·V]/ρ², and its share of a value
is the expectation of that times the payoff's slope. That is linear in V_j, so each value needs one
table of paths × dates, whatever the number of trades.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.inputs.reference import build_scenarios
from dro_xva.reserve.statement import ReserveInputs
from formulations.arrays import Floats, blocks, finite_matrix
from formulations.errors import InputError
from formulations.model.measure_base import ByRole
from formulations.model.problem import Reference, role_masses
from formulations.model.reserve import (
    DependenceStep,
    ReserveProblem,
    Stack,
    WeightedPaths,
    own_paths,
)
from formulations.room import require_memory

REST, UNALLOCATED = "(not in the trades)", "(not allocated)"
_ROUNDING = 1e-12


@dataclass(frozen=True)
class TradeShare:
    """A trade's part of three of a `Reserve`'s values, in the same currency and sign.

    Two rows are no trades. "(not in the trades)" is what they leave of the netting set's value,
    such as collateral. "(not allocated)" is what slopes cannot share out, where a payoff has a
    knot away from 0 or pays something at 0.
    """

    trade: str
    baseline: float
    together: float
    exposure: float


def checked_trades(trades: Mapping[str, ArrayLike], shape: tuple[int, ...]) -> dict[str, Floats]:
    if not isinstance(trades, Mapping) or not trades:
        raise InputError("trades must map one or more names to their values, as paths × dates")
    checked = {}
    for name, given in trades.items():
        if not isinstance(name, str) or name in ("", REST, UNALLOCATED):
            raise InputError(f"{name!r} cannot be a trade's name; give it a text of its own")
        checked[name] = values = finite_matrix(given, f"the values of the trade {name!r}")
        if values.shape != shape:
            raise InputError(
                f"the trade {name!r} has {len(values):,} paths × {values.shape[1]:,} dates, "
                f"but the netting set has {shape[0]:,} × {shape[1]:,}"
            )
    return checked


def allocate(
    inputs: ReserveInputs, stack: Stack, trades: Mapping[str, Floats]
) -> tuple[TradeShare, ...]:
    problem, values = stack.problem, inputs.values
    require_memory(32 * values.size, "the allocation to trades", "use fewer paths or dates")
    rates = np.zeros((3, *values.shape))
    baseline, together, exposure = rates[:, :, : problem.n_dates]
    _add_rates(baseline, stack, own_paths(problem))
    _add_rates(together, stack, *stack.model)
    _add_rates(exposure, stack, stack.exposure.paths)
    if problem.n_dates < values.shape[1]:
        rates[:, :, problem.n_dates :] = _market_rates(inputs)[:, problem.n_dates :]

    shares, rest, largest = {}, np.array(values, dtype=np.float64), 0.0
    for name, own in trades.items():
        shares[name] = np.tensordot(rates, own)
        rest -= own
        largest = max(largest, float(np.abs(own).max()))
    if np.abs(rest).max() > _ROUNDING * largest:
        shares[REST] = np.tensordot(rates, rest)
    if any(part.knots.any() or part.at_zero.any() for part in inputs.payoff.parts.values()):
        whole = np.array([stack.baseline, stack.together, stack.exposure.value])
        shares[UNALLOCATED] = whole - sum(shares.values())
    sign = problem.measure.sign
    return tuple(TradeShare(name, *(sign * it + 0.0).tolist()) for name, it in shares.items())


def _add_rates(
    rates: Floats,
    stack: Stack,
    paths: WeightedPaths,
    law: Floats | None = None,
    coupling: DependenceStep | None = None,
) -> None:
    """What one unit of a trade's value, on each path and date, adds to its share of a model."""
    problem, price = stack.problem, stack.exposure.multiplier
    own, by_role, market = problem.scenarios, problem.measure.by_role, problem.role_laws()
    free = paths is stack.exposure.paths and math.isfinite(price)
    by_shift = np.zeros(problem.n_dates)
    for rows in blocks(*paths.values.shape):
        amounts, source = np.asarray(paths.values[rows], dtype=np.float64), paths.source[rows]
        shifts = amounts - own.values[source]
        # A shift that stops on a knot reaches it only within rounding.
        reach = _ROUNDING * (np.abs(shifts) + np.abs(amounts)) * (shifts != 0)
        sides = _slopes(by_role, np.nextafter(amounts - reach, -np.inf))
        if free:
            # On a kink, the slope is that mix of its sides which pays for the last bit of the
            # shift under the market's law. Another law weighs the same mix anew.
            rights = _slopes(by_role, amounts + reach)
            left, right = _expected(sides, market), _expected(rights, market)
            cost, kink = 2 * price * problem.shift_weights * shifts, (left != right) & problem.live
            mix = np.divide(left - cost, left - right, out=np.zeros_like(left), where=kink)
            sides = [a + (b - a) * mix.clip(0, 1) for a, b in zip(sides, rights, strict=True)]
        chances = market
        if law is not None and coupling is not None:
            chances = _role_chances(problem, amounts, law, coupling)
        slopes = _expected(sides, chances) * paths.weights[rows, None]
        np.add.at(rates, source, slopes)  # a path that is split comes more than once
        by_shift += (slopes * shifts).sum(axis=0)
    by_shift /= np.where(problem.live, problem.sizes**2, np.inf)
    for rows in blocks(*rates.shape):
        rates[rows] += own.path_weights[rows, None] * own.values[rows] * by_shift


def _market_rates(inputs: ReserveInputs) -> Floats:
    """For the dead dates that the reserve drops, on which trades may still offset each other."""
    curves, payoff = inputs.curves, inputs.payoff
    market = Reference(build_scenarios(inputs.values[:1], curves.times, curves, payoff), payoff)
    rates, chances = np.empty(inputs.values.shape), market.role_laws()
    for rows in blocks(len(rates), len(curves.times)):
        below = np.nextafter(inputs.values[rows], -np.inf, dtype=np.float64)
        rates[rows] = _expected(_slopes(payoff.by_role, below), chances)
    return rates * inputs.weights[:, None]


def _slopes(by_role: ByRole, amounts: Floats) -> list[Floats]:
    """For each role, just to the right of `amounts`."""
    flat = np.zeros(amounts.shape)
    return [sum((part.slopes_after(amounts) for part in role), flat) for role in by_role]


def _expected(slopes: list[Floats], chances: list[Floats]) -> Floats:
    return sum(map(np.multiply, slopes, chances), np.zeros(slopes[0].shape))


def _role_chances(
    problem: ReserveProblem, amounts: Floats, law: Floats, coupling: DependenceStep
) -> list[Floats]:
    """For each role: the probability that each date has it, given the path."""
    from formulations.reserve.coupling import chances
    from formulations.reserve.gains import outcome_gains

    gains = outcome_gains(problem, amounts, np.arange(len(law)))
    by_ending = np.zeros((len(amounts), len(problem.measure.ending_states(problem.n_dates))))
    by_ending[:, problem.outcome_endings] = chances(gains, law, coupling)
    return role_masses(by_ending, problem.n_dates)
