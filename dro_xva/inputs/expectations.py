"""Ready-made entries for `keep`: default probabilities, expected exposures and CDS quotes.

An `Expectation` is taken on its problem's amounts and with its problem's parties. Each of these
knows which it was written for, and refuses a problem that has others.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.inputs.curves import Curves
from dro_xva.inputs.dates import date_grid, tenor_months, times_for
from formulations.arrays import Floats, finite_array, finite_number
from formulations.errors import InputError
from formulations.model.constraints import Expectation
from formulations.model.measure_base import BOTH
from formulations.model.payoffs import Party, Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Reference, mass_by
from formulations.model.scenarios import Scenarios

#: Years from today, or a tenor such as "6M" or "5Y".
When = float | str
Whens = When | Sequence[When] | Floats

_OTHER: dict[str, Party] = {"counterparty": "firm", "firm": "counterparty"}
_SAME_TIME = 1e-9  # years
_NODES = 16  # of the quadrature over a step: exact to rounding up to an accrued hazard of 15
_constant = PiecewiseLinear.constant


def default_probability_band(
    times: ArrayLike,
    by: Whens,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    *,
    party: Party | Literal["either"] = "counterparty",
    first_to_default: bool = False,
) -> list[Expectation]:
    """low ≤ P(`party` has defaulted by `by`) ≤ high, for one time or for each of several.

    Args:
        times: The cube's dates in years, shape (dates,). Between two the probability is linear.
        by: One time or several, in years or as tenors such as `"6M"`, not past the last date.
        low: The least probability: a number, or one for each of `by`.
        high: The greatest, likewise. One of the two may be left out.
        party: `"counterparty"`, `"firm"` or `"either"`. The last limits the first default,
            whoever's it is, and is all that a funding measure's states can tell.
        first_to_default: Whether the limits are for defaulting strictly first. They must be where
            both parties count, as only the first default is marked.

    Returns:
        A list for `keep`, with an `Expectation` for each of `by`.
    """
    if party not in (*_OTHER, "either"):
        raise InputError(f"party must be 'counterparty', 'firm' or 'either', not {party!r}")
    grid, found = _grid(times), []
    for end, least, most in _rows(grid, by=by, low=low, high=high):
        for limit in (least, most):
            if limit is not None and not 0 <= limit <= 1:
                raise InputError(f"a probability lies from 0 to 1, not at {limit:g}; 2% is 0.02")
        if party == "either":  # 1 − survival, which is 1 today
            shares = _constant(_interpolating(grid, end)[1:])
            payoff = Payoff(while_alive=-shares, always=shares, survival_at="end")
        else:
            payoff = _at_default(party, ((end - grid[:-1]) / np.diff(grid)).clip(0, 1))
        name = f"{'first' if party == 'either' else party} default by {_years(end)}"
        fits = partial(_require_parties, name, party, first_to_default, grid[1:])
        found.append(_only_where(fits, Expectation(payoff, least, most, name)))
    return found


def exposure_band(
    scenarios: Scenarios,
    times: ArrayLike,
    at: Whens,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    *,
    side: Literal["positive", "negative"] = "positive",
) -> list[Expectation]:
    """low ≤ E[V⁺] ≤ high at the time `at`, or at each of several. On the negative `side`, E[V⁻].

    The limits are in the currency of the values that `scenarios` were built from, discounted and
    before recovery, spreads and `unit`: like `exposure_profiles(values, times)[0].ee`.

    Args:
        scenarios: The scenarios that will be priced.
        times: The cube's dates in years, shape (dates,). Between two the expectation is linear.
        at: One time or several from the first date to the last, in years or as tenors.
        low: The least expected exposure: a number, or one for each of `at`.
        high: The greatest, likewise. One of the two may be left out.
        side: `"positive"`, or `"negative"`, whose expected exposure is at most 0.

    Returns:
        A list for `keep`, with an `Expectation` for each of `at`.
    """
    if not isinstance(scenarios, Scenarios):
        raise InputError(
            f"exposure_band needs the scenarios to be priced, not a {type(scenarios).__name__}"
        )
    if side not in ("positive", "negative"):
        raise InputError(f"side must be 'positive' or 'negative', not {side!r}")
    grid, found = _grid(times_for(times, scenarios.n_dates)), []
    _require_times("exposure_band", grid[1:], scenarios)
    part = getattr(PiecewiseLinear, f"{side}_part")()
    own, other = (scenarios.positive_factor, scenarios.negative_factor)[:: _sign(side)]
    for time, least, most in _rows(grid, at=at, low=low, high=high):
        name = f"expected {side} exposure at {_years(time)}"
        if time < grid[1]:
            raise InputError(f"{name} is before the cube's first date, at {_years(grid[1])}")
        shares = _interpolating(grid, time)[1:]
        if ((shares > 0) & ((own <= 0) | (other < 0))).any():
            raise InputError(
                f"the amounts do not show the {name}: a full recovery, or a funding spread that "
                "is not positive, hides it. Price xva or a Payoff, whose amounts are the values"
            )
        payoff = Payoff(always=part * np.divide(shares, own, out=shares.copy(), where=shares > 0))
        fits = partial(_require_amounts, name, side, own, grid[1:])
        found.append(_only_where(fits, Expectation(payoff, least, most, name)))
    return found


def cds_quotes(
    times: ArrayLike,
    curves: Curves,
    maturities: Whens,
    bid: ArrayLike | None = None,
    offer: ArrayLike | None = None,
    *,
    party: Party = "counterparty",
    recovery: float | None = None,
    first_to_default: bool = False,
) -> list[Expectation]:
    """Constraints that hold the par spread of a credit default swap (CDS) within bid and offer.

    E[protection − bid·annuity] ≥ 0 and E[protection − offer·annuity] ≤ 0, at each maturity. The
    notional is 1, so `unit` does not matter. The premium accrues continuously, on ACT/365, until
    default or maturity.

    Args:
        times: The cube's dates in years, shape (dates,).
        curves: They give the discounting, and where in its period a default falls.
        maturities: One or several, in years or as tenors such as `"6M"`. They may lie between two
            dates, but not past the last.
        bid: The least yearly spread: a number, or one for each maturity. 0.01 is 100 bp.
        offer: The greatest, likewise. One of the two may be left out.
        party: Whose default the CDS covers: `"counterparty"` or `"firm"`.
        recovery: From 0 to below 1. By default the party's, in `curves`.
        first_to_default: Whether the contract also ends, with no protection, on the other party's
            default. It must where both parties count, as only the first default is marked.

    Returns:
        A list for `keep`: an `Expectation` for each bid and each offer, or one where they agree.

    Example:
        >>> from dro_xva import Curves, cds_quotes
        >>> curves = Curves.flat(2, counterparty_spread=0.015)
        >>> [quote.name for quote in cds_quotes([1, 2], curves, "2Y", bid=0.014, offer=0.016)]
        ['counterparty CDS 2Y bid', 'counterparty CDS 2Y offer']
    """
    if party not in _OTHER:
        raise InputError(f"party must be 'counterparty' or 'firm', not {party!r}")
    if not isinstance(curves, Curves):
        raise InputError(f"curves must be one netting set's Curves, not a {type(curves).__name__}")
    recovery = getattr(curves, f"{party}_recovery") if recovery is None else recovery
    if (loss := 1 - finite_number(recovery, "recovery")) <= 0:
        raise InputError(f"a CDS needs a recovery below 1, not {recovery:g}; write 40% as 0.4")
    grid, found = _grid(times), []
    parties = (party, _OTHER[party]) if first_to_default else (party,)
    for maturity, least, most in _rows(grid, maturities=maturities, bid=bid, offer=offer):
        title = f"{party} CDS {_years(maturity)}"
        if least is not None and most is not None and least > most:
            raise InputError(f"the bid of {title}, {least:g}, is above its offer, {most:g}")
        protection, annuity = _legs(grid, curves, maturity, parties)
        sides = [(" bid", least, 0.0, np.inf), (" offer", most, -np.inf, 0.0)]
        for word, spread, floor, cap in [("", least, 0.0, 0.0)] if least == most else sides:
            if spread is None:
                continue
            if not 0 <= spread < 1:
                raise InputError(f"{title} is quoted at {spread:.0%} a year; write 100 bp as 0.01")
            worth = Expectation(loss * protection - spread * annuity, floor, cap, title + word)
            fits = partial(_require_parties, title, party, first_to_default, grid[1:])
            vars(worth)["_breach"] = partial(_par_spread, annuity, spread)
            found.append(_only_where(fits, worth))
    return found


def _legs(
    grid: Floats, curves: Curves, maturity: float, parties: Sequence[Party]
) -> tuple[Payoff, Payoff]:
    """1 paid on the default of the first of `parties`, and 1 a year until that of any.

    A state gives only a default's period. Within it the default has the law that the curves give,
    so a reference made from the curves prices the contract as they do.
    """
    from scipy.special import exprel

    # Hazards and interest rates are constant on each of these steps.
    ends = np.union1d(grid, np.append(curves.times[curves.times < grid[-1]], maturity))
    curves.at([maturity])  # they must last that long
    curves, lengths = curves.at(ends, extrapolate=True), np.diff(ends)
    periods, covered = np.searchsorted(grid, ends[1:]) - 1, ends[1:] <= maturity
    by_period = partial(mass_by, periods, count=len(grid) - 1)
    discount = np.ones(len(ends)) if curves.discount is None else curves.discount
    rates, starts = -np.diff(np.log(discount))[:, None], (discount[:-1] * covered)[:, None]

    def so_far(steps: Floats) -> Floats:
        """The sum over the earlier steps of the same period, as a column."""
        earlier = steps.cumsum() - steps
        since: Floats = earlier - earlier[np.searchsorted(periods, periods)]
        return since[:, None]

    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    into = np.append(nodes / 2 + 0.5, 1)  # how far into its step: the nodes, and then the end
    accrued = starts * lengths[:, None] * into * exprel(-rates * into)
    whole = by_period(accrued[:, -1])
    accrued += so_far(accrued[:, -1])

    hazards = [_hazards(getattr(curves, f"{party}_survival"), len(ends)) for party in parties]
    total = np.sum(hazards, axis=0)
    alive = np.exp(-so_far(total) - total[:, None] * into) * np.append(weights, 0)

    def at_default(party: Party, hazard: Floats, paid: Floats) -> Payoff:
        # Where the curves give a period no default, a moved one is spread evenly over it.
        density = alive * np.where(by_period(hazard)[periods] > 0, hazard, lengths)[:, None]
        mass = np.maximum(by_period(density.sum(axis=1)), 1e-300)
        return _at_default(party, by_period((density * paid).sum(axis=1)) / mass)

    annuity = Payoff(while_alive=_constant(whole), survival_at="end")
    for party, hazard in zip(parties, hazards, strict=True):
        annuity += at_default(party, hazard, accrued)
    return at_default(parties[0], hazards[0], starts * np.exp(-rates * into)), annuity


def _hazards(survival: Floats | None, count: int) -> Floats:
    """The hazard that each step accrues, on the mean of the paths' curves."""
    mean = np.ones(count) if survival is None else np.atleast_2d(survival).mean(axis=0)
    hazards: Floats = np.maximum(-np.diff(np.log(np.maximum(mean, 1e-300))), 0)
    return hazards


