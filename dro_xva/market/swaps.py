"""A book of swaps as cash flows, revalued on every path and date at once."""

import datetime
import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dro_xva.market.hull_white import HullWhite
from dro_xva.market.quotes import Swap
from dro_xva.market.term_structures import TermStructures
from formulations import progress
from formulations.arrays import Floats, blocks
from formulations.errors import InputError
from formulations.model.warning import warn_of_input


@dataclass(frozen=True)
class CashFlows:
    """Known `amounts` at `times`, and floating periods: rows of (reset, payment, notional).

    A period is worth its notional at the reset, less its notional at the payment. So until its
    reset it is two known amounts, and after it the first has grown by the rate that was fixed.
    """

    times: Floats
    amounts: Floats
    periods: Floats
    discount: Floats  # today's, at `times`


def cash_flows(structures: TermStructures) -> CashFlows:
    known: dict[float, float] = defaultdict(float)
    periods: dict[tuple[float, float], float] = defaultdict(float)
    for number, swap in _live_swaps(structures):
        floating = swap.notional if swap.pays_fixed else -swap.notional
        days = structures.schedule(swap, swap.fixed_months)
        for time, accrual in zip(
            structures.years(days[1:]), structures.accruals(days), strict=True
        ):
            known[time] -= floating * swap.coupon * accrual
        days = structures.schedule(swap, swap.floating_months)
        for reset, payment in itertools.pairwise(structures.years(days)):
            if reset > 0 or (reset == 0 and swap.fixing is None):
                known[reset] += floating
                known[payment] -= floating
                periods[reset, payment] += floating
            elif payment > 0:
                if swap.fixing is None:
                    raise InputError(f"swap {number} has a running coupon: give its rate as fixing")
                known[payment] += floating * swap.fixing * (payment - reset) * 365 / 360
    times = np.array(sorted(time for time in known if time >= 0))
    rows = np.array([(*dates, notional) for dates, notional in periods.items()]).reshape(-1, 3)
    return CashFlows(times, np.array([known[t] for t in times]), rows, structures.discount(times))


def _live_swaps(structures: TermStructures) -> list[tuple[int, Swap]]:
    """By number, those that still pay once their dates have rolled to business days."""
    market, live, ended = structures.market, [], []

    def roll(number: int, which: str, day: datetime.date, rolled: datetime.date) -> str:
        moved = f"rolls to {rolled}" if rolled != day else "stays"
        return f"swap {number}: its {which} {day} {moved} on the {market.calendar} calendar"

    for number, swap in enumerate(market.swaps, start=1):
        start, end = structures.start(swap), structures.rolled(swap.maturity)
        maturity = roll(number, "maturity", swap.maturity, end)
        if end <= start:
            raise InputError(
                f"{maturity}, and it starts on {start}; give a later maturity, or leave it out"
            )
        if end <= market.today:
            ended.append(f"{maturity}, so it pays nothing after today")
            continue
        if swap.fixing is not None and start > market.today:
            warn_of_input(
                f"{market.name}: {roll(number, 'start', swap.start, start)}, which is after "
                "today, so its fixing is left out"
            )
        live.append((number, swap))
    if not live:
        raise InputError(f"{ended[0]}, and no other swap does")
    for cause in ended:
        warn_of_input(f"{market.name}: {cause}")
    return live


def book_values(
    flows: CashFlows, model: HullWhite, factor: dict[float, Floats], discount: dict[float, float]
) -> Floats:
    """The undiscounted values after each day's payments, as paths × the times of `discount`.

    `factor` holds x at those times and at every reset before them.
    """
    today = dict(zip(flows.times, flows.discount, strict=True)) | discount

    def bonds(time: float, maturities: Floats, rows: slice = slice(None)) -> Floats:
        forward = np.array([today[maturity] for maturity in maturities]) / today[time]
        prices = np.multiply.outer(factor[time][rows], -model.sensitivity(maturities - time))
        np.exp(prices, out=prices)
        prices *= forward * model.bond_convexity(time, maturities)
        return np.asarray(prices)

    resets, payments, _ = flows.periods.T
    values = np.zeros((len(next(iter(factor.values()))), len(discount)))
    for column, time in enumerate(progress.each(list(discount), lambda _: "dates")):
        later = flows.times > time
        for rows in blocks(len(values), int(later.sum())):
            values[rows, column] = bonds(time, flows.times[later], rows) @ flows.amounts[later]
        for reset, payment, notional in flows.periods[(resets <= time) & (time < payments)]:
            due = np.array([payment])
            values[:, column] += notional * (bonds(time, due) / bonds(reset, due))[:, 0]
    return values
