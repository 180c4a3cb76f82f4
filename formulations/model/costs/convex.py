"""A user's own shift cost, stated in cvxpy."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.costs.shift import Shift
from formulations.room import require_memory

if TYPE_CHECKING:
    from cvxpy import Expression

_ROUNDING = 1e-12
_SMALL = 1e-4


class ConvexShift(Shift):
    """Any convex cost f(w) of the shifts w. It runs on the cone program, so on small problems.

    Args:
        function: Maps a cvxpy vector of shifts, shape (dates,), to a convex scalar that is never
            negative, and 0 at 0.
    """

    function: Callable[["Expression"], "Expression"]

    def __init__(self, function: Callable[["Expression"], "Expression"]) -> None:
        if not callable(function):
            raise InputError(f"ConvexShift takes a function of a cvxpy vector, not {function!r}")
        self.function = function

    def expression(self, shifts: "Expression") -> "Expression":
        import cvxpy

        try:
            cost = self.function(shifts)
        except Exception as error:
            raise InputError(
                f"the cost fails on a cvxpy vector of {shifts.size} shifts: {error}"
            ) from error
        if not isinstance(cost, cvxpy.Expression) or cost.size != 1:
            found = f"shape {cost.shape}" if isinstance(cost, cvxpy.Expression) else repr(cost)
            raise InputError(f"the cost must return a scalar cvxpy expression, not {found}")
        if not cost.is_convex():
            raise InputError(
                f"the cost is not convex by cvxpy's rules: it is {cost.curvature.lower()}"
            )
        if any(variable is not own for variable in cost.variables() for own in shifts.variables()):
            raise InputError("the cost must depend on the shifts alone, not on other variables")
        return cvxpy.sum(cost)

    def cost(self, shifts: Floats) -> Floats:
        import cvxpy

        variable = cvxpy.Variable(shifts.shape[-1])
        expression = self.expression(variable)
        domain = expression.domain
        costs = np.empty(len(shifts))
        with np.errstate(all="ignore"):
            for row, shift in enumerate(shifts):
                variable.value = shift
                inside = all(constraint.value() for constraint in domain)
                costs[row] = expression.value if inside else np.inf
        return np.where(np.isnan(costs), np.inf, costs)

    def check_dates(self, dates: int) -> None:
        at_zero = self.cost(np.zeros((1, dates)))[0]
        if not abs(at_zero) <= _ROUNDING:
            raise InputError(f"the cost must be 0 at 0, where nothing is shifted, not {at_zero:g}")
        for shift in itertools.chain(_probes(dates), self._cheapest(dates)):
            if (cost := self.cost(shift[None])[0]) < -_ROUNDING - 1e-9 * np.abs(shift).max():
                raise InputError(f"the cost is negative ({cost:.3g}) at the shift {shift.round(6)}")

    def _cheapest(self, dates: int) -> list[Floats]:
        """The minimiser near 0: a convex cost that is negative anywhere is negative there."""
        import cvxpy

        shift = cvxpy.Variable(dates)
        program = cvxpy.Problem(cvxpy.Minimize(self.expression(shift)), [cvxpy.abs(shift) <= 1])
        program.solve(solver="CLARABEL")
        return [] if shift.value is None else [shift.value]

    def has_free_shifts(self, dates: int, amount: float) -> bool:
        """Whether some small shift costs nothing, so that radius 0 may be above the baseline."""
        # Free shifts that are smaller still move the value by less than the solver's tolerance.
        size = min(_SMALL, 1e-6 * amount)
        return bool((self.cost(_probes(dates, size)) <= 0).any())

    def __repr__(self) -> str:
        return f"ConvexShift({getattr(self.function, '__name__', 'function')})"


def _probes(dates: int, size: float = _SMALL) -> Floats:
    """Small rises: of each date alone, and of the first few dates together."""
    require_memory(32 * dates**2, f"probing the cost on {dates:,} dates", "use fewer dates")
    return size * np.vstack([np.eye(dates), np.tri(dates)])