def _at_default(party: Party, amounts: Floats) -> Payoff:
    paid = _constant(amounts)
    return Payoff(paid) if party == "counterparty" else Payoff(on_firm_default=paid)


def _grid(times: ArrayLike) -> Floats:
    """Today, and the cube's dates."""
    grid = date_grid(finite_array(times, "times")).times
    if grid[0] == 0:
        raise InputError("the first of times is today; give the cube's dates, which leave it out")
    return np.append(0.0, grid)


def _interpolating(grid: Floats, time: float) -> Floats:
    """The weights on `grid` that interpolate linearly at `time`."""
    place = np.interp(time, grid, np.arange(len(grid)))
    weights: Floats = np.maximum(1 - np.abs(np.arange(len(grid)) - place), 0)
    return weights


def _rows(grid: Floats, **columns: Any) -> list[tuple[float, Any, Any]]:
    """A time with its two limits for each entry of the first column. A limit may be None."""
    (name, whens), *limits = columns.items()
    ends = [_time(when, name, grid) for when in np.ravel(np.array(whens, dtype=object))]
    if not ends or len(set(ends)) < len(ends):
        raise InputError(f"{name} must list one or more times, each once, not {whens!r}")
    if all(given is None for _, given in limits):
        raise InputError(f"give {limits[0][0]}, {limits[1][0]} or both")
    lists = []
    for side, given in limits:
        numbers = np.array(None) if given is None else finite_array(given, side)
        if numbers.shape not in ((), (len(ends),)):
            raise InputError(f"{side} must be a number or {len(ends)}, not shape {numbers.shape}")
        lists.append(np.broadcast_to(numbers, len(ends)).tolist())
    return list(zip(ends, *lists, strict=True))


