"""Transport costs: a charge for shifting amounts, plus a charge for moving defaults."""

from dataclasses import dataclass, field

from formulations.arrays import finite_number
from formulations.costs.convex import ConvexShift
from formulations.costs.default_moves import ChangedIndicators, DefaultMove, MoveMatrix, YearsApart
from formulations.costs.mahalanobis import Mahalanobis
from formulations.costs.separable import L1, Frozen, Huber, Power
from formulations.costs.shift import ClosedFormShift, Shift
from formulations.costs.squared import Squared
from formulations.errors import InputError

__all__ = [
    "DEFAULT_MOVES",
    "L1",
    "SHIFTS",
    "ChangedIndicators",
    "ClosedFormShift",
    "ConvexShift",
    "DefaultMove",
    "Frozen",
    "Huber",
    "Mahalanobis",
    "MoveMatrix",
    "Power",
    "Shift",
    "Squared",
    "TransportCost",
    "YearsApart",
]

# The built-in costs are dataclasses, which files store by their names and fields.
SHIFTS: dict[str, type[Shift]] = {
    kind.name: kind for kind in (Squared, L1, Power, Huber, Frozen, Mahalanobis)
}
DEFAULT_MOVES: dict[str, type[DefaultMove]] = {
    kind.name: kind for kind in (ChangedIndicators, YearsApart, MoveMatrix)
}


@dataclass(frozen=True)
class TransportCost:
    """The cost of moving an atom: shift(u − x) + S · default_move(τ, τ′).

    `scale` is S, which is positive. The defaults give the paper's cost, ‖u − x‖² + S·K, where K
    counts the default indicators that change.
    """

    scale: float
    shift: Shift = field(default_factory=Squared)
    default_move: DefaultMove = field(default_factory=ChangedIndicators)

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", finite_number(self.scale, "scale", positive=True))
        if not isinstance(self.shift, Shift):
            raise InputError(f"shift must be a shift cost such as Squared(), not {self.shift!r}")
        if not isinstance(self.default_move, DefaultMove):
            raise InputError(
                "default_move must be a default-move cost such as ChangedIndicators(), "
                f"not {self.default_move!r}"
            )

    @property
    def is_built_in(self) -> bool:
        return type(self.shift) in SHIFTS.values() and (
            type(self.default_move) in DEFAULT_MOVES.values()
        )
