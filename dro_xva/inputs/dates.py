"""Date grids, given as calendar dates or as year fractions."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from formulations.arrays import Floats, finite_array, read_only
from formulations.errors import InputError

Day = datetime.date | np.datetime64 | str
Dates = ArrayLike | Sequence[Day]

DAYS_IN_YEAR = 365  # ACT/365F
_MONTHS = {"d": 12 / DAYS_IN_YEAR, "w": 84 / DAYS_IN_YEAR, "m": 1.0, "y": 12.0}


class Grid(NamedTuple):
    """Rising times in years, with their calendar dates where these are known."""

    times: Floats
    dates: tuple[datetime.date, ...] | None
    today: datetime.date | None


def calendar_date(given: object) -> datetime.date:
    """A date, a timestamp or ISO 8601 text as a date. Other spellings can be ambiguous."""
    if isinstance(given, np.datetime64 | datetime.date):
        given = str(given)
    try:
        return datetime.datetime.fromisoformat(str(given).strip()).date()
    except ValueError:
        raise InputError(f"{str(given)!r} is not a date of the form YYYY-MM-DD") from None


def date_grid(given: Dates, today: Day | None = None) -> Grid:
    """The grid of `given`. Calendar dates count from `today`, or else from the first of them."""
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError("dates is ragged: it must be one list of dates") from error
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"dates must be a list of one or more dates, not of shape {array.shape}")

    start = None if today is None else calendar_date(today)
    dates = None
    if isinstance(array[0], Day):
        dates = tuple(calendar_date(day) for day in array)
        start = start or dates[0]
        times = np.array([(day - start).days for day in dates]) / DAYS_IN_YEAR
    else:
        times = finite_array(array, "dates")

    if times[0] < 0:
        raise InputError(f"the first date, {array[0]}, is before today")
    if (stalled := np.diff(times) <= 0).any():
        at = int(stalled.argmax())
        raise InputError(f"dates must rise, but {array[at + 1]} follows {array[at]}")
    return Grid(read_only(times), dates, start)


def tenor_months(text: str) -> float | None:
    """The months in a tenor such as 6M, 10y or 1Y6M, or None if `text` is not one."""
    part = r"(\d+(?:\.\d+)?)\s*([dwmy])\s*"
    if not re.fullmatch(f"(?:{part})+", text := text.strip().lower()):
        return None
    return sum(float(count) * _MONTHS[unit] for count, unit in re.findall(part, text))


def times_for(given: ArrayLike, dates: int) -> Floats:
    """`dates` rising times in years."""
    times = date_grid(finite_array(given, "times")).times
    if len(times) != dates:
        raise InputError(f"there are {len(times)} times, but {dates} dates")
    return times
