"""Transport costs: a charge for shifting amounts, plus a charge for moving defaults."""

from dataclasses import dataclass, field, fields
from typing import Any

from formulations.arrays import finite_number
from formulations.catalogue import DEFAULT_MOVES, SHIFTS
from formulations.errors import InputError
from formulations.model.costs.convex import ConvexShift
from formulations.model.costs.default_moves import (
    ChangedIndicators,
    DefaultMove,
    MoveMatrix,
    YearsApart,
)
from formulations.model.costs.mahalanobis import Mahalanobis
from formulations.model.costs.separable import L1, Frozen, Huber, Power
from formulations.model.costs.shift import ClosedFormShift, Shift
from formulations.model.costs.squared import Squared
from formulations.overrides import overridden, refuse_ignored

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


def built_in_kind(part: Shift | DefaultMove) -> type | None:
    """The built-in class that `part` has, or that it subclasses without overriding anything."""
    return None if overridden(part) else next(filter(_is_built_in, type(part).__mro__), None)


def _is_built_in(kind: type) -> bool:
    name = vars(kind).get("name")
    return isinstance(name, str) and kind in (SHIFTS.get(name), DEFAULT_MOVES.get(name))


def _as_built_in(part: Any) -> Any:
    kind: Any = built_in_kind(part)
    if kind in (None, type(part)):
        return part
    return kind(**{each.name: getattr(part, each.name) for each in fields(kind)})


@dataclass(frozen=True)
class TransportCost:
    """The cost of moving an atom: shift(u − x) + S · default_move(τ, τ′).

    x and τ are the atom's amounts and default state, and u and τ′ its new ones. The defaults give
    the paper's cost, ‖u − x‖² + S·K, where K counts the default indicators that change. No square
    root is taken, so that cost, its scale and a radius are all in squared amounts.

    Args:
        scale: S, which is positive. `calibrate_scale` suggests one.
        shift: The cost of changing the amounts. By default `Squared()`.
        default_move: The cost of changing the default state. By default `ChangedIndicators()`.

    Example:
        >>> from dro_xva import CreditScenarios, Frozen, TransportCost, robust_xva
        >>> cost = TransportCost(scale=2.0, shift=Frozen())
        >>> result = robust_xva(CreditScenarios([[3.0]]), "cva", 0.5, cost)
        >>> round(result.value, 6)  # the radius buys a default probability of 0.5 / 2
        0.75
    """

    scale: float
    shift: Shift = field(default_factory=Squared)
    default_move: DefaultMove = field(default_factory=ChangedIndicators)

    def __post_init__(self) -> None:
        refuse_ignored(self)
        object.__setattr__(self, "scale", finite_number(self.scale, "scale", positive=True))
        if not isinstance(self.shift, Shift):
            raise InputError(f"shift must be a shift cost such as Squared(), not {self.shift!r}")
        if not isinstance(self.default_move, DefaultMove):
            raise InputError(
                "default_move must be a default-move cost such as ChangedIndicators(), "
                f"not {self.default_move!r}"
            )
        refuse_ignored(self.shift)
        refuse_ignored(self.default_move)

    def as_built_in(self) -> "TransportCost":
        """The same cost, with a built-in class in place of each subclass that overrides nothing."""
        return TransportCost(self.scale, _as_built_in(self.shift), _as_built_in(self.default_move))

    @property
    def own_parts(self) -> list[Shift | DefaultMove]:
        """Those of the shift and the default move whose class is not built in."""
        return [part for part in (self.shift, self.default_move) if not _is_built_in(type(part))]

    @property
    def is_built_in(self) -> bool:
        return not self.own_parts
