"""What a worst case can be asked to share with the reference.

A constraint limits the mean, over a plan, of what its moves change. It has one multiplier for each
quantity that it limits.
"""

import copy
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from formulations.accuracy import CONSTRAINED_GAP as CONSTRAINED_GAP
from formulations.arrays import Flags, Floats, Integers
from formulations.catalogue import KEEPS
from formulations.errors import InputError
from formulations.model.measure_base import ByRole, payments
from formulations.model.payoffs import Payoff
from formulations.model.warning import warn_of_input
from formulations.overrides import refuse_overrides

if TYPE_CHECKING:
    from formulations.model.problem import Problem, Reference
    from formulations.model.worst_case import WorstCase

_ROUNDING = 1e-7  # of the gross payments: limits may have been worked out in single precision


class Constraint(ABC):
    #: Its key in `constraint_multipliers`.
    name: str

    @abstractmethod
    def size(self, problem: "Problem") -> int:
        """The number of quantities that it limits."""

    @abstractmethod
    def changes(self, plan: "WorstCase") -> Floats:
        """What each move adds to each quantity, as moves × `size`."""

    def limits(self, problem: "Problem") -> tuple[float, float]:
        """The least and the most by which each quantity's mean may change."""
        return 0.0, 0.0

    def unit(self, problem: "Problem", amount: float) -> float:
        """The size of a quantity, where amounts are about `amount`."""
        return 1.0

    def pins(self, problem: "Problem") -> Flags:
        """The dates on which it leaves no amount room to move."""
        return np.zeros(problem.n_dates, dtype=bool)


class Named(str, Constraint):
    """A constraint that needs no numbers. It is its own name, and equal to that string."""

    #: What is kept, for a reader.
    words: ClassVar[str]

    @property
    def name(self) -> str:  # type: ignore[override]
        return str(self)

    def size(self, problem: "Problem") -> int:
        return problem.n_dates


class DefaultLaw(Named):
    words = "the probability of each default outcome"

    def size(self, problem: "Problem") -> int:
        return len(problem.outcome_law)

    def changes(self, plan: "WorstCase") -> Floats:
        problem = plan.problem
        new, old = (
            problem.measure.outcome(states, problem.n_dates)[:, None]
            == np.arange(self.size(problem))
            for states in (plan.states, problem.atom_states(plan.source))
        )
        changes: Floats = 1.0 * new - old
        return changes


class ExposureMean(Named):
    words = "the mean amount on each date"

    def changes(self, plan: "WorstCase") -> Floats:
        return plan.shifts()

    def unit(self, problem: "Problem", amount: float) -> float:
        return amount

    def pins(self, problem: "Problem") -> Flags:
        pinned: Flags = (problem.side != 0) & ~_weighted_amounts(problem).any(axis=0)
        return pinned


class ExposureVariance(Named):
    words = "the variance on each date, which may only fall"

    def changes(self, plan: "WorstCase") -> Floats:
        shifts = plan.shifts()
        return shifts * (2 * plan.amounts() - shifts)

    def limits(self, problem: "Problem") -> tuple[float, float]:
        return -math.inf, 0.0

    def unit(self, problem: "Problem", amount: float) -> float:
        return amount * amount

    def pins(self, problem: "Problem") -> Flags:
        pinned: Flags = np.ptp(_weighted_amounts(problem), axis=0) == 0
        return pinned


class Dependence(Named):
    """It narrows the moves instead of limiting a mean, so it has no multiplier."""

    words = "each path's own default law, with its shift chosen before its default"

    def size(self, problem: "Problem") -> int:
        return 0

    def changes(self, plan: "WorstCase") -> Floats:
        return np.zeros((len(plan), 0))


class Held(Named):
    """Any other name in `KEEPS`. Its function lists payoffs, whose means must stay as they are.

    A problem replaces it by expectations, which every solver and the checker already know.
    """

    def expectations(self, reference: "Reference") -> Iterator["Expectation"]:
        payoffs = list(KEEPS[self](reference))
        for place, payoff in enumerate(payoffs, 1):
            name = self.name if len(payoffs) == 1 else f"{self} {place}"
            by_role = payoff.fitted_to(reference.scenarios).by_role_in(reference.measure)
            own = float(reference.scenarios.path_weights @ reference.path_expectations(by_role))
            yield Expectation(payoff, own, own, name)

    def changes(self, plan: "WorstCase") -> Floats:
        raise TypeError(f"a problem holds the expectations of {self}, and never the name")


