"""All that QuantLib does here: schedules, the swap curve, survival curves and the model's fit."""

import datetime
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import QuantLib as ql
from scipy.optimize import least_squares

from dro_xva.inputs.dates import DAYS_IN_YEAR
from dro_xva.market.hull_white import HullWhite
from dro_xva.market.quotes import Credit, Market, Quotes, Swap
from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.warning import warn_of_input
from formulations.shared import process_lock

Days = Sequence[datetime.date]

_DAY_COUNTS = {
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "act/360": ql.Actual360(),
    "act/365": ql.Actual365Fixed(),
}
_CALENDARS = {
    "none": ql.NullCalendar(),
    "target": ql.TARGET(),
    "us": ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "uk": ql.UnitedKingdom(),
    "japan": ql.Japan(),
}
_ROLL = ql.ModifiedFollowing
_TODAY = process_lock()
# Start, least and most. QuantLib's prices lose their accuracy at a smaller mean reversion.
_MEAN_REVERSION, _VOLATILITY = (0.03, 1e-4, 3.0), (0.008, 1e-6, 0.1)
_HIGH_VOLATILITY = (0.1, 1e-6, 1.0)  # for a fit that ends at the usual most
_POOR_RMS, _POOR_MISS = 0.1, 0.25  # as shares of the mean quote, and of the quote missed
_MOST_HAZARD = 100.0  # QuantLib's own cap is 1
_SPENT = 1e-3  # a survival or discount factor that leaves longer quotes all but no say
_LAST_YEAR = 2198  # QuantLib's dates end with the next


def _months(count: int) -> Any:
    return ql.Period(count, ql.Months)


def _tenor(months: int) -> str:
    return f"{months}m" if months % 12 else f"{months // 12}y"


def _bootstrapped(build: Callable[[Quotes], Any], quotes: Quotes, key: str, advice: str) -> Any:
    """The curve through `quotes`, or an error that names the first one that it cannot meet."""

    def fitted(count: int) -> Any:
        try:
            curve = build(dict(list(quotes.items())[:count]))
            curve.enableExtrapolation()
            curve.nodes()
        except RuntimeError:
            return None
        return curve

    if (curve := fitted(len(quotes))) is not None:
        return curve
    met = next(count for count in range(len(quotes)) if fitted(count + 1) is None)
    tenor = list(quotes)[met]
    if met:
        curve = fitted(met)
        factor = getattr(curve, "survivalProbability", None) or curve.discount
        if (left := factor(curve.maxDate())) < _SPENT:
            warn_of_input(
                f"{key} from {_tenor(tenor)} on are left out: the shorter quotes take the curve "
                f"down to {left:.1g}, and then nothing fits them; it keeps its last rate"
            )
            return curve
    after = " after the shorter quotes" * bool(met)
    raise InputError(f"a curve cannot fit {key}.{_tenor(tenor)} = {quotes[tenor]}{after}: {advice}")


def _require_dates(market: Market) -> None:
    reach = {"rates.swap_rates": max(market.swap_rates)}
    reach["swaptions"] = max(map(sum, market.normal_volatilities), default=0)
    for party, credit in (("counterparty", market.counterparty), ("firm", market.firm)):
        if credit and credit.survival == "bootstrap":
            reach[f"{party}.cds_spreads"] = max(credit.cds_spreads)
    for key, months in reach.items():
        if market.today.year + (market.today.month - 1 + months) // 12 > _LAST_YEAR:
            raise InputError(f"{key} reach past the year {_LAST_YEAR}; leave out the longest")


@contextmanager
def term_structures(market: Market) -> Iterator["TermStructures"]:
    """QuantLib keeps today in a global: threads take turns, and each puts it back."""
    _require_dates(market)
    with _TODAY, ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(market.today)
        try:
            yield TermStructures(market)
        except RuntimeError as error:
            raise InputError(
                f"the quotes of {market.name} cannot be priced on its dates; check its tenors, "
                "its calendar and the size of its rates"
            ) from error


