"""The adjustments that have names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.catalogue import NAMED as NAMED
from formulations.errors import InputError
from formulations.model.measure_base import BOTH, COUNTERPARTY, FIRM, ByRole, Measure
from formulations.model.payoffs import Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.scenarios import FundingScenarios, Scenarios, Terms

_AMOUNT = PiecewiseLinear.identity()
_POSITIVE, _NEGATIVE = PiecewiseLinear.positive_part(), PiecewiseLinear.negative_part()
_SURVIVALS = ("counterparty_survival", "firm_survival")
_DISCOUNTS = ("borrowing_discount", "lending_discount")


def _named_as(measure: Measure, payoff: Payoff) -> Payoff:
    return payoff.changed(name=measure.name, sign=measure.sign, meaning=measure.meaning)


class Credit(Measure):
    """A payment at default, of amounts that are net of recovery."""

    def factors(self, terms: Terms) -> tuple[float, float]:
        return terms.counterparty_loss, terms.firm_loss

    def on_value(self, terms: Terms) -> Payoff:
        party: Any = None if self.state_names == BOTH else self.state_names[0].split("_")[0]
        lost = terms.counterparty_loss * _POSITIVE if self.uses_positive else None
        gained = terms.firm_loss * _NEGATIVE if self.uses_negative else None
        return _named_as(self, Payoff(lost, gained, party=party, survival_at="end"))


class Unilateral(Credit):
    """The amount on one party's default date."""

    @property
    def by_role(self) -> ByRole:
        return [[], [], [_AMOUNT]]


class Bilateral(Credit):
    """u⁺ if the counterparty defaults strictly first, u⁻ if the firm does, and else nothing."""

    @property
    def by_role(self) -> ByRole:
        return [[], [], [_POSITIVE], [_NEGATIVE], []]


class Funding(Measure):
    """The sum of the amounts on the dates that both parties survive."""

    scenarios = FundingScenarios

    @property
    def by_role(self) -> ByRole:
        return [[_AMOUNT], [], []]

    def ending_outcomes(self, dates: int) -> Integers:
        """An outcome is numbered by the dates that it survives."""
        return np.append(dates, np.arange(dates))

    def factors(self, terms: Terms) -> tuple[Floats | float, Floats | float]:
        return terms.borrowing, terms.lending

    def on_value(self, terms: Terms) -> Payoff:
        paid = _POSITIVE * (terms.borrowing * self.uses_positive)
        paid += _NEGATIVE * (terms.lending * self.uses_negative)
        return _named_as(self, Payoff(while_alive=paid, survival_at=terms.survival_at))


class Carry(Funding):
    """The cost of holding initial margin or capital: `fca`, on a cube of that."""

    def factors(self, terms: Terms) -> tuple[Floats | float, float]:
        return terms.capital if self.cube == "capital" else terms.borrowing, 0.0

    def on_value(self, terms: Terms) -> Payoff:
        """The value is that of the measure's own cube."""
        paid = _POSITIVE * self.factors(terms)[0]
        return _named_as(self, Payoff(while_alive=paid, survival_at=terms.survival_at))

    def on(self, scenarios: Scenarios) -> Measure:
        if scenarios.terms is not None and scenarios.only_for is None:
            raise InputError(
                f"these scenarios hold the funding of the values; for {self.name} build them "
                f"again, from the {self.cube.replace('_', ' ')}"
            )
        return super().on(scenarios)


class Stated(Measure):
    """A payoff on the value, which `pays` makes from the recoveries and spreads of the curves."""

    pays: Callable[[Terms], Payoff]

    def __init__(
        self, name: str, pays: Callable[[Terms], Payoff], *, meaning: str, needs: tuple[str, ...]
    ) -> None:
        payoff = pays(Terms(1.0, 1.0, 1.0, 1.0, "end", BOTH, capital=1.0))
        if any(part.knots.any() or part.at_zero.any() for part in payoff.parts.values()):
            raise InputError(f"{name} would change with the unit: it must be 0 at 0, its only knot")
        super().__init__(name, payoff.state_names, True, True, meaning=meaning, needs=needs)
        vars(self)["pays"] = pays

    @property
    def by_role(self) -> ByRole:
        raise InputError(f"{self.name} has no payoff until curves state its recoveries and spreads")

    def on_value(self, terms: Terms) -> Payoff:
        terms = replace(terms, times=None)  # a file does not state them
        return _named_as(self, self.pays(terms).on_value(terms)).changed(_terms=terms)

    def on(self, scenarios: Scenarios) -> Payoff:
        self._require_class(scenarios)
        if scenarios.terms is None or scenarios.only_for != self.name:
            raise InputError(
                f"{self.name} takes its recoveries and spreads from curves: make the scenarios "
                f"with build_scenarios(values, dates, curves, {self.name!r}), or state a Payoff"
            )
        return self.on_value(scenarios.terms).on(scenarios)


def _credit_and_funding(terms: Terms) -> Payoff:
    return BCVA.on_value(terms) + FVA.on_value(terms)


CVA = Unilateral(
    "cva",
    (COUNTERPARTY,),
    True,
    False,
    meaning="the expected loss from the counterparty's default",
    needs=_SURVIVALS[:1],
)
DVA = Unilateral(
    "dva",
    (FIRM,),
    False,
    True,
    sign=-1,
    meaning="the expected gain from the firm's own default",
    needs=_SURVIVALS[1:],
)
BCVA = Bilateral(
    "bcva",
    BOTH,
    True,
    True,
    meaning="the expected net loss from the first default of either party",
    needs=_SURVIVALS,
)
FCA = Funding(
    "fca",
    ("survival",),
    True,
    False,
    meaning="the expected cost of funding",
    needs=_DISCOUNTS[:1],
)
FBA = Funding(
    "fba",
    ("survival",),
    False,
    True,
    meaning="the expected benefit of funding, as a negative cost",
    needs=_DISCOUNTS[1:],
)
FVA = Funding(
    "fva",
    ("survival",),
    True,
    True,
    meaning="the expected net cost of funding",
    needs=_DISCOUNTS,
)
XVA = Stated(
    "xva",
    _credit_and_funding,
    meaning="the expected net cost of credit and funding together",
    needs=_SURVIVALS + _DISCOUNTS,
)
MVA = Carry(
    "mva",
    ("survival",),
    True,
    False,
    meaning="the expected cost of funding initial margin",
    needs=_DISCOUNTS[:1],
    cube="initial_margin",
)
KVA = Carry(
    "kva",
    ("survival",),
    True,
    False,
    meaning="the expected cost of holding capital",
    needs=("cost_of_capital",),
    cube="capital",
)

#: Those that are priced unasked, wherever the curves allow.
MEASURES: dict[str, Measure] = {it.name: it for it in (CVA, DVA, BCVA, FCA, FBA, FVA)}


def measure_named(name: str | Measure) -> Measure:
    """The measure of that name. A `Payoff`, or any other measure, stands for itself."""
    if isinstance(name, Measure):
        return name
    if isinstance(name, PiecewiseLinear):
        raise InputError(
            "a PiecewiseLinear does not say when it is paid: wrap it in a Payoff, "
            "such as Payoff(on_counterparty_default=function)"
        )
    if not isinstance(name, str) or name.lower() not in NAMED:
        raise InputError(f"unknown measure {name!r}; choose from {', '.join(NAMED)}")
    return NAMED[name.lower()]