def _weighted_amounts(problem: "Problem") -> Floats:
    return problem.path_amounts(np.flatnonzero(problem.scenarios.path_weights))


LAW, MEAN, VARIANCE, DEPENDENCE = CONSTRAINTS = (
    DefaultLaw("default_law"),
    ExposureMean("exposure_mean"),
    ExposureVariance("exposure_variance"),
    Dependence("dependence"),
)


@dataclass(frozen=True, eq=False)
class Band:
    """An `Expectation` in one problem. Its limits hold the `reference`'s own value.

    `gross` is the reference's expected sum of the payments' sizes: what rounding is a share of.
    """

    name: str
    payoff: Payoff
    by_role: ByRole
    low: float
    high: float
    reference: float
    gross: float


@dataclass(frozen=True, eq=False, repr=False)
class Expectation(Constraint):
    """low ≤ E[payoff] ≤ high, for every distribution in the ball.

    Pass it in `keep`. The reference must keep the limits itself, up to rounding. Its one multiplier
    is what the maximum gains as the limits rise: positive where `high` binds, and negative where
    `low` does.

    Args:
        payoff: A `Payoff`. It is taken on the problem's own amounts, and with its parties.
        low: The least expectation, in the payoff's units.
        high: The greatest. Either limit may be left out, and the two may be equal.
        name: Its key in `constraint_multipliers`: by default `expectation 1`, and so on.

    Example:
        >>> import dro_xva as dx
        >>> defaults = dx.Payoff(on_counterparty_default=dx.PiecewiseLinear.constant(1))
        >>> rare = dx.Expectation(defaults, high=0.1)  # a default probability of at most 10%
        >>> cost = dx.TransportCost(1.0, dx.Frozen())
        >>> result = dx.robust_xva(dx.CreditScenarios([[2.0]]), "cva", 1.0, cost, keep=[rare])
        >>> round(result.value, 4)
        0.2
    """

    payoff: Payoff
    low: float = -math.inf
    high: float = math.inf
    name: str = ""
    # Raises if a problem's amounts or parties are not those that the payoff was written for.
    _require_fit: "Callable[[Reference], None] | None" = field(default=None, init=False)
    # Words a breach in the terms in which the limits were given, from the reference's expectation.
    _breach: "Callable[[Reference, float], str] | None" = field(default=None, init=False)

    def __post_init__(self) -> None:
        refuse_overrides(self, (), "every solver reads the payoff and the limits")
        if not isinstance(self.payoff, Payoff):
            raise InputError(f"an Expectation needs a Payoff, not {self.payoff!r}")
        if not isinstance(self.name, str):
            raise InputError(f"an Expectation's name must be text, not {self.name!r}")
        for side, endless in (("low", -math.inf), ("high", math.inf)):
            limit = endless if getattr(self, side) is None else getattr(self, side)
            if not isinstance(limit, numbers.Real) or math.isnan(limit) or limit == -endless:
                raise InputError(f"{side} must be a number, not {limit!r}")
            object.__setattr__(self, side, float(limit))
        if self.low > self.high:
            raise InputError(f"low must not be above high, but {self.low:g} > {self.high:g}")
        if math.isinf(self.low) and math.isinf(self.high):
            raise InputError("an Expectation needs a low or a high limit")

    def band(self, reference: "Reference") -> Band:
        if self._require_fit:
            self._require_fit(reference)
        payoff, measure = self.payoff.fitted_to(reference.scenarios), reference.measure
        if payoff.party and payoff.state_names != measure.state_names:
            raise InputError(
                f"only the {payoff.party} counts in {self.name}, but {measure.name} has other "
                "parties. Leave party out, to take the expectation with those"
            )
        by_role, weights = payoff.by_role_in(measure), reference.scenarios.path_weights
        own = float(weights @ reference.path_expectations(by_role))
        gross = float(weights @ reference.path_expectations(by_role, gross=True))
        if not math.isfinite(gross):
            raise InputError(f"the payments of {self.name} overflow; use a larger unit")
        if not self.low - _ROUNDING * gross <= own <= self.high + _ROUNDING * gross:
            cause = (
                self._breach(reference, own)
                if self._breach
                else f"its expectation is {own:.12g}, "
                f"outside the limits {self.low:.12g} to {self.high:.12g}"
            )
            raise InputError(f"the reference itself breaks {self.name}: {cause}")
        return Band(self.name, payoff, by_role, min(self.low, own), max(self.high, own), own, gross)

    def size(self, problem: "Problem") -> int:
        return 1

    def changes(self, plan: "WorstCase") -> Floats:
        problem, parts = plan.problem, []
        by_role = problem.bands[self.name].by_role

        def paid(amounts: Floats, states: Integers) -> Floats:
            return payments(by_role, amounts, problem.measure.roles(states, problem.n_dates))

        for rows in plan.blocks():
            atoms = plan.source[rows]
            old = paid(problem.atom_amounts(atoms), problem.atom_states(atoms))
            parts.append((paid(plan.amounts(rows), plan.states[rows]) - old).sum(axis=1))
        return np.concatenate(parts)[:, None]

    def limits(self, problem: "Problem") -> tuple[float, float]:
        band = problem.bands[self.name]
        return band.low - band.reference, band.high - band.reference

    def unit(self, problem: "Problem", amount: float) -> float:
        band = problem.bands[self.name]
        return band.gross or payment_size(band.by_role, amount) or 1.0

    def __repr__(self) -> str:
        return f"Expectation({self.name or self.payoff!r}, low={self.low:g}, high={self.high:g})"


