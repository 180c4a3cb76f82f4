"""JSON and its numbers, read so that every reader of a file sees the same thing."""

import json
import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from formulations.arrays import Floats
from formulations.errors import InputError

_INEXACT = "holds a number that is no 64-bit float, and would change on reading"


class EntryError(InputError):
    """A rule that an entry breaks. Whoever knows the entry's name puts that in front."""


def parse(text: bytes) -> Any:
    return json.loads(text, object_pairs_hook=_object, parse_float=_decimal)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of two equal keys, a person may read the first and a program the last."""
    if len(content := dict(pairs)) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"the key {key[:40]!r} appears twice in one object")
    return content


def _decimal(text: str) -> float:
    number = float(text)
    if number == 0 and text.lower().partition("e")[0].strip("-0."):
        raise InputError(f"the number {text[:40]} is too small for a 64-bit float")
    return number


def exact_float(entry: object) -> float:
    if type(entry) is not float and type(entry) is not int:
        raise EntryError("must hold finite numbers")
    try:
        number = float(entry)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise EntryError("must be finite")
    if number != entry:
        raise EntryError(_INEXACT)
    return number


def flattened(entry: list[Any]) -> tuple[tuple[int, ...], list[Any]]:
    """The shape of nested lists, and their cells."""
    shape, cells = [len(entry)], entry
    while any(isinstance(cell, list) for cell in cells):
        if not all(isinstance(row, list) and len(row) == len(cells[0]) for row in cells):
            raise EntryError("is ragged")
        shape.append(len(cells[0]))
        cells = [cell for row in cells for cell in row]
    return tuple(shape), cells


def listed_floats(entry: list[Any], endless: bool) -> Floats:
    """Numpy alone would take `true` and "1" for numbers, and round large whole numbers."""
    shape, cells = flattened(entry)
    numbers = [math.inf if endless and cell is None else exact_float(cell) for cell in cells]
    return np.array(numbers, dtype=np.float64).reshape(shape)


def exact_floats(array: NDArray[Any], endless: bool) -> Floats:
    """An array of any real type as float64, if that changes no entry."""
    with np.errstate(all="ignore"):
        if not (np.isfinite(array) | (endless and array == np.inf)).all():
            raise EntryError("must hold finite numbers")
        floats = np.asarray(array, dtype=np.float64, order="C")
        if array.dtype.kind == "f":
            same = array.dtype.itemsize <= 8 or bool((floats == array).all())
        else:  # numpy would compare these as floats
            same = all(float(whole) == whole for whole in array[np.abs(floats) >= 2**53].tolist())
    if not same:
        raise EntryError(_INEXACT)
    return floats
