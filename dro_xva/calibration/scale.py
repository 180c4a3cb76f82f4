"""The price of a default move that the data suggest."""

import numpy as np

from formulations.errors import CalibrationError, InputError
from formulations.model.costs import Shift, Squared
from formulations.model.costs.subclasses import require_one_shift
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.problem import Reference
from formulations.model.scenarios import Scenarios

_FLAT = 1e-12  # a range this far below the profile's level is rounding


def calibrate_scale(
    scenarios: Scenarios, measure: str | Measure, rule: str = "squared", shift: Shift | None = None
) -> float:
    """The scale S of a `TransportCost`: the price of a unit of default move.

    The paper's S₃ is the range of the mean profile over the dates, averaged over the positive and
    the negative profile where a measure uses both.

    Args:
        scenarios: The reference distribution.
        measure: A name such as `"cva"`, or a `Payoff`.
        rule: `"paper"` gives S₃. `"squared"` gives what `shift` charges for raising one date by S₃,
            averaged over the dates: S₃² under the paper's cost. With it the robust value does not
            depend on the currency unit.
        shift: The shift cost that the scale will go with. By default `Squared()`.

    Returns:
        S, in the units of the transport cost.

    Raises:
        CalibrationError: The profile is flat, or `shift` charges no finite amount for it.

    Example:
        >>> from dro_xva import CreditScenarios, calibrate_scale
        >>> calibrate_scale(CreditScenarios([[1.0, 4.0]]), "cva")  # (4 − 1)²
        9.0
    """
    if rule not in ("squared", "paper"):
        raise InputError(f"unknown scale rule {rule!r}; choose squared or paper")
    reference = Reference(scenarios, measure_named(measure))
    profiles = reference.side_means()
    sides = reference.measure.uses_positive + reference.measure.uses_negative
    spread = float(sum(np.ptp(profile) for profile in profiles)) / sides
    if spread <= _FLAT * max(np.abs(profile).max() for profile in profiles):
        raise CalibrationError(
            f"the mean profile of {reference.measure.name} is flat, so its scale calibrates to 0; "
            "give the scale as a number"
        )
    shift = shift or Squared()
    shift.check_dates(reference.n_dates)
    require_one_shift(shift, reference.n_dates)
    with np.errstate(over="ignore"):
        scale = spread if rule == "paper" else shift.date_cost(spread, reference.n_dates)
    if not 0 < scale < np.inf:
        raise CalibrationError(
            f"{shift!r} charges {scale:g} for the profile's range of {spread:.3g}, which is no "
            "scale; give the scale as a number"
        )
    return scale