def payment_size(by_role: ByRole, amount: float) -> float:
    """The most that one function can pay on one date, on amounts up to `amount`."""
    functions = [function for role in by_role for function in role]
    sizes = (np.abs(f.at_zero) + np.abs(f.slopes).max(axis=1) * amount for f in functions)
    return max((float(size.max()) for size in sizes), default=0.0)


#: Names and expectations. A list among them, such as `cds_quotes` gives, counts as its entries.
Keep = str | Constraint | Iterable["Keep"] | None


def kept(given: Keep) -> tuple[Constraint, ...]:
    """The named constraints in their usual order, then the expectations, each with a name.

    The variance brings the mean with it.
    """
    entries = [] if given is None else list(_flattened(given))
    names = [entry for entry in entries if not isinstance(entry, Expectation)]
    for name in names:
        if not isinstance(name, str) or name not in KEEPS:
            raise InputError(
                f"cannot keep {name!r}; choose from {', '.join(KEEPS)}, or give an Expectation"
            )
    found: dict[str, Constraint] = {
        name: name for name in CONSTRAINTS if name in names or (name == MEAN and VARIANCE in names)
    }
    found |= {name: Held(name) for name in KEEPS if name in names and name not in found}
    for place, entry in enumerate((it for it in entries if isinstance(it, Expectation)), 1):
        if not entry.name:
            entry = copy.copy(entry)
            vars(entry)["name"] = f"expectation {place}"
        if entry.name in (*found, *CONSTRAINTS):
            raise InputError(f"the name {entry.name!r} is taken; give each Expectation its own")
        found[entry.name] = entry
    return tuple(found.values())


def kept_in(reference: "Reference", given: Keep) -> tuple[Constraint, ...]:
    """`kept`, with its expectations in place of each `Held` name."""
    return kept(it.expectations(reference) if isinstance(it, Held) else it for it in kept(given))


def _flattened(given: object) -> Iterator[object]:
    if isinstance(given, Mapping):
        warn_of_input(
            "keep is a dict, and its values are ignored: each name is kept as the reference has "
            "it. To set limits of your own, give an Expectation"
        )
    if isinstance(given, Iterable) and not isinstance(given, str):
        for entry in given:
            yield from _flattened(entry)
    else:
        yield given


def missed_gap(measure: str, radius: float, lower: float, upper: float, wanted: float) -> str:
    return (
        f"the solve of {measure} at radius {radius:g} fell short: the worst case lies between "
        f"{lower:,.9g} and {upper:,.9g}, which are more than {wanted:g} of it apart"
    )
