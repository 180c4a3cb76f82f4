"""A squared distance that couples the dates through a covariance matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from formulations.arrays import Floats, finite_array, finite_matrix, read_only, row_weights
from formulations.errors import CalibrationError, InputError
from formulations.model.costs.shift import Shift
from formulations.overrides import overridden
from formulations.room import require_memory

if TYPE_CHECKING:
    from cvxpy import Expression

_LEAST_SHRINKAGE = 1e-4  # two paths, say, would get none, and a singular matrix
_WORST_CONDITION = 1e12


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Mahalanobis(Shift):
    """wᵀΣ⁻¹w, for the shifts w. Shifts that look like the paths themselves are the cheap ones.

    Args:
        covariance: Σ, positive definite, in squared amounts, shape (dates, dates).
    """

    name = "mahalanobis"
    covariance: Floats

    def __init__(self, covariance: ArrayLike) -> None:
        matrix = finite_array(covariance, "covariance")
        if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
            raise InputError(f"the covariance must be a square matrix, not of shape {matrix.shape}")
        if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
            raise InputError("the covariance must be symmetric")
        variances = np.linalg.eigvalsh(matrix)
        if variances[0] * _WORST_CONDITION <= abs(variances[-1]):
            raise InputError(
                "the covariance must be positive definite, but its eigenvalues run from "
                f"{variances[0]:.3g} to {variances[-1]:.3g}; Mahalanobis.from_sample shrinks one"
            )
        object.__setattr__(self, "covariance", read_only((matrix + matrix.T) / 2))
        if callable(getattr(type(self), "whitening", None)):
            raise InputError(f"whitening of {type(self).__name__} must be a property, not a method")

    @classmethod
    def from_sample(cls, amounts: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """The cost for a sample's covariance, shrunk to its mean variance (Ledoit and Wolf).

        Args:
            amounts: In the scenarios' unit, shape (paths, dates).
            weights: The paths' probabilities, shape (paths,). By default they are equal.
        """
        sample = np.asarray(finite_matrix(amounts, "amounts"), dtype=np.float64)
        paths, dates = sample.shape
        shares = row_weights(weights, paths)
        if not np.ptp(sample[shares > 0], axis=0).any():
            raise CalibrationError(
                "the paths are all the same and have no covariance; choose another cost"
            )
        # The covariance, its target, their blend, and two more to check the blend.
        require_memory(
            8 * (paths * dates + 5 * dates**2),
            f"the covariance of {dates:,} dates",
            "choose another --shift",
        )
        centred = sample - shares @ sample
        covariance = (centred.T * shares) @ centred
        target = np.trace(covariance) / dates * np.eye(dates)
        fourth = shares @ np.square(np.square(centred).sum(axis=1))
        noise = (fourth - np.square(covariance).sum()) * (shares @ shares)
        distance = np.square(covariance - target).sum()
        shrinkage = 1.0 if noise >= distance else max(noise / distance, _LEAST_SHRINKAGE)
        return cls(shrinkage * target + (1 - shrinkage) * covariance)

    @cached_property
    def whitening(self) -> Floats:
        """W with Σ⁻¹ = WᵀW, shape (dates, dates)."""
        return np.asarray(np.linalg.inv(np.linalg.cholesky(self.covariance)), dtype=np.float64)

    @property
    def may_grow_linearly(self) -> bool:
        return "expression" in overridden(self)

    @property
    def n_dates(self) -> int:
        return len(self.covariance)

    def cost(self, shifts: Floats) -> Floats:
        costs: Floats = np.square(shifts @ self.whitening.T).sum(axis=-1)
        return costs

    def expression(self, shifts: "Expression") -> "Expression":
        import cvxpy

        return cvxpy.sum_squares(self.whitening @ shifts)

    def in_units(self, unit: float, dates: int) -> tuple[Shift, float | None, float]:
        if overridden(self):  # its covariance may no longer say what it charges
            return super().in_units(unit, dates)
        typical = self.date_cost(1.0, dates)
        return Mahalanobis(self.covariance * typical), None, typical * unit * unit

    def __repr__(self) -> str:
        return f"Mahalanobis({len(self.covariance)} dates)"