def _time(when: object, name: str, grid: Floats) -> float:
    if isinstance(when, str):
        if (months := tenor_months(when)) is None:
            raise InputError(f"{name} takes years from today or tenors such as 5Y, not {when!r}")
        when = months / 12
    time = finite_number(when, name, positive=True)
    if abs((nearest := float(grid[1 + np.abs(grid[1:] - time).argmin()])) - time) <= _SAME_TIME:
        return nearest
    if time > grid[-1]:
        raise InputError(
            f"{name} has {_years(time)}, but the cube ends at {_years(grid[-1])}, and a worst "
            "case says nothing of later times"
        )
    return time


def _years(time: float) -> str:
    return f"{time:.6g}Y"


def _sign(side: str) -> int:
    return 1 if side == "positive" else -1


def _only_where(fits: Callable[[Reference], None], expectation: Expectation) -> Expectation:
    vars(expectation)["_require_fit"] = fits
    return expectation


def _par_spread(annuity: Payoff, quote: float, reference: Reference, worth: float) -> str:
    """Why a quote is broken, at which protection is `worth` that much to its buyer."""
    by_path = reference.path_expectations(annuity.by_role_in(reference.measure))
    years = float(reference.scenarios.path_weights @ by_path)
    par = quote + worth / years if years > 0 else np.inf
    side = "above the offer" if worth > 0 else "below the bid"
    return f"its par spread is {par * 1e4:.9g} bp, {side} of {quote * 1e4:.9g} bp"


