"""What a cost of shifting amounts has to say about itself."""

import math
import numbers
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from formulations.arrays import Floats, blocks
from formulations.errors import InputError
from formulations.model.costs.homogeneity import degree_of

if TYPE_CHECKING:
    from cvxpy import Expression


class Hinge(NamedTuple):
    """weight·max(side·w − start, 0)^exponent, where `side` is 1 for rises and −1 for falls."""

    side: float
    weight: float
    exponent: float
    start: float = 0.0


class Shift(ABC):
    """A convex cost of a vector of shifts, one for each date: never negative, and 0 at 0."""

    #: What files and flags call a built-in cost.
    name: ClassVar[str]

    @abstractmethod
    def cost(self, shifts: Floats) -> Floats:
        """The cost of each row of shifts, shape (rows,).

        Args:
            shifts: Changes of the amounts, in the scenarios' unit, shape (rows, dates).
        """

    def expression(self, shifts: "Expression") -> "Expression":
        """The cost as a scalar cvxpy expression. The primal knows a cost only by this.

        Args:
            shifts: A cvxpy vector of shifts, shape (dates,).
        """
        raise InputError(f"{self!r} has no cvxpy form for the primal: give it `expression(shifts)`")

    @property
    def may_grow_linearly(self) -> bool:
        """Whether far shifts may cost only a constant rate, so that no worst case need exist."""
        return True

    @property
    def n_dates(self) -> int | None:
        """The number of dates that the cost is made for, or None if it fits any."""
        return None

    def check_dates(self, dates: int) -> None:
        """Raise an `InputError` if this cost cannot be used on `dates` dates."""
        if self.n_dates not in (None, dates):
            raise InputError(f"the cost is for {self.n_dates} dates, but there are {dates}")

    def date_cost(self, size: float, dates: int) -> float:
        """The cost of raising one date by `size`, averaged over the dates."""
        rises = (np.eye(rows.stop - rows.start, dates, rows.start) for rows in blocks(dates, dates))
        return float(np.concatenate([self.cost(size * each) for each in rises]).mean())

    def size_at(self, cost: float, dates: int) -> float:
        """Within a factor of 2, the size whose `date_cost` is `cost`."""
        low, high = -200, 200
        with np.errstate(over="ignore"):
            while high - low > 1:
                middle = (low + high) // 2
                too_far = self.date_cost(2.0**middle, dates) > cost
                low, high = (low, middle) if too_far else (middle, high)
        return 2.0**high

    def in_units(self, unit: float, dates: int) -> tuple["Shift", float | None, float]:
        """(g, inner, outer) with f(unit·w) = outer·g(inner·w), or outer·g(w) if inner is None.

        Solvers fail on a cone that holds both 1 and a squared amount in dollars. A homogeneous
        cost lets the whole unit move outside.
        """
        probes = np.random.default_rng(0).standard_normal((6, dates))
        degree = degree_of(lambda size: self.cost(size * probes))
        with np.errstate(all="ignore"):
            if degree is not None and 0 < (outer := float(np.float64(unit) ** degree)) < math.inf:
                return self, None, outer
        return self, unit, 1.0


class ClosedFormShift(Shift):
    """A cost that is a sum over dates, Σ φ(w_k), and whose inner problem has a closed form.

    Two methods put it on the fast dual: `charge` and `best_shift`. A third, `expression`, states
    the same sum for the primal, which certifies them.

    If φ grows only linearly, set the class attribute `slope` to its slope far out.

    Example:
        >>> from dro_xva import ClosedFormShift, CreditScenarios, TransportCost, robust_xva
        >>> class Elastic(ClosedFormShift):
        ...     def charge(self, shifts):
        ...         return shifts**2 + abs(shifts)
        ...
        ...     def best_shift(self, multiplier):
        ...         return max(1 / multiplier - 1, 0) / 2
        >>> defaulted = CreditScenarios([[3.0]], counterparty_default=[1])
        >>> result = robust_xva(defaulted, "cva", 2.0, TransportCost(1.0, Elastic()))
        >>> round(result.value, 6)  # a shift of 1 costs 1² + 1
        4.0
    """

    #: The slope of φ far out, if it is finite. Below a multiplier of 1/slope no shift is too far.
    slope: float = math.inf

    @abstractmethod
    def charge(self, shifts: Floats) -> Floats:
        """φ(w), the cost of one date's shift, entry by entry.

        Args:
            shifts: An array of any shape and either sign, in the scenarios' unit.
        """

    @abstractmethod
    def best_shift(self, multiplier: float) -> float:
        """The smallest w ≥ 0 that maximises w − multiplier·φ(w), or infinity if none does.

        Args:
            multiplier: α, the price of a unit of transport cost.
        """

    @property
    def may_grow_linearly(self) -> bool:
        return math.isfinite(self.slope) or math.isinf(self.response(1e-12)[0])

    def _hinges(self) -> list[Hinge]:
        """φ as a sum of hinges: the form in which the checker can take a new built-in cost."""
        return []

    def _charged(self, shifts: Floats) -> Floats:
        charges = self.charge(shifts)
        if not isinstance(charges, np.ndarray) or charges.shape != shifts.shape:
            raise InputError(
                f"charge of {self!r} must return an array with an entry for each shift"
            )
        return charges

    def reach(self, dates: int) -> Floats:
        """A factor r_k for each date. Date k costs r_k·φ(w/r_k), so it shifts r_k times as far.

        Args:
            dates: The number of dates. The factors have shape (dates,).
        """
        return np.ones(dates)

    def cost(self, shifts: Floats) -> Floats:
        reach = self.reach(shifts.shape[-1])
        total: Floats = (reach * self._charged(shifts / reach)).sum(axis=-1)
        return total

    def date_cost(self, size: float, dates: int) -> float:
        reach = self.reach(dates)
        return float((reach * self._charged(size / reach)).mean())

    def response(self, multiplier: float) -> tuple[float, float]:
        """The best shift and its charge. The charge is infinite if either overflows."""
        with np.errstate(over="ignore"):
            found = self.best_shift(np.float64(multiplier))
            if not isinstance(found, numbers.Real | np.ndarray) or np.size(found) != 1:
                raise InputError(f"best_shift of {self!r} must return a number, not {found!r}")
            level = float(found)
            charge = math.inf if math.isinf(level) else float(self._charged(np.array([level]))[0])
        if not (level >= 0 and charge >= 0):
            raise InputError(
                f"{self!r} gives the best shift {level} at the charge {charge} for the multiplier "
                f"{multiplier:g}; both must be numbers from 0 to infinity"
            )
        return level, charge

    def multiplier_at(self, charge: float, low: float, high: float) -> float:
        """The least multiplier from `low` to `high` whose best shift costs at most `charge`."""
        while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
            if self.response(middle)[1] > charge:
                low = middle
            else:
                high = middle
        return high

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
