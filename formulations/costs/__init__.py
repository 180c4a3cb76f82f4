"""Transport costs: a charge for shifting amounts, plus a charge for moving defaults."""

from dataclasses import dataclass, field

from formulations.arrays import finite_number
from formulations.costs.default_moves import ChangedIndicators, DefaultMove
from formulations.costs.shift import Shift
from formulations.costs.squared import Squared
from formulations.errors import InputError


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
