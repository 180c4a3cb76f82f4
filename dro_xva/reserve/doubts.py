"""How wrong the model may be. This is plain data, so the command line can show it at once."""

import math
import numbers
from dataclasses import dataclass

from formulations.errors import InputError

#: Starting points, for a bank to replace with its own evidence.
EXPOSURE_ERROR, CURVE_ERROR, CORRELATION = 0.1, 0.1, 0.25

NOT_THE_WORST = (
    "The reserve stacks the three doubts in one explicit model. It is not the worst such model."
)


def percent(share: float) -> str:
    return f"{share * 100:z,.4g}%" if share < 10 else f"{share:,.0%}"


@dataclass(frozen=True)
class Doubts:
    """The two errors are fractions. With no `exposure_error`, challengers or the default set it."""

    exposure_error: float | None = None
    curve_error: float = CURVE_ERROR
    correlation: float = CORRELATION

    def __post_init__(self) -> None:
        for name, least, most in (
            ("exposure_error", 0, 1e6),
            ("curve_error", 0, 1e6),
            ("correlation", -1, 1),
        ):
            given = getattr(self, name)
            if given is None and name == "exposure_error":
                continue
            if isinstance(given, bool) or not isinstance(given, numbers.Real) or math.isnan(given):
                raise InputError(f"{name} must be a number, not {given!r}")
            if not least <= float(given) <= most:
                raise InputError(f"{name} must lie from {least} to {most:,.0f}, not at {given}")
            object.__setattr__(self, name, float(given))
