"""All that QuantLib does here: schedules, the swap curve, survival curves and the model's fit."""

import datetime
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import QuantLib as ql
from scipy.optimize import least_squares

from dro_xva.inputs.dates import DAYS_IN_YEAR
from dro_xva.market.hull_white import HullWhite
from dro_xva.market.quotes import Credit, Market, Quotes
from formulations.arrays import Floats
from formulations.errors import InputError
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


def _months(count: int) -> Any:
    return ql.Period(count, ql.Months)


@contextmanager
def term_structures(market: Market) -> Iterator["TermStructures"]:
    """QuantLib keeps today in a global: threads take turns, and each puts it back."""
    with _TODAY, ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date.from_date(market.today)
        try:
            yield TermStructures(market)
        except RuntimeError as error:
            raise InputError(f"QuantLib cannot fit the quotes of {market.name}: {error}") from error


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
        quotes = [
            ql.SwapRateHelper(rate, _months(tenor), *terms)
            for tenor, rate in market.swap_rates.items()
        ]
        curve = ql.PiecewiseLogLinearDiscount(self.today, quotes, ql.Actual365Fixed())
        curve.enableExtrapolation()
        self.curve.linkTo(curve)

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
        end = self.calendar.adjust(ql.Date.from_date(last), _ROLL)
        days, months = [self.today], 0
        for horizon, step in self.market.grid.items():
            while months < horizon and days[-1] < end:
                months = min(months + step, horizon)
                days.append(min(self.today + _months(months), end))
        if days[-1] < end:
            raise InputError(
                f"the grid ends on {days[-1].to_date()}, before the last swap ({last})"
            )
        return [day.to_date() for day in days[1:]]

    def schedule(
        self, start: datetime.date, end: datetime.date, months: int
    ) -> list[datetime.date]:
        ends = map(ql.Date.from_date, (start, end))
        rules = (self.calendar, _ROLL, _ROLL, ql.DateGeneration.Backward, False)
        return [day.to_date() for day in ql.Schedule(*ends, _months(months), *rules)]

    def accruals(self, schedule: Days) -> Floats:
        days = [ql.Date.from_date(day) for day in schedule]
        return np.array(list(map(self.day_count.yearFraction, days[:-1], days[1:])))

    def survival(self, credit: Credit, times: Floats) -> Floats:
        if credit.survival == "triangle":
            return np.exp(-spreads_at(credit.cds_spreads, times) * times / (1 - credit.recovery))
        rules = (ql.Quarterly, ql.Following, ql.DateGeneration.Forward, ql.Actual360())
        quotes = [
            ql.SpreadCdsHelper(
                spread, _months(tenor), 0, self.calendar, *rules, credit.recovery, self.curve
            )
            for tenor, spread in credit.cds_spreads.items()
        ]
        curve = ql.PiecewiseFlatHazardRate(self.today, quotes, ql.Actual365Fixed())
        try:
            return np.array([curve.survivalProbability(float(time), True) for time in times])
        except RuntimeError as error:
            spreads = list(credit.cds_spreads.values())
            raise InputError(
                f"a survival curve cannot fit the CDS spreads {spreads}: they change too fast"
            ) from error

    def hull_white(self) -> HullWhite:
        """Least squares in normal volatility, over the parameters that the market leaves open."""
        market = self.market
        given = np.array([market.mean_reversion or np.nan, market.volatility or np.nan])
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
            model.setParams(ql.Array(given.tolist()))
            # At the money, a price is in proportion to its normal volatility.
            ratios = np.array([each.modelValue() / each.marketValue() for each in swaptions])
            missed: Floats = quotes * (ratios - 1)
            return missed

        start, low, high = np.array([_MEAN_REVERSION, _VOLATILITY])[free].T
        if free.any():
            start = least_squares(
                lambda at: errors(at) / quotes.mean(),
                start,
                bounds=(low, high),
                x_scale=start,
                diff_step=1e-4,
            ).x
        missed = errors(start)
        rms, worst = np.sqrt(np.mean(missed**2)), abs(missed).max()
        return HullWhite(*map(float, (*given, rms, worst)))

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
