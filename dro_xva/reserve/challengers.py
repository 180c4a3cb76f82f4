"""How far another run of the exposure model is from ours, date by date."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.inputs.cube import Cube
from dro_xva.inputs.dates import Grid
from dro_xva.reserve.doubts import percent
from formulations.arrays import Floats, finite_matrix, row_weights
from formulations.errors import InputError
from formulations.model.measure_base import Measure
from formulations.model.measures import measure_named
from formulations.model.reserve import DEAD, root_mean_squares
from formulations.model.warning import warn_of_input

#: A date is nearly dead if its root mean square is below this share of the largest.
FAINT = 0.05

#: Values as paths × dates, or cubes: in a list, or by name.
Challengers = Iterable[ArrayLike | Cube] | Mapping[str, ArrayLike | Cube]


@dataclass(frozen=True, eq=False)
class Challenger:
    """Another run of the exposure model, as a reserve saw it.

    Attributes:
        name: Its key in `challengers`, or `challenger 1` and so on.
        error: How far its exposures are from ours, as a fraction.
        value: The adjustment on its paths with our curves, in currency.
        shares: Each date's share of the squared error.
        warning: Why the error is suspect, if it is.
    """

    name: str
    error: float
    value: float
    shares: Floats = field(repr=False)
    warning: str | None = field(default=None, repr=False)

    @property
    def main_dates(self) -> list[int]:
        """The fewest dates that make up over half of the squared error, counted from 0."""
        order = np.argsort(-self.shares, kind="stable")
        count = np.searchsorted(self.shares[order].cumsum(), 0.5, side="right") + 1
        return sorted(order[:count].tolist()) if self.error else []


@dataclass(frozen=True, eq=False)
class Run:
    """A challenger's paths, and the squared error that each date adds."""

    name: str
    values: Floats
    weights: Floats
    squares: Floats
    warning: str | None

    @property
    def error(self) -> float:
        return float(np.sqrt(self.squares.sum()))


def compared(
    challengers: Challengers,
    values: Floats,
    weights: Floats,
    grid: Grid,
    measure: str | Measure = "cva",
) -> list[Run]:
    """With the dependence kept only each date's own law matters, so sorting gives the distance."""
    if isinstance(challengers, Cube) or getattr(challengers, "ndim", 3) != 3:
        raise InputError("challengers must be a list of cubes or of values, even of one")
    if not isinstance(challengers, Mapping):
        challengers = {f"challenger {place}": it for place, it in enumerate(challengers, 1)}
    runs = []
    sizes = root_mean_squares(values, weights) if challengers else np.ones(len(grid.times))
    live, periods = sizes > DEAD * sizes.max(), np.diff(grid.times, prepend=0)
    for name, given in challengers.items():
        theirs = finite_matrix(_values_of(given, measure, name), str(name))
        shares = row_weights(given.weights if isinstance(given, Cube) else None, len(theirs))
        if cause := _other_dates(given, theirs, grid):
            raise InputError(f"{name} cannot be compared: {cause}")
        their_sizes = root_mean_squares(theirs, shares)
        if (alive := ~live & (their_sizes > DEAD * sizes.max())).any():
            raise InputError(
                f"{name} cannot be compared: it has values on {_date(grid, int(alive.argmax()))}, "
                "where our cube is all 0, and an error is a share of our own values"
            )
        squares = np.zeros(len(live))
        for k in np.flatnonzero(live):
            distance = _squared_distance(values[:, k], weights, theirs[:, k], shares)
            squares[k] = periods[k] / periods[live].sum() * distance / sizes[k] ** 2
        if not isinstance(given, Cube) and np.ptp(weights) > 1e-12 * weights.max():
            warn_of_input(
                f"{name} is an array, so its paths count equally, while ours have unequal weights; "
                "pass it as a Cube, which states its own weights"
            )
        cause = _suspicion(squares, sizes, their_sizes, periods * live, grid)
        runs.append(Run(str(name), theirs, shares, squares, cause and f"{name} {cause}"))
    return runs


def _values_of(given: ArrayLike | Cube, measure: str | Measure, name: str) -> ArrayLike:
    if not isinstance(given, Cube):
        return given
    chosen = measure_named(measure)
    if getattr(given, chosen.cube) is None:
        held = chosen.cube.replace("_", " ")
        raise InputError(f"{name} cannot be compared: {chosen.name} needs its own {held}")
    return given.values_for(chosen)


def _suspicion(
    squares: Floats, sizes: Floats, their_sizes: Floats, periods: Floats, grid: Grid
) -> str | None:
    """The likely cause and cure of an error that is no evidence about the exposure model."""
    if (error := float(np.sqrt(squares.sum()))) < 1e-3:
        return None
    solid = sizes >= FAINT * sizes.max()
    # The error if the other dates were dead. A long thin tail that is no further off is no trap.
    rest = float(np.sqrt(squares[solid].sum() * periods.sum() / periods[solid].sum()))
    if rest <= 1 and rest**2 < error**2 / 2:
        return (
            f"is {percent(error)} off, mostly on nearly dead dates such as "
            f"{_date(grid, int((squares * ~solid).argmax()))}, where a small gap is a large share. "
            f"That error is applied to every date, though the others are {percent(rest)} off. "
            "Set those dates to 0 in both cubes, or set the exposure error in its place"
        )
    ratio = float(np.median(their_sizes[solid] / sizes[solid]))
    if error > 1 or ratio < 0.2:  # in a larger unit it is just under 100% off
        times = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
        return (
            f"is {percent(error)} off, and {times} times our cube in size. It is likely in "
            "another unit, currency or sign, or of other trades. Restate it, or leave it out"
        )
    return None


def _other_dates(given: ArrayLike | Cube, values: Floats, grid: Grid) -> str | None:
    if values.shape[1] != len(grid.times):
        return f"it has {values.shape[1]} dates, and our cube has {len(grid.times)}"
    if not isinstance(given, Cube):
        return None
    if given.today and grid.today and given.today != grid.today:
        return f"it is as of {given.today}, and our cube is as of {grid.today}"
    if (apart := np.abs(given.times - grid.times) > 1e-9).any():
        at = int(apart.argmax())
        theirs = given.dates[at] if given.dates else f"{given.times[at]:.10g} years"
        return f"it has {theirs} for our {_date(grid, at)}"
    return None


def _date(grid: Grid, place: int) -> str:
    day = grid.dates[place] if grid.dates else f"{grid.times[place]:.10g} years"
    return f"date {place + 1} ({day})"


def _squared_distance(ours: Floats, weights: Floats, theirs: Floats, shares: Floats) -> float:
    """W₂² of two laws on the line: the mean square gap between their quantiles."""
    ours, theirs = ours.astype(np.float64), theirs.astype(np.float64)
    if len(ours) == len(theirs) and np.ptp(weights) == np.ptp(shares) == 0:
        return float(np.square(np.sort(ours) - np.sort(theirs)).mean())
    orders = np.argsort(ours), np.argsort(theirs)
    levels = weights[orders[0]].cumsum(), shares[orders[1]].cumsum()
    cuts = np.union1d([0.0], np.concatenate(levels))
    left, right = (
        sample[order[np.searchsorted(level, (cuts[1:] + cuts[:-1]) / 2).clip(max=len(order) - 1)]]
        for sample, order, level in zip((ours, theirs), orders, levels, strict=True)
    )
    widths = np.diff(cuts)
    return float((widths * (widths > 1e-15)) @ np.square(left - right))  # not cuts of rounding
