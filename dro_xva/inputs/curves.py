"""Survival, recovery and funding curves of one netting set."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.inputs.dates import Dates, Day, date_grid
from dro_xva.inputs.rounding import Quoted
from formulations.arrays import Flags, Floats, finite_array, finite_number, read_only, real_number
from formulations.errors import InputError
from formulations.model.measure_base import Measure
from formulations.model.measures import MEASURES, measure_named
from formulations.overrides import refuse_ignored
from formulations.pickling import Portable

SURVIVALS = ("counterparty_survival", "firm_survival")
RECOVERIES = ("counterparty_recovery", "firm_recovery")
DISCOUNTS = ("discount", "borrowing_discount", "lending_discount")

_ROUNDING = 1e-12
_SAME_TIME = 1e-9  # years


class NodeError(InputError):
    """A curve is wrong at one date. `node` counts dates from 0, so a reader can name the line."""

    def __init__(self, message: str, node: int = 0) -> None:
        super().__init__(message)
        self.node = node


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Curves(Portable):
    """The market data that turn a cube into scenarios. Any curve may be left out.

    Every curve is 1 today, whether or not today is among the dates, and log-linear between dates.
    The funding spreads are those of `borrowing_discount` and `lending_discount` over `discount`,
    and may be negative.

    The arguments are also attributes. `times` holds the dates in years (ACT/365F), and the
    attribute `dates` is None without a calendar.

    Args:
        dates: Years from today, or calendar dates, shape (dates,).
        today: The day that calendar dates are counted from. By default the first of them.
        counterparty_survival: The probability that the counterparty survives to each date, shape
            (dates,), or (paths, dates) for a curve on each path.
        firm_survival: The same for the firm.
        counterparty_recovery: The share of a claim that is recovered if the counterparty defaults,
            from 0 to 1.
        firm_recovery: The same for the firm.
        discount: Risk-free discount factors, shape (dates,). The next two need it.
        borrowing_discount: Discount factors at the firm's borrowing rate, shape (dates,).
        lending_discount: Discount factors at the firm's lending rate, shape (dates,).
        cost_of_capital: The yearly rate that `kva` charges. 0.1 is 10%.

    Example:
        >>> from dro_xva import Curves
        >>> curves = Curves([2.0], counterparty_survival=[0.81])
        >>> curves.at([1, 2]).counterparty_survival.round(6).tolist()
        [0.9, 0.81]
        >>> curves.measures
        ('cva',)
    """

    times: Floats
    dates: tuple[datetime.date, ...] | None
    today: datetime.date | None
    counterparty_survival: Floats | None
    firm_survival: Floats | None
    counterparty_recovery: float
    firm_recovery: float
    discount: Floats | None
    borrowing_discount: Floats | None
    lending_discount: Floats | None
    cost_of_capital: float | None

    def __init__(
        self,
        dates: Dates,
        *,
        today: Day | None = None,
        counterparty_survival: ArrayLike | None = None,
        firm_survival: ArrayLike | None = None,
        counterparty_recovery: float = 0.4,
        firm_recovery: float = 0.4,
        discount: ArrayLike | None = None,
        borrowing_discount: ArrayLike | None = None,
        lending_discount: ArrayLike | None = None,
        cost_of_capital: float | None = None,
    ) -> None:
        state = vars(self)  # the class is frozen, so attributes cannot be assigned
        state.update(date_grid(dates, today)._asdict())
        if self.times[-1] == 0:
            raise InputError("the curves need a date after today")
        if discount is None and not (borrowing_discount is None and lending_discount is None):
            raise InputError(
                "borrowing_discount and lending_discount need discount, the curve that their "
                "spreads are measured from; give 1 throughout if they hold the spread alone"
            )
        for name, given in zip(SURVIVALS, (counterparty_survival, firm_survival), strict=True):
            state[name] = None if given is None else self._survival(given, name)
        for name, rate in zip(RECOVERIES, (counterparty_recovery, firm_recovery), strict=True):
            state[name] = _recovery(rate, name)
        discounts = (discount, borrowing_discount, lending_discount)
        for name, given in zip(DISCOUNTS, discounts, strict=True):
            state[name] = None if given is None else self._discount(given, name)
        state["cost_of_capital"] = _cost_of_capital(cost_of_capital)
        refuse_ignored(self)

    @classmethod
    def flat(
        cls,
        horizon_or_times: ArrayLike,
        *,
        counterparty_spread: float | None = None,
        firm_spread: float | None = None,
        counterparty_recovery: float = 0.4,
        firm_recovery: float = 0.4,
        borrowing_spread: float | None = None,
        lending_spread: float | None = None,
        cost_of_capital: float | None = None,
    ) -> Self:
        """Curves from flat yearly spreads, where 0.01 is 100 bp. One not given makes no curve.

        A credit spread gives the hazard rate spread / (1 − recovery). A funding spread compounds
        continuously.

        Args:
            horizon_or_times: The last time in years, or all of them, shape (dates,).
            counterparty_spread: The counterparty's credit spread.
            firm_spread: The firm's credit spread.
            counterparty_recovery: The counterparty's recovery rate, from 0 to 1.
            firm_recovery: The firm's recovery rate, from 0 to 1.
            borrowing_spread: What the firm pays to borrow, over the risk-free rate.
            lending_spread: What the firm earns by lending, over the risk-free rate.
            cost_of_capital: The yearly rate that `kva` charges.

        Example:
            >>> from dro_xva import Curves
            >>> curves = Curves.flat(5, counterparty_spread=0.012)
            >>> curves.counterparty_survival.round(4).tolist()  # exp(−5 × 0.012 / 0.6)
            [0.9048]
        """
        times = np.atleast_1d(finite_array(horizon_or_times, "horizon_or_times"))
        return cls(times).with_flat(
            counterparty_spread=counterparty_spread,
            firm_spread=firm_spread,
            counterparty_recovery=counterparty_recovery,
            firm_recovery=firm_recovery,
            borrowing_spread=borrowing_spread,
            lending_spread=lending_spread,
            cost_of_capital=cost_of_capital,
        )

    def with_flat(
        self,
        *,
        counterparty_spread: float | None = None,
        firm_spread: float | None = None,
        counterparty_recovery: float | None = None,
        firm_recovery: float | None = None,
        borrowing_spread: float | None = None,
        lending_spread: float | None = None,
        cost_of_capital: float | None = None,
    ) -> Self:
        """A copy in which flat yearly spreads replace some curves. What is not given stays.

        Args:
            counterparty_spread: Gives the hazard rate spread / (1 − recovery). 0.01 is 100 bp.
            firm_spread: The same for the firm.
            counterparty_recovery: From 0 to 1. Alone, it leaves the survival curve as it is.
            firm_recovery: The same for the firm.
            borrowing_spread: Compounds continuously over `discount`.
            lending_spread: Compounds continuously over `discount`.
            cost_of_capital: The yearly rate that `kva` charges.
        """
        parts = self._parts()
        for party, spread, recovery in (
            ("counterparty", counterparty_spread, counterparty_recovery),
            ("firm", firm_spread, firm_recovery),
        ):
            name = f"{party}_recovery"
            if recovery is not None:
                parts[name] = _recovery(recovery, name)
            if spread is not None:
                if parts[name] == 1:
                    raise InputError(f"{party}_spread gives no hazard rate when {name} is 1")
                _require_fraction(finite_number(spread, f"{party}_spread"), f"{party}_spread")
                hazard = spread / (1 - parts[name])
                parts[f"{party}_survival"] = np.exp(-hazard * self.times)
        for side, spread in (("borrowing", borrowing_spread), ("lending", lending_spread)):
            if spread is None:
                continue
            _require_fraction(real_number(spread, f"{side}_spread"), f"{side}_spread")
            if parts["discount"] is None:
                parts["discount"] = np.ones(len(self.times))
            parts[f"{side}_discount"] = parts["discount"] * np.exp(-spread * self.times)
        if cost_of_capital is not None:
            parts["cost_of_capital"] = cost_of_capital
        return self.with_parts(**parts)

    def with_parts(self, **parts: Any) -> Self:
        """A copy with some parts replaced.

        Args:
            parts: Any keyword arguments of `Curves`, on the same dates.
        """
        made = type(self)(self.dates or self.times, **(self._parts() | parts))
        same = [it for it in DISCOUNTS if np.array_equal(getattr(self, it), getattr(made, it))]
        return self._hand_on(made, same[1:] if "discount" in same else ())

    def at(self, times: Dates, *, extrapolate: bool = False) -> Self:
        """These curves on other dates, interpolated log-linearly.

        Args:
            times: Years from today, or calendar dates, shape (dates,).
            extrapolate: Keep the last rates past the curves' end. Without it, a later date is an
                `InputError`.
        """
        grid = date_grid(times, self.today)
        if grid.times[-1] > self.times[-1] + _SAME_TIME and not extrapolate:
            needed = _spell(grid.times, grid.dates, -1)
            raise InputError(
                f"the curves stop early: they end at {_spell(self.times, self.dates, -1)}, "
                f"but are needed up to {needed}"
            )
        parts = self._parts()
        for name in SURVIVALS + DISCOUNTS:
            if parts[name] is not None:
                parts[name] = _log_linear(self.times, parts[name], grid.times)
        return self._hand_on(type(self)(grid.dates or grid.times, **parts), DISCOUNTS[1:])

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of those of `cva`, `dva`, `bcva`, `fca`, `fba` and `fva` that can be priced."""
        return tuple(measure for measure in MEASURES if not self.missing_for(measure))

    def missing_for(self, measure: str | Measure) -> tuple[str, ...]:
        """The names of the curves that a measure needs and that are absent.

        Args:
            measure: A name such as `"cva"`, or a `Payoff`.
        """
        return tuple(name for name in measure_named(measure).needs if getattr(self, name) is None)

    def __repr__(self) -> str:
        end = _spell(self.times, self.dates, -1)
        measures = ", ".join(self.measures) or "no measure"
        return f"Curves({len(self.times):,} dates up to {end}, for {measures})"

    def _hand_on(self, made: Self, names: Sequence[str]) -> Self:
        """`made`, which remembers how these funding curves were first given."""
        vars(made)["_quoted"] = {name: quoted(self, name) for name in names}
        return made

    def _parts(self) -> dict[str, Any]:
        """The keyword arguments that rebuild these curves."""
        names = [field.name for field in fields(self) if field.name not in ("times", "dates")]
        if self.cost_of_capital is None:  # a subclass's constructor need not know of it
            names.remove("cost_of_capital")
        return {name: getattr(self, name) for name in names}

    def _survival(self, given: ArrayLike, name: str) -> Floats:
        curve = self._curve(given, name, max_axes=2)
        outside = (curve < 0) | (curve > 1 + _ROUNDING)
        self._refuse(outside, curve, name, "it must be a probability from 0 to 1")
        rising = np.diff(curve, prepend=1.0) > _ROUNDING
        self._refuse(rising, curve, name, "it rises there, and survival can only fall")
        # Rises within rounding would become negative default probabilities.
        return read_only(np.minimum.accumulate(np.minimum(curve, 1), axis=-1))

    def _discount(self, given: ArrayLike, name: str) -> Floats:
        curve = self._curve(given, name, max_axes=1)
        self._refuse(curve <= 0, curve, name, "a discount factor must be positive")
        return read_only(curve)

    def _curve(self, given: ArrayLike, name: str, max_axes: int) -> Floats:
        curve = finite_array(given, name)
        if not 1 <= curve.ndim <= max_axes or curve.shape[-1] != len(self.times):
            raise InputError(
                f"{name} must have one entry for each of the {len(self.times)} dates, "
                f"not shape {curve.shape}"
            )
        if self.times[0] == 0:
            rule = "that is today, when every curve must be 1"
            self._refuse(np.abs(curve[..., :1] - 1) > _ROUNDING, curve, name, rule)
            curve[..., 0] = 1
        return curve

    def _refuse(self, wrong: Flags, curve: Floats, name: str, rule: str) -> None:
        if wrong.any():
            where = np.unravel_index(wrong.argmax(), wrong.shape)
            node = int(where[-1])
            path = f" of path {where[0]}" if curve.ndim == 2 else ""
            date = _spell(self.times, self.dates, node)
            raise NodeError(f"{name}{path} is {curve[where]:.12g} at {date}; {rule}", node)


