"""An exposure cube: the simulated values of one netting set."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dro_xva.inputs.curves import Curves
from dro_xva.inputs.dates import DAYS_IN_YEAR, calendar_date
from formulations.arrays import Floats, real_array
from formulations.errors import InputError
from formulations.model.measure_base import Measure
from formulations.model.measures import NAMED, measure_named
from formulations.model.warning import warn_of_input
from formulations.overrides import refuse_ignored

#: The cubes beside the values, and the flag that gives each.
FLAG_OF = {"initial_margin": "--initial-margin", "capital": "--capital"}


@dataclass(frozen=True, eq=False, repr=False)
class Cube:
    """One netting set's simulated values, on every path and date.

    Lists are taken for arrays, and YYYY-MM-DD for dates.

    Args:
        netting_set: Its name.
        values: Discounted values in currency, shape (paths, dates), after any initial margin.
            Positive means that the counterparty owes the firm.
        dates: The calendar dates, or None with no calendar. Today is not one of them.
        today: The date that `times` are counted from, or None with no calendar.
        times: The dates in years from today (ACT/365F), shape (dates,).
        weights: The paths' probabilities, shape (paths,). None means that they are equal.
        default_times: Maps `"counterparty"` or `"firm"` to each path's own default time in years,
            shape (paths,), where a file has them.
        initial_margin: Discounted and in currency, shape (paths, dates), for `mva`. `with_margin`
            adds it and lowers the values.
        capital: Discounted and in currency, shape (paths, dates), for `kva`.
        path_labels: The paths' names, where a file has them.

    Warns:
        InputWarning: If `times` and `dates` differ by more than a day count explains.

    Example:
        >>> import numpy as np
        >>> from dro_xva import Cube
        >>> Cube("SWAP", np.zeros((500, 2)), dates=None, today=None, times=np.array([0.5, 1]))
        Cube('SWAP', 500 paths × 2 dates)
    """

    netting_set: str
    values: Floats
    dates: tuple[datetime.date, ...] | None
    today: datetime.date | None
    times: Floats
    weights: Floats | None = None
    default_times: Mapping[str, Floats] = field(default_factory=dict)
    initial_margin: Floats | None = None
    capital: Floats | None = None
    path_labels: Sequence[str | int] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        refuse_ignored(self)
        for name, plain in _plain_fields(self).items():
            object.__setattr__(self, name, plain)
        if clash := _calendar_clash(self):
            warn_of_input(
                f"the times of netting set {self.netting_set!r} contradict its dates: {clash}. "
                "Prices follow the times, and a file that is written follows the dates"
            )
        for name in FLAG_OF:
            if (held := getattr(self, name)) is not None:
                require_held(held, name, np.shape(self.values))

    def values_for(self, measure: str | Measure) -> Floats:
        """The array that a measure is priced on, and that its shifts act on.

        Args:
            measure: A name such as `"cva"`, or a `Payoff`.

        Returns:
            `initial_margin` for `mva`, `capital` for `kva`, and else `values`.
        """
        chosen = measure_named(measure)
        values: Floats | None = getattr(self, chosen.cube)
        if values is None:
            raise InputError(
                f"{chosen.name} needs the {chosen.cube.replace('_', ' ')} of netting set "
                f"{self.netting_set!r}: give {FLAG_OF[chosen.cube]}"
            )
        return values

    @property
    def last_date(self) -> str:
        """The last date as text: a calendar date, or years."""
        return str(self.dates[-1]) if self.dates else f"{self.times[-1]:.6g} years"

    @property
    def summary(self) -> str:
        """One line with the numbers of paths and dates, and the last date."""
        return shape_text(len(self.values), len(self.times), self.last_date)

    def __repr__(self) -> str:
        paths, dates = self.values.shape
        return f"Cube({self.netting_set!r}, {paths:,} paths × {dates:,} dates)"


def _plain_fields(cube: Cube) -> dict[str, object]:
    """The fields in their stated types. Arrays are left as they are: they may be mapped files."""

    def array(given: Floats, name: str) -> Floats:
        return given if isinstance(given, np.ndarray) else real_array(given, name).astype(float)

    def day(given: object) -> datetime.date:
        return given if type(given) is datetime.date else calendar_date(given)

    plain: dict[str, object] = {
        name: array(getattr(cube, name), name) for name in ("values", "times")
    }
    for name in ("weights", *FLAG_OF):
        if (given := getattr(cube, name)) is not None:
            plain[name] = array(given, name)
    if cube.dates is not None:
        if isinstance(cube.dates, str) or not isinstance(cube.dates, Iterable):
            raise InputError(f"dates must be a list of calendar dates or None, not {cube.dates!r}")
        plain["dates"] = tuple(map(day, cube.dates))
    if cube.today is not None:
        plain["today"] = day(cube.today)
    own = default_times_by_party(cube.default_times)
    return plain | {"default_times": {key: array(at, "default_times") for key, at in own.items()}}


def default_times_by_party(given: object) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(
            'default_times must be a dictionary, such as {"counterparty": years}, not this '
            f"{type(given).__name__}"
        )
    for party in given or ():
        if party not in ("counterparty", "firm"):
            raise InputError(f"default_times has the key {party!r}; choose counterparty or firm")
    return dict(given or {})


def _calendar_clash(cube: Cube) -> str | None:
    if not cube.dates or cube.times.ndim != 1 or cube.times.dtype.kind not in "iuf":
        return None
    if len(cube.dates) != len(cube.times):
        return f"there are {len(cube.times)} times and {len(cube.dates)} dates"
    start = cube.today or cube.dates[0]
    years = np.array([(day - start).days for day in cube.dates]) / DAYS_IN_YEAR
    stated = cube.times if cube.today else cube.times - cube.times[0]
    # Day counts differ by a few percent, and dates roll over holidays.
    far = np.abs(stated - years) > 0.05 * np.abs(years) + 7 / DAYS_IN_YEAR
    if not far.any():
        return None
    at = int(far.argmax())
    return f"{cube.dates[at]} is {years[at]:.3g} years after {start}, not {stated[at]:.3g}"


def require_held(held: Floats, name: str, shape: tuple[int, ...]) -> None:
    """Margin and capital are amounts held, for each of the values."""
    words = name.replace("_", " ")
    if np.shape(held) != shape:
        raise InputError(f"the {words} has shape {np.shape(held)}, but the values have {shape}")
    if not 0 <= np.min(held) <= np.max(held) < np.inf:
        path, date = np.argwhere(~(np.isfinite(held) & np.greater_equal(held, 0)))[0]
        raise InputError(
            f"the {words} is {held[path][date]:g} on path {path + 1} at date {date + 1} (both "
            "counted from 1); it must be finite and not negative"
        )


def other_paths(own: Cube, cube: Cube) -> str | None:
    """How the labels of as many paths differ. Counting from 0 or from 1 is no difference."""
    theirs, ours = own.path_labels, cube.path_labels
    counts = [range(first, first + len(cube.values)) for first in (0, 1)]
    if not theirs or not ours or (theirs in counts and ours in counts):
        return None
    known = set(ours)
    if (odd := next((it for it in theirs if it not in known), None)) is None:
        return None
    return (
        f"its paths are {theirs[0]} to {theirs[-1]}, and the cube's are {ours[0]} to {ours[-1]}, "
        f"with no path {odd}; if they are the same paths, label them alike"
    )


def default_measures(cube: Cube, curves: Curves) -> tuple[str, ...]:
    """What is priced unasked: `curves.measures`, then `mva` and `kva` where their input is."""
    return curves.measures + tuple(
        name
        for name, measure in NAMED.items()
        if measure.cube in FLAG_OF
        and getattr(cube, measure.cube) is not None
        and not curves.missing_for(measure)
    )


def shape_text(paths: int, dates: int, last_date: str) -> str:
    """Always shown, because a file that is cut between two dates looks whole."""
    return f"{paths:,} paths x {dates:,} dates, last date {last_date}"
