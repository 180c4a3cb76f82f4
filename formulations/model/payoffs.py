"""Payoffs that users state: something on each date while the deal lives, and at its end."""

import copy
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from formulations.catalogue import NAMED
from formulations.errors import InputError
from formulations.model.measure_base import BOTH, COUNTERPARTY, FIRM, ByRole, Measure
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.scenarios import Scenarios, SurvivalAt, Terms
from formulations.model.warning import warn_of_input
from formulations.overrides import refuse_overrides

PARTS = ("on_counterparty_default", "on_firm_default", "while_alive", "always")
_STATE_NAMES = {None: BOTH, "counterparty": (COUNTERPARTY,), "firm": (FIRM,)}

Party = Literal["counterparty", "firm"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Payoff(Measure):
    """A sum over the dates of `PiecewiseLinear` functions of each date's amount.

    It goes wherever a `measure` does. The amounts are unbounded, and the worst case is the largest
    expected payoff. Payoffs add and subtract, and scale by a number or by one for each date.

    Args:
        on_counterparty_default: Paid on the date of that default, if the firm has not defaulted
            by then.
        on_firm_default: Likewise, for the firm's default.
        while_alive: Paid on each date by which neither has defaulted or, with
            `survival_at="start"`, before which neither has.
        always: Paid on every date.
        party: `"counterparty"` or `"firm"`: only its default counts, and the other never defaults.
        survival_at: `"end"` or `"start"`. By default the one that its scenarios were built with,
            or else `"end"`.
        name: What results call it. It cannot be that of a built-in measure.

    Raises:
        InputError: If there is no part, or one that `party` rules out.

    Examples:
        >>> from dro_xva import CreditScenarios, Payoff, PiecewiseLinear, robust_xva
        >>> loss = 0.6 * PiecewiseLinear.positive_part().capped_at(2)
        >>> capped = Payoff(on_counterparty_default=loss, party="counterparty")
        >>> credit = CreditScenarios([[1.0, 5.0], [0.0, 3.0]], counterparty_default=[2, 0])
        >>> round(robust_xva(credit, capped, radius=0).value, 9)
        0.6
    """

    on_counterparty_default: PiecewiseLinear | None = None
    on_firm_default: PiecewiseLinear | None = None
    while_alive: PiecewiseLinear | None = None
    always: PiecewiseLinear | None = None
    party: Party | None = None
    survival_at: SurvivalAt | None = None
    _terms: Terms | None = None  # what a `Stated` measure made it from

    __array_ufunc__ = None  # so that array × payoff comes here

    def __init__(
        self,
        on_counterparty_default: PiecewiseLinear | None = None,
        on_firm_default: PiecewiseLinear | None = None,
        while_alive: PiecewiseLinear | None = None,
        always: PiecewiseLinear | None = None,
        *,
        party: Party | None = None,
        survival_at: SurvivalAt | None = None,
        name: str = "payoff",
    ) -> None:
        refuse_overrides(self, (), "every solver reads the four parts")
        given = (on_counterparty_default, on_firm_default, while_alive, always)
        for part, function in zip(PARTS, given, strict=True):
            if not isinstance(function, PiecewiseLinear | None):
                raise InputError(f"{part} must be a PiecewiseLinear or None, not {function!r}")
        if not any(given):
            raise InputError(f"a payoff needs at least one of {', '.join(PARTS)}")
        if party not in (None, "counterparty", "firm"):
            raise InputError(f"party must be 'counterparty', 'firm' or None, not {party!r}")
        if survival_at not in (None, "end", "start"):
            raise InputError(f"survival_at must be 'end' or 'start', not {survival_at!r}")
        if not isinstance(name, str) or not name:
            raise InputError(f"a payoff's name must be some text, not {name!r}")
        if name.lower() in NAMED:
            raise InputError(f"{name} is a built-in measure; give the payoff another name")
        paid_on = [
            each for each, part in zip(("counterparty", "firm"), given, strict=False) if part
        ]
        if party and (others := set(paid_on) - {party}):
            raise InputError(f"on_{others.pop()}_default is never paid if only the {party} counts")
        needs = tuple(f"{each}_survival" for each in ([party] if party else paid_on))
        super().__init__(name, _STATE_NAMES[party], True, True, needs=needs)
        # Each part is an object of its own, since outcomes tell the parts apart by that.
        parts = dict(zip(PARTS, map(copy.copy, given), strict=True))
        vars(self).update(parts, party=party, survival_at=survival_at)

    @property
    def parts(self) -> dict[str, PiecewiseLinear]:
        """The parts that are there, by name."""
        return {name: part for name in PARTS if (part := getattr(self, name)) is not None}

    @property
    def by_role(self) -> ByRole:
        return self.by_role_in(self)

    def by_role_in(self, host: Measure) -> ByRole:
        """What this pays in the states of another measure, whose parties then count."""
        ending = [self.always, self.while_alive if self.survival_at == "start" else None]
        at_default = {COUNTERPARTY: self.on_counterparty_default, FIRM: self.on_firm_default}
        if host.is_funding:  # its states count the dates that are paid, under either convention
            if any(at_default.values()):
                raise InputError(
                    f"the states of {host.name} do not say who defaults, so nothing can be paid "
                    "on a default; state it with while_alive, or price xva"
                )
            events = [[self.always]]
        else:
            events = [[*ending, at_default[name]] for name in host.state_names]
            events += [ending] * (len(events) == 2)
        roles = [[self.always, self.while_alive], [self.always], *events]
        return [[function for function in role if function is not None] for role in roles]

    def on_value(self, terms: Terms) -> "Payoff":
        return self.changed(survival_at=self.survival_at or terms.survival_at)

    def on(self, scenarios: Scenarios) -> "Payoff":
        self._require_class(scenarios)
        # From curves, only the first default is marked: that is no one party's own law.
        drawn = scenarios.terms.state_names if scenarios.terms else self.state_names
        wanted = {name.replace("survival", "default") for name in self.needs}
        apart = (
            f"these scenarios hold the default law of {scenarios.only_for}, in which "
            f"{_who_counts(drawn)}, but in {self!r} {_who_counts(self.state_names)}"
        )
        cure = "Build them again, with this payoff as the measure"
        if not wanted <= set(drawn) <= set(self.state_names):
            raise InputError(f"{apart}. {cure}")
        if drawn != self.state_names and scenarios.terms and scenarios.terms.drops_a_party:
            kept, lost = map(_party_of, BOTH if drawn == (COUNTERPARTY,) else BOTH[::-1])
            warn_of_input(
                f"{apart}. So the {lost}'s curve is ignored, and it never defaults in the "
                f"reference. {cure}, or give the payoff party={kept!r}"
            )
        return self.fitted_to(scenarios)

    def fitted_to(self, scenarios: Scenarios) -> "Payoff":
        """With its convention settled, once its functions are known to fit the dates."""
        for function in self.parts.values():
            function.check_dates(scenarios.n_dates)
        if self.survival_at is not None:
            return self
        return self.changed(survival_at=scenarios.terms.survival_at if scenarios.terms else "end")

    def changed(self, **entries: Any) -> "Payoff":
        """A copy with other `entries`, which are not checked."""
        other = copy.copy(self)
        vars(other).update(entries)
        return other

    def __add__(self, other: "Payoff") -> "Payoff":
        if isinstance(other, int) and other == 0:  # where `sum` starts
            return self
        if not isinstance(other, Payoff):
            return NotImplemented
        if self.party != other.party:
            raise InputError(
                f"payoffs with party={self.party!r} and party={other.party!r} do not add: "
                "the same parties must count in both"
            )
        conventions = {each.survival_at for each in (self, other) if each.while_alive}
        if len(conventions) > 1:
            raise InputError(
                "payoffs that both pay while_alive must share their survival_at to add"
            )
        parts = self.parts | other.parts
        parts |= {name: self.parts[name] + parts[name] for name in self.parts.keys() & other.parts}
        return Payoff(**parts, party=self.party, survival_at=next(iter(conventions), None))  # type: ignore[arg-type]

    def __mul__(self, factor: ArrayLike) -> "Payoff":
        return self.changed(**{name: part * factor for name, part in self.parts.items()})

    def __truediv__(self, divisor: ArrayLike) -> "Payoff":
        return self.changed(**{name: part / divisor for name, part in self.parts.items()})

    def __neg__(self) -> "Payoff":
        return self * -1.0

    def __sub__(self, other: "Payoff") -> "Payoff":
        return self + -other if isinstance(other, Payoff) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        options = {"party": self.party, "name": None if self.name == "payoff" else self.name}
        listed = [*self.parts, *(f"{key}={it!r}" for key, it in options.items() if it)]
        return f"Payoff({', '.join(listed)})"


def is_same_payoff(one: Payoff, other: Payoff) -> bool:
    terms = [(it.party, it.survival_at, it.sign, [*it.parts]) for it in (one, other)]
    return terms[0] == terms[1] and not any(
        rest.slopes.any() or rest.at_zero.any()
        for rest in (part - other.parts[name] for name, part in one.parts.items())
    )


def _party_of(state_name: str) -> str:
    return state_name.removesuffix("_default")


def _who_counts(state_names: tuple[str, ...]) -> str:
    if state_names in ((COUNTERPARTY,), (FIRM,)):
        return f"only the {_party_of(state_names[0])} counts"
    return "the counterparty and the firm both count"