def quoted(curves: Curves, name: str) -> Quoted | None:
    """The funding curve `name` on the dates that it was first given on."""
    funding = getattr(curves, name)
    if funding is None or curves.discount is None:
        return None
    first: Quoted | None = vars(curves).get("_quoted", {}).get(name)
    return first or Quoted(curves.times, funding, curves.discount)


def _spell(times: Floats, dates: tuple[datetime.date, ...] | None, node: int) -> str:
    years = f"{times[node]:.6g} years"
    return years if dates is None else f"{dates[node]} ({years})"


def _require_fraction(spread: float, name: str) -> None:
    if abs(spread) >= 1:
        raise InputError(f"{name} is {spread:.0%} a year; write 100 bp as 0.01")


def _recovery(given: object, name: str) -> float:
    recovery = finite_number(given, name)
    if recovery > 1:
        raise InputError(f"{name} must be from 0 to 1, not {recovery:g}; write 40% as 0.4")
    return recovery


def _cost_of_capital(given: object) -> float | None:
    if given is None:
        return None
    rate = finite_number(given, "cost_of_capital")
    if rate >= 1:
        raise InputError(f"cost_of_capital is {rate:.0%} a year; write 10% as 0.1")
    return rate


def _log_linear(nodes: Floats, curve: Floats, times: Floats) -> Floats:
    if nodes[0] > 0:
        nodes, curve = np.insert(nodes, 0, 0.0), np.insert(curve, 0, 1.0, axis=-1)
    right = np.searchsorted(nodes, times - _SAME_TIME).clip(1, len(nodes) - 1)
    share = (times - nodes[right - 1]) / (nodes[right] - nodes[right - 1])
    before, after = curve[..., right - 1], curve[..., right]
    # A power of the ratio, not logarithms, so that survival may be 0.
    ratio = np.divide(after, before, out=np.zeros_like(after), where=before > 0)
    return np.where(np.abs(times - nodes[right]) <= _SAME_TIME, after, before * ratio**share)
