"""Whether the methods of a subclassed cost still state one cost.

A cost says the same thing several times: `charge` and `best_shift` to the dual, `expression` to
the primal, `cost` to plans. If a subclass changes one and inherits another, some method would
price the parent's cost. So such pairs are compared, from tiny sizes to huge, and must agree.
"""

import math
from typing import NoReturn

import numpy as np

from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.costs.default_moves import DefaultMove, MoveMatrix, distances
from formulations.model.costs.separable import Frozen
from formulations.model.costs.shift import ClosedFormShift, Shift
from formulations.overrides import overridden, owner, refuse_ignored

_SIZES: Floats = np.exp2(np.arange(-40, 41, dtype=np.float64))
_NEAR = 1e-4


def require_one_shift(shift: Shift, dates: int, *, primal: bool = False) -> None:
    """Only the `primal` needs an inherited `expression` to be right."""
    if not overridden(shift):
        return
    refuse_ignored(shift)
    rng = np.random.default_rng(0)
    probes = _SIZES[:, None] * rng.standard_normal((len(_SIZES), dates))
    probes = np.vstack([probes, np.abs(probes), -np.abs(probes)])
    with np.errstate(all="ignore"):
        if isinstance(shift, ClosedFormShift):
            _require_closed_form(shift, probes)
            stated, probes = "charge", np.append(_SIZES, -_SIZES)[:, None]
        else:
            stated = "cost"
        left_behind = _replaces(shift, stated, "expression")
        if _replaces(shift, "expression", stated) or (
            left_behind and (primal or not isinstance(shift, ClosedFormShift))
        ):
            _require_expression(shift, stated, probes)


def require_one_move(move: DefaultMove, dates: int, funding: bool) -> None:
    changed = overridden(move)
    if not changed & {"matrix", "survival_positions"}:
        return
    name, matrix = type(move).__name__, move.matrix(dates, funding)
    if not isinstance(matrix, np.ndarray):
        raise InputError(f"matrix of {name} must return an array, not {type(matrix).__name__}")
    try:
        MoveMatrix(matrix).check_dates(dates)
    except InputError as error:
        raise InputError(f"matrix of {name} is no cost: {error}") from None
    if funding and "survival_positions" in changed:
        positions = move.survival_positions(dates)
        stated = owner(type(move), "survival_positions")
        older = stated is not owner(type(move), "matrix") and issubclass(
            owner(type(move), "matrix"), stated
        )
        if positions is not None and not older and not _are_distances(matrix, positions):
            _refuse(move, "survival_positions", "matrix")


def line_of(move: DefaultMove, dates: int) -> Floats | None:
    """`survival_positions`, if they rise and their distances are still the funding matrix."""
    positions = move.survival_positions(dates)
    if positions is None or not overridden(move):
        return positions
    holds = _are_distances(move.matrix(dates, True), positions) and (np.diff(positions) > 0).all()
    return np.asarray(positions, dtype=np.float64) if holds else None


def _are_distances(matrix: Floats, positions: Floats) -> bool:
    apart = distances(np.asarray(positions, dtype=np.float64))
    return apart.shape == matrix.shape and np.allclose(apart, matrix, rtol=1e-12, atol=0)


def _replaces(shift: Shift, name: str, inherited: str) -> bool:
    """Whether `name` has been overridden since `inherited` was written to go with it."""
    new, old = owner(type(shift), name), owner(type(shift), inherited)
    if name not in overridden(shift) or new is old or name not in vars(old):
        return False
    return not getattr(vars(old)[name], "__isabstractmethod__", False) and old is not Shift


def _require_closed_form(shift: ClosedFormShift, probes: Floats) -> None:
    changed = overridden(shift)
    if isinstance(shift, Frozen) and np.isfinite(shift.charge(np.append(_SIZES, -_SIZES))).any():
        raise InputError(
            f"{type(shift).__name__} overrides charge, but no amount moves under a Frozen cost: "
            "subclass ClosedFormShift"
        )
    if "cost" in changed:
        summed = ClosedFormShift.cost(shift, probes)
        if not np.allclose(shift.cost(probes), summed, rtol=1e-9, atol=0, equal_nan=True):
            _refuse(shift, "cost", "charge")
    if "response" in changed:
        for multiplier in _SIZES:
            plain = ClosedFormShift.response(shift, multiplier)
            if not np.allclose(shift.response(multiplier), plain, rtol=1e-9, atol=0):
                _refuse(shift, "response", "best_shift")
    apart = _replaces(shift, "charge", "best_shift") or _replaces(shift, "best_shift", "charge")
    if apart and not all(_is_best(shift, multiplier) for multiplier in _SIZES):
        _refuse(shift, "charge", "best_shift")
    one_class = owner(type(shift), "slope") is owner(type(shift), "best_shift")
    if math.isfinite(shift.slope) and not one_class and changed & {"slope", "best_shift"}:
        below, above = (shift.response((1 + side) / shift.slope)[0] for side in (-_NEAR, _NEAR))
        if math.isfinite(below) or math.isinf(above):
            _refuse(shift, "slope", "best_shift")


def _is_best(shift: ClosedFormShift, multiplier: float) -> bool:
    """Whether no shift, near the best one or far from it, gains more."""
    level = ClosedFormShift.response(shift, multiplier)[0]
    if math.isinf(level):
        far: Floats = np.array([2.0**100, 2.0**101])
        return bool(np.diff(far - multiplier * shift.charge(far))[0] > 0)
    shifts: Floats = np.concatenate([level * np.array([1, 1 - _NEAR, 1 + _NEAR, 0]), _SIZES])
    gains = shifts - multiplier * shift.charge(shifts)
    return not (gains - gains[0] > 1e-12 * np.maximum(shifts, level)).any()


def _require_expression(shift: Shift, stated: str, probes: Floats) -> None:
    import cvxpy

    variable = cvxpy.Variable(probes.shape[1])
    expression = shift.expression(variable)
    separable = isinstance(shift, ClosedFormShift)
    costs = shift.charge(probes[:, 0]) if isinstance(shift, ClosedFormShift) else shift.cost(probes)
    for probe, cost in zip(probes, costs, strict=True):
        variable.value = probe
        inside = separable or all(rule.value() for rule in expression.domain)
        # cvxpy rounds an exponent to a fraction.
        if inside and not np.allclose(expression.value, cost, rtol=1e-6, atol=0):
            _refuse(shift, stated, "expression")


def _refuse(cost: object, first: str, second: str) -> NoReturn:
    raise InputError(
        f"{first} and {second} of {type(cost).__name__} state different costs: a subclass that "
        "overrides one must override the other to match"
    )
