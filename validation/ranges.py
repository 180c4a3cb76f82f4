"""How far a certification goes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from formulations.arrays import finite_number, whole_number
from formulations.errors import InputError
from formulations.overrides import refuse_ignored
from validation.instances import Instance


@dataclass(frozen=True)
class Ranges:
    """How far the wide problems of `certify_psi` and `certify_value` go.

    Args:
        dates: The most dates.
        atoms: The most atoms.
        amounts: The least and the most that a problem's largest amount may be.
        radii: The least and the most radius, as multiples of the scale.
        weight: The least probability of an atom.
    """

    dates: int = 40
    atoms: int = 100
    amounts: tuple[float, float] = (1e-6, 1e10)
    radii: tuple[float, float] = (1e-8, 1e4)
    weight: float = 1e-8

    def __post_init__(self) -> None:
        refuse_ignored(self)
        for name in ("dates", "atoms"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least=1))
        for name in ("amounts", "radii"):
            given = getattr(self, name)
            if not isinstance(given, tuple | list) or len(given) != 2:
                raise InputError(f"{name} must be a pair, the least and the most, not {given!r}")
            ends = [finite_number(end, name, positive=True) for end in given]
            if ends[0] > ends[1]:
                raise InputError(f"{name} must give the least first, not {given!r}")
            object.__setattr__(self, name, tuple(ends))
        if finite_number(self.weight, "weight", positive=True) > 1:
            raise InputError(f"weight must be at most 1, not {self.weight:g}")

    @classmethod
    def reached_by(cls, instances: Sequence[Instance]) -> Self | None:
        """Zeros are left out, and if there is nothing else there are no ranges."""
        problems = [instance.problem for instance in instances]
        amounts = [size for p in problems if (size := float(np.abs(p.path_amounts()).max()))]
        radii = [each.radius / each.problem.cost.scale for each in instances if each.radius]
        if not (amounts and radii):
            return None
        weights = [p.scenarios.weights[p.scenarios.weights > 0] for p in problems]
        return cls(
            max(problem.n_dates for problem in problems),
            max(map(len, weights)),
            (_tidy(min(amounts)), _tidy(max(amounts))),
            (_tidy(min(radii)), _tidy(max(radii))),
            _tidy(min(each.min() for each in weights)),
        )

    def in_words(self, one_atom: bool = False) -> str:
        """Ψ is asked of one atom, so it meets no weights, and radii only through multipliers."""
        amounts = "amounts from {} to {}".format(*map(_short, self.amounts))
        radii = "radii from {} to {} times the scale".format(*map(_short, self.radii))
        if one_atom:
            return f"{self.dates} dates, {amounts}, and the multipliers of {radii}"
        weights = f"weights down to {_short(self.weight)}"
        return f"{self.dates} dates, {self.atoms} atoms, {amounts}, {radii}, and {weights}"


def _tidy(number: float) -> float:
    return float(f"{number:.12g}")


def _short(number: float) -> str:
    digits, _, power = f"{number:.2g}".partition("e")
    return f"{digits}e{int(power)}" if power else digits
