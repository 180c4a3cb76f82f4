"""Survival curves from hazard rates or CDS spreads. A hazard is flat up to each time."""

import math

import numpy as np

from dro_xva.inputs.curves import NodeError
from formulations.arrays import Floats

_HIGHEST_HAZARD = 100.0


def survival_from_hazards(times: Floats, hazards: Floats) -> Floats:
    if hazards.min() < 0:
        raise NodeError("a hazard rate must not be negative", int(hazards.argmin()))
    return np.exp(-np.cumsum(hazards * np.diff(times, prepend=0)))


def survival_from_spreads(
    times: Floats, spreads: Floats, recovery: float, discount: Floats | None
) -> Floats:
    """Each CDS, with a continuous premium, is worth 0. So a flat spread s gives s/(1 − R)."""
    from scipy.optimize import brentq

    if not 0 <= recovery < 1 or (discount is not None and discount.min() <= 0):
        raise NodeError(
            "CDS spreads need a recovery from 0 to below 1, and positive discount factors"
        )
    steps = np.diff(times, prepend=0)
    decays = np.zeros(len(times)) if discount is None else -np.diff(np.log(discount), prepend=0)
    hazards, annuities, worth = np.zeros(len(times)), np.zeros(len(times)), 1.0

    def value(hazard: float, node: int) -> float:
        decay = hazard * steps[node] + decays[node]
        hazards[node] = hazard
        annuities[node] = worth * steps[node] * (-math.expm1(-decay) / decay if decay else 1.0)
        return float(((1 - recovery) * hazards - spreads[node]) @ annuities)

    for node in np.flatnonzero(steps > 0).tolist():
        if value(0.0, node) > 1e-15 or value(_HIGHEST_HAZARD, node) < 0:
            raise NodeError("no survival curve fits this CDS spread after the shorter ones", node)
        value(
            brentq(value, 0, _HIGHEST_HAZARD, (node,), xtol=1e-16) if value(0.0, node) < 0 else 0.0,
            node,
        )
        worth *= math.exp(-hazards[node] * steps[node] - decays[node])
    return survival_from_hazards(times, hazards)
