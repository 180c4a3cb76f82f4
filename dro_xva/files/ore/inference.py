"""Which columns of the curves report, and which recovery rates, reproduce xva.csv."""

import datetime
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dro_xva.files.formats.ore_exposure import Profile
from dro_xva.files.ore.reports import Market
from formulations.arrays import Floats

_CENT, _SHARE = 0.0101, 1e-4  # wrong columns have come as near as 4e-4
_SIDE = {"CVA": 0, "FCAexAllSP": 0, "DVA": 1, "FBAexAllSP": 1}


class Match(NamedTuple):
    """`rivals` are other curves that fit too. Columns that equal `column` are not among them."""

    column: str
    rivals: tuple[str, ...] = ()


class Evidence:
    """ORE's formulas on every column. A misfit is in tolerances, so up to 1 is a match."""

    def __init__(
        self,
        market: Market,
        today: datetime.date,
        profiles: Mapping[str, Profile],
        figures: Mapping[str, Mapping[str, float]],
    ) -> None:
        self.names = list(market.columns)
        self._market, self._today = market, today
        self._profiles, self._figures = profiles, figures
        self._grids: dict[tuple[datetime.date, ...], Floats] = {}
        self.survivals = [
            name for name, it in market.columns.items() if (np.diff(it, prepend=1) <= 1e-12).all()
        ]

    def showing(self, figure: str, sets: Sequence[str]) -> list[str]:
        """The netting sets in which ORE computed a figure, and whose exposure is known."""
        return [it for it in sets if it in self._profiles and self._figures.get(it, {}).get(figure)]

    def _curves(self, netting_set: str) -> Floats:
        """Columns × dates, today first: log-linear in days, and at the last rate past the end."""
        days = tuple(self._profiles[netting_set].days)
        if days not in self._grids:
            nodes = np.array([0, *((it - self._today).days for it in self._market.dates)])
            at = np.array([(it - self._today).days for it in days])
            logs = np.log([[1, *it.clip(1e-300)] for it in self._market.columns.values()])
            if nodes[1] == 0:
                nodes, logs = nodes[1:], logs[:, 1:]
            right = np.searchsorted(nodes, at).clip(1, len(nodes) - 1)
            share = (at - nodes[right - 1]) / (nodes[right] - nodes[right - 1])
            logs = logs[:, right - 1] * (1 - share) + logs[:, right] * share
            self._grids[days] = np.exp(logs.clip(-300, 300))
        return self._grids[days]

    def _exposure(self, netting_set: str, figure: str) -> Floats:
        return self._profiles[netting_set].exposure[_SIDE.get(figure, 0), 1:]

    def _misfit(self, figure: str, sets: Sequence[str], ours: Sequence[Floats]) -> Floats:
        wanted = [self._figures[it][figure] for it in sets]
        gaps = [abs(a - b) / max(_CENT, _SHARE * abs(b)) for a, b in zip(ours, wanted, strict=True)]
        return np.asarray(np.max(gaps, axis=0))

    def _best(self, misfits: Mapping[str, float], likely: Sequence[str | None]) -> Match | None:
        fitting = sorted((it for it in misfits if misfits[it] <= 1), key=misfits.__getitem__)
        if not fitting:
            return None
        equal = [it for it in fitting if self.equal(it, fitting[0])]
        column = next((it for it in likely if it and it in equal), equal[0])
        return Match(column, tuple(it for it in fitting if it not in equal))

    def equal(self, one: str, other: str) -> bool:
        columns = self._market.columns
        return bool(np.allclose(columns[one], columns[other], rtol=1e-12, atol=0))

    def funding(
        self, sets: Sequence[str], known: Mapping[str, str], currency: str | None
    ) -> dict[str, Match]:
        """The discount column, and those of borrowing and lending that ORE's figures show."""
        misfits = {}  # discount × funding column
        for role, figure in (("borrowing", "FCAexAllSP"), ("lending", "FBAexAllSP")):
            if shown := self.showing(figure, sets):
                sums = [self._growth(it) @ self._exposure(it, figure) for it in shown]
                misfit = self._misfit(figure, shown, [it - it[:, None] for it in sums])
                if role in known:
                    misfit[:, np.array(self.names) != known[role]] = np.inf
                misfits[role] = misfit
        if not misfits:
            return {}
        worst = np.max([it.min(axis=1) for it in misfits.values()], axis=0)
        by_name = dict(zip(self.names, worst, strict=True))
        if currency and set(misfits) <= set(known) and by_name.get(currency, np.inf) <= 1:
            by_name = {currency: by_name[currency]}
        if not (discount := self._best(by_name, [currency])):
            return {}
        found = {"discount": discount}
        for role, misfit in misfits.items():
            row = dict(zip(self.names, misfit[self.names.index(discount.column)], strict=True))
            if match := self._best(row, [it for it in self.names if role[:4] in it.casefold()]):
                found[role] = match
        return found

    def _growth(self, netting_set: str) -> Floats:
        curves = self._curves(netting_set)
        return curves[:, :-1] / curves[:, 1:]

    def party_by_funding(
        self, others: Mapping[str, str | None], funding: Mapping[str, str], likely: Sequence[str]
    ) -> tuple[str, Match | None]:
        """The figure that was tried, and the survival column that it shows.

        `others` has each netting set's counterparty to find the firm, or None to find that one.
        """
        figure = "FCA" if any(others.values()) else "FCAexOwnSP"
        shown, ours = self.showing(figure, list(others)), []
        if not shown or "borrowing" not in funding:
            return "", None
        borrowing, discount = (self.names.index(funding[it]) for it in ("borrowing", "discount"))
        for name in shown:
            alive, growth = self._curves(name)[:, :-1], self._growth(name)
            cost = (growth[borrowing] - growth[discount]) * self._exposure(name, figure)
            other = others[name]
            ours.append(alive @ (cost * alive[self.names.index(other)] if other else cost))
        misfits = dict(zip(self.names, self._misfit(figure, shown, ours), strict=True))
        return figure, self._best({it: misfits[it] for it in self.survivals}, likely)

    def _loss(self, figure: str, netting_set: str, column: str) -> Floats:
        """CVA or DVA with no recovery."""
        defaults = -np.diff(self._curves(netting_set)[self.names.index(column)])
        return np.asarray(defaults @ self._exposure(netting_set, figure))

    def credit_misfit(self, figure: str, sets: Sequence[str], column: str, rate: float) -> float:
        if not (shown := self.showing(figure, sets)) or column not in self.names:
            return np.inf
        ours = [(1 - rate) * self._loss(figure, it, column) for it in shown]
        return float(self._misfit(figure, shown, ours))

    def party_by_credit(
        self, figure: str, sets: Sequence[str], quotes: Mapping[str, Sequence[float]]
    ) -> Match | None:
        """With each name's own recovery first, and then with one that it may have borrowed."""
        borrowed = sorted({0.4, *(rate for rates in quotes.values() for rate in rates)})
        for rates in (quotes, {it: borrowed for it in self.survivals if it not in quotes}):
            misfits = {
                name: min(self.credit_misfit(figure, sets, name, rate) for rate in rates[name])
                for name in self.survivals
                if name in rates
            }
            if match := self._best(misfits, []):
                return match
        return None

    def implied_recovery(self, figure: str, sets: Sequence[str], column: str) -> float | None:
        """The shortest rate from 0 to 1 that gives the figure in all of these netting sets."""
        shown = self.showing(figure, sets)
        if not (loss := sum(float(self._loss(figure, it, column)) for it in shown)):
            return None
        rate = 1 - sum(self._figures[it][figure] for it in shown) / loss
        for rounded in (round(rate, digits) + 0.0 for digits in range(2, 10)):
            if 0 <= rounded <= 1 and self.credit_misfit(figure, shown, column, rounded) <= 1:
                return rounded
        return None