class TermStructures:
    """One curve discounts and projects. It is log-linear, and keeps its last forward rate."""

    def __init__(self, market: Market) -> None:
        self.market, self.today = market, ql.Date.from_date(market.today)
        self.calendar, self.day_count = _CALENDARS[market.calendar], _DAY_COUNTS[market.day_count]
        self.curve = ql.RelinkableYieldTermStructureHandle()
        floating = _months(market.floating_months)
        self.index = ql.IborIndex(
            "floating",
            floating,
            0,
            ql.USDCurrency(),
            self.calendar,
            _ROLL,
            False,
            ql.Actual360(),
            self.curve,
        )
        terms = (self.calendar, 12 // market.fixed_months, _ROLL, self.day_count, self.index)

        def curve(rates: Quotes) -> Any:
            quotes = [ql.SwapRateHelper(rate, _months(at), *terms) for at, rate in rates.items()]
            return ql.PiecewiseLogLinearDiscount(self.today, quotes, ql.Actual365Fixed())

        advice = "no forward rate between -100% and 100% gives it; look for a slip in the rates"
        self.curve.linkTo(_bootstrapped(curve, market.swap_rates, "rates.swap_rates", advice))

    def years(self, days: Days) -> Floats:
        return np.array([(day - self.market.today).days / DAYS_IN_YEAR for day in days])

    def discount(self, times: Floats) -> Floats:
        return np.array([self.curve.discount(float(time)) for time in times])

    def forward(self, times: Floats) -> Floats:
        return np.array(
            [self.curve.forwardRate(t, t, ql.Continuous).rate() for t in times.tolist()]
        )

    def grid(self) -> list[datetime.date]:
        """The cube's dates: the market's steps, up to the last payment of any swap."""
        last = max(swap.maturity for swap in self.market.swaps)
        end = ql.Date.from_date(self.rolled(last))
        days, months = [self.today], 0
        reach = 12 * (end.year() - self.today.year()) + end.month() - self.today.month() + 1
        for horizon, step in self.market.grid.items():
            while months < horizon and days[-1] < end:
                months = min(months + step, horizon, reach)
                days.append(min(self.today + _months(months), end))
        if days[-1] < end:
            raise InputError(
                f"the grid ends on {days[-1].to_date()}, before the last swap ({last})"
            )
        return [day.to_date() for day in days[1:]]

    def rolled(self, day: datetime.date, rule: int = _ROLL) -> datetime.date:
        rolled: datetime.date = self.calendar.adjust(ql.Date.from_date(day), rule).to_date()
        return rolled

    def start(self, swap: Swap) -> datetime.date:
        """A new swap never rolls back into the past: like the quoted ones, it rolls forward."""
        rolled = self.rolled(swap.start)
        if swap.fixing is None and rolled < self.market.today <= swap.start:
            return self.rolled(swap.start, ql.Following)
        return rolled

    def schedule(self, swap: Swap, months: int) -> list[datetime.date]:
        ends = map(ql.Date.from_date, (swap.start, swap.maturity))
        rules = (self.calendar, _ROLL, _ROLL, ql.DateGeneration.Backward, False)
        days = [day.to_date() for day in ql.Schedule(*ends, _months(months), *rules)]
        start = self.start(swap)
        return [start, *(day for day in days if day > start)]

    def accruals(self, schedule: Days) -> Floats:
        days = [ql.Date.from_date(day) for day in schedule]
        return np.array(list(map(self.day_count.yearFraction, days[:-1], days[1:])))

    def survival(self, credit: Credit, times: Floats, party: str = "counterparty") -> Floats:
        key = f"{party}.cds_spreads"
        if credit.survival == "triangle":
            hazard = spreads_at(credit.cds_spreads, times) * times / (1 - credit.recovery)
            if (falls := np.diff(hazard) < -1e-12).any():
                raise InputError(
                    f"{key} fall so fast that the triangle's survival rises after "
                    f'{times[falls.argmax()]:.3g} years; try survival = "bootstrap"'
                )
            return np.exp(-hazard)
        rules = (ql.Quarterly, ql.Following, ql.DateGeneration.Forward, ql.Actual360())

        def hazards(spreads: Quotes) -> Any:
            quotes = [
                ql.SpreadCdsHelper(
                    spread, _months(tenor), 0, self.calendar, *rules, credit.recovery, self.curve
                )
                for tenor, spread in spreads.items()
            ]
            search = ql.IterativeBootstrap(None, None, _MOST_HAZARD)
            return ql.PiecewiseFlatHazardRate(self.today, quotes, ql.Actual365Fixed(), search)

        advice = f"no hazard rate gives it at a recovery of {credit.recovery:g}; check both"
        curve = _bootstrapped(hazards, credit.cds_spreads, key, advice)
        return np.array([curve.survivalProbability(float(time)) for time in times])

    def hull_white(self) -> HullWhite:
        """Least squares in normal volatility, over the parameters that the market leaves open."""
        market = self.market
        given = np.array([market.mean_reversion, market.volatility], dtype=float)  # None is NaN
        if not market.normal_volatilities:
            return HullWhite(*given.tolist())
        model = ql.HullWhite(self.curve)
        engine = ql.JamshidianSwaptionEngine(model)
        swaptions = [
            self._swaption(*key, quote) for key, quote in market.normal_volatilities.items()
        ]
        for swaption in swaptions:
            swaption.setPricingEngine(engine)
        quotes, free = np.array(list(market.normal_volatilities.values())), np.isnan(given)

        def errors(parameters: Floats) -> Floats:
            given[free] = parameters
            if given[0] < _MEAN_REVERSION[1]:
                prices = [HullWhite(*given).swaption(*self._terms(each)) for each in swaptions]
            else:
                model.setParams(ql.Array(given.tolist()))
                prices = [each.modelValue() for each in swaptions]
            # At the money, a price is in proportion to its normal volatility.
            ratios = np.array(prices) / [each.marketValue() for each in swaptions]
            missed: Floats = quotes * (ratios - 1)
            return missed

        def fit(volatility: tuple[float, float, float]) -> Floats:
            start, low, high = np.array([_MEAN_REVERSION, volatility])[free].T
            if free.any():
                start = least_squares(
                    lambda at: errors(at) / quotes.mean(),
                    start,
                    bounds=(low, high),
                    x_scale=start,
                    diff_step=1e-4,
                ).x
            return errors(start)

        missed = fit(_VOLATILITY)
        if free[1] and given[1] > 0.999 * _VOLATILITY[2]:
            missed = fit(_HIGH_VOLATILITY)
        rms, shares = np.sqrt(np.mean(missed**2)), abs(missed) / quotes
        if rms > _POOR_RMS * quotes.mean() or shares.max() > _POOR_MISS:
            worst = int(shares.argmax())
            expiry, tenor = map(_tenor, list(market.normal_volatilities)[worst])
            warn_of_input(
                f"{market.name}: Hull-White fits the swaptions poorly, by {rms * 1e4:.1f} bp RMS: "
                f"{expiry} into {tenor} is quoted at {quotes[worst] * 1e4:.1f} bp and gets "
                f"{(quotes + missed)[worst] * 1e4:.1f} bp, so exposures may be as far off; "
                + ("keep the swaptions nearest the book" if free.all() else "check hull_white")
            )
        return HullWhite(*map(float, (*given, rms, abs(missed).max())))

    def _terms(self, swaption: Any) -> tuple[float, Floats, Floats]:
        """Its expiry, and the times and present values of the swap's payments."""
        swap = swaption.underlying()
        coupons = list(swap.fixedLeg())
        days = [swaption.swaptionExpiryDate(), swap.startDate(), *(it.date() for it in coupons)]
        times = self.years([day.to_date() for day in days])
        amounts = np.array([-1.0, *(coupon.amount() for coupon in coupons)])
        amounts[-1] += 1
        return times[0], times[1:], amounts * self.discount(times[1:])

    def _swaption(self, expiry: int, tenor: int, volatility: float) -> Any:
        return ql.SwaptionHelper(
            _months(expiry),
            _months(tenor),
            ql.QuoteHandle(ql.SimpleQuote(volatility)),
            self.index,
            _months(self.market.fixed_months),
            self.day_count,
            ql.Actual360(),
            self.curve,
            ql.BlackCalibrationHelper.RelativePriceError,
            ql.nullDouble(),
            1.0,
            ql.Normal,
        )


def spreads_at(quotes: Quotes, times: Floats) -> Floats:
    """Linear between tenors, and flat beyond them."""
    return np.interp(times, np.array(list(quotes)) / 12, list(quotes.values()))
