"""How to price, as plain data that can cross processes."""

import math
from dataclasses import dataclass
from typing import Literal

from dro_xva.run.cost_choice import CostChoice
from formulations.arrays import real_number
from formulations.errors import InputError
from formulations.model.constraints import CONSTRAINED_GAP
from formulations.model.measures import measure_named

Defaults = Literal["integrated", "sampled"]
ScaleRule = Literal["squared", "paper"]


@dataclass(frozen=True)
class Percent:
    """A radius given as a percentage of the matching cost."""

    percent: float


DEFAULT_SWEEP = tuple(Percent(float(percent)) for percent in range(50, 101, 10))


@dataclass(frozen=True)
class Settings:
    """How to price. No `measures` means all that the curves allow."""

    measures: tuple[str, ...] = ()
    radii: tuple[float | Percent, ...] = DEFAULT_SWEEP
    scale: float | ScaleRule = "squared"
    unit: float = 1.0
    survival_at: Literal["end", "start"] = "end"
    defaults: Defaults = "integrated"
    seed: int = 0
    cost: CostChoice = CostChoice()  # noqa: RUF009 - it is frozen
    keep: tuple[str, ...] = ()
    gap: float = CONSTRAINED_GAP
    reduce: bool = False
    reach: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for measure in self.measures:
            measure_named(measure)
        for radius in self.radii:
            size = radius.percent if isinstance(radius, Percent) else radius
            if not 0 <= size < math.inf:
                raise InputError(f"a radius must be finite and not negative, not {size:g}")
        if not isinstance(self.scale, str) and not 0 < self.scale < math.inf:
            raise InputError(f"the scale must be finite and positive, not {self.scale:g}")
        if not 0 < self.unit < math.inf:
            raise InputError(f"the unit must be finite and positive, not {self.unit:g}")
        for amount in self.reach:
            real_number(amount, "the amount to reach")
        if self.seed < 0:
            raise InputError(f"the seed must not be negative, not {self.seed}")
        calibrated = isinstance(self.scale, str) or any(isinstance(r, Percent) for r in self.radii)
        if self.cost.shift == "frozen" and calibrated and (any(self.radii) or self.reach):
            raise InputError(
                "frozen exposures give no finite calibration: give --scale and --radius as numbers"
            )