def _require_times(name: str, times: Floats, scenarios: Scenarios) -> None:
    if len(times) != (dates := scenarios.n_dates):
        raise InputError(f"{name} is for {len(times)} times, but there are {dates} dates")
    own = scenarios.terms.times if scenarios.terms else None
    # Times may have been held in single precision.
    if own is not None and (apart := ~np.isclose(times, own, rtol=1e-6, atol=0)).any():
        at = int(apart.argmax())
        raise InputError(
            f"{name} has date {at + 1} at {times[at]:.9g} years, but the scenarios have it at "
            f"{own[at]:.9g}; give the times that they were built with"
        )


def _require_parties(
    name: str, party: str, first: bool, times: Floats, reference: Reference
) -> None:
    measure, terms = reference.measure, reference.scenarios.terms
    _require_times(name, times, reference.scenarios)
    both = measure.state_names == BOTH
    if measure.is_funding and party != "either":
        cause = 'its states do not say who defaults. Price xva, or limit party="either"'
    elif measure.is_funding and terms and terms.survival_at == "start":
        cause = 'with survival_at="start" its states miss a default in the last period. Price xva'
    elif measure.is_funding or (both and (first or party == "either")):
        return
    elif both:
        cause = (
            "both parties count in it, and only the first default is marked. Pass "
            "first_to_default=True if the limits are for that, or let only one party count"
        )
    elif first or measure.state_names != (f"{party}_default",):
        cause = f"only the {measure.state_names[0].removesuffix('_default')} can default in it"
    else:
        return
    raise InputError(f"{name} cannot be kept in {measure.name}: {cause}")


def _require_amounts(
    name: str, side: str, factor: Floats, times: Floats, reference: Reference
) -> None:
    measure, own = reference.measure, reference.factors[:: _sign(side)][0]
    if not getattr(measure, f"uses_{side}"):
        raise InputError(f"{name} cannot be kept in {measure.name}, which has no {side} amounts")
    if own.shape != factor.shape or not np.allclose(own, factor, rtol=1e-12, atol=0):
        raise InputError(
            f"{name} was made for scenarios with other dates, recoveries, spreads or another "
            "unit; make it again from those that are priced"
        )
    _require_times(name, times, reference.scenarios)
