"""The value of a netting set after initial margin."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.inputs.cube import Cube
from formulations.arrays import Floats, real_array
from formulations.errors import InputError

Sides = Literal["both", "received", "posted", "none"]


def with_margin(cube: Cube, margin: ArrayLike, sides: Sides = "both") -> Cube:
    """`cube` with its initial margin, and with the values (V − received)⁺ − (−V − posted)⁺.

    Args:
        cube: A `Cube` with no initial margin yet.
        margin: Discounted and in currency, shape (paths, dates) or (dates,).
        sides: Where it lowers exposure: `"both"`, `"received"`, `"posted"` or `"none"`. `mva`
            charges for it whatever the sides.

    Returns:
        A new `Cube`.

    Example:
        >>> import numpy as np
        >>> from dro_xva import Cube, with_margin
        >>> gross = Cube("A", np.array([[50.0, -80.0]]), None, None, np.array([1.0, 2.0]))
        >>> with_margin(gross, [30.0, 20.0]).values.tolist()
        [[20.0, -60.0]]
    """
    if sides not in get_args(Sides):
        raise InputError(f"sides must be one of {', '.join(get_args(Sides))}, not {sides!r}")
    if cube.initial_margin is not None:
        raise InputError(f"the values of {cube.netting_set!r} are already after initial margin")
    held = real_array(margin, "the initial margin")
    if held.shape == cube.values.shape[1:]:
        held = np.tile(held, (len(cube.values), 1))
    cube = replace(cube, initial_margin=held)  # which checks it
    if sides == "none":
        return cube
    return replace(cube, values=uncovered(cube.values, held, sides))


def uncovered(values: Floats, held: Floats, sides: Sides) -> Floats:
    received = held if sides in ("both", "received") else 0.0
    return values - np.clip(values, -held if sides in ("both", "posted") else 0.0, received)
