"""Exposure measures of a cube, of scenarios or of a worst case."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.explain.roles import in_groups
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.dates import times_for
from formulations.arrays import Floats, finite_matrix, finite_number, row_weights
from formulations.errors import InputError
from formulations.model.scenarios import FundingScenarios, Scenarios, weigh_sides
from formulations.model.worst_case import CovariantShifts, WorstCase


@dataclass(frozen=True, eq=False)
class Exposure:
    """The expected exposure (EE) and potential future exposure (PFE) of one side.

    The negative side mirrors the positive: all its figures are ≤ 0. A date stands for the period
    that ends on it. Figures are in the unit of the amounts that they were taken from.

    Attributes:
        times: The dates in years, shape (dates,).
        ee: The mean of V⁺, or of V⁻, shape (dates,).
        pfe: The `quantile` of V⁺, or the 1 − `quantile` of V⁻, shape (dates,).
        quantile: The level of the PFE, such as 0.95.
        accrued: Whether the amounts hold their period's length already, as in funding. Their
            integral over time is then their sum.
    """

    times: Floats
    ee: Floats
    pfe: Floats
    quantile: float
    accrued: bool
    _in_currency: bool = field(default=False, kw_only=True, repr=False)

    @property
    def effective_ee(self) -> Floats:
        """The EE furthest from 0 up to each date, shape (dates,)."""
        furthest: Floats = np.sign(self.ee.sum()) * np.maximum.accumulate(np.abs(self.ee))
        return furthest

    @property
    def epe(self) -> float:
        """The expected positive exposure: the average of `ee` over time, to the last date."""
        return self._integral(self.ee) / float(self.times[-1])

    @property
    def effective_epe(self) -> float:
        """The average of `effective_ee` over time, to the last date."""
        return self._integral(self.effective_ee) / float(self.times[-1])

    @property
    def peak_pfe(self) -> float:
        """The PFE furthest from 0."""
        return float(self.pfe[np.abs(self.pfe).argmax()])

    @property
    def integrated_pfe(self) -> float:
        """The integral of `pfe` over time in years, or its sum if the amounts are `accrued`."""
        return float(self.pfe.sum()) if self.accrued else self._integral(self.pfe)

    @property
    def figures(self) -> dict[str, float]:
        """`epe`, `effective_epe`, `peak_pfe` and `integrated_pfe`, by name."""
        names = ("epe", "effective_epe", "peak_pfe", "integrated_pfe")
        return {name: getattr(self, name) for name in names}

    def _integral(self, profile: Floats) -> float:
        return float(profile @ np.diff(self.times, prepend=0))


def exposure_profiles(
    source: ArrayLike | Cube | Scenarios | WorstCase,
    times: ArrayLike | None = None,
    *,
    quantile: float = 0.95,
    weights: ArrayLike | None = None,
    accrued: bool = False,
) -> tuple[Exposure, Exposure]:
    """The mean and a quantile of V⁺ = max(V, 0), and of V⁻ = min(V, 0), on each date.

    Args:
        source: A `Cube`, values of shape (paths, dates), scenarios, or a `WorstCase`. The amounts
            of the last two are after recovery or spreads; those of `xva` or a `Payoff` are before
            both. A worst case holds only the side that its measure uses.
        times: The dates in years, shape (dates,). A `Cube` brings its own.
        quantile: The level of the potential future exposure, between 0 and 1.
        weights: The probabilities of an array's paths, shape (paths,). By default they are equal.
            Cubes, scenarios and worst cases bring their own.
        accrued: Whether an array holds funding amounts, each accrued over its period.

    Returns:
        The positive and the negative `Exposure`, in the unit of `source`.

    Example:
        >>> from dro_xva import exposure_profiles
        >>> positive, negative = exposure_profiles([[2.0, 6.0], [-4.0, 0.0]], times=[1, 2])
        >>> positive.ee.tolist(), positive.epe, negative.ee.tolist()
        ([1.0, 3.0], 2.0, [-2.0, 0.0])
    """
    if not 0 < finite_number(quantile, "quantile") < 1:
        raise InputError(f"quantile must lie between 0 and 1, not {quantile:g}; write 95% as 0.95")
    of_cube = isinstance(source, Cube)
    if isinstance(source, Cube):
        if times is not None:
            raise InputError(f"{source!r} has its own times: leave times out")
        if weights is not None and source.weights is not None:
            raise InputError(f"{source!r} has its own weights: leave weights out")
        weights = source.weights if weights is None else weights
        times, source = source.times, source.values
    if times is None:
        raise InputError("give times, the dates in years: only a Cube brings its own")
    if isinstance(source, Scenarios | WorstCase) and weights is not None:
        raise InputError("scenarios and worst cases have their own weights")
    if isinstance(source, WorstCase):
        columns, accrued = _merged_columns(source), source.problem.measure.is_funding
    else:
        accrued = accrued or isinstance(source, FundingScenarios)
        if isinstance(source, Scenarios):
            weights, source = source.path_weights, source.path_amounts
        values = finite_matrix(source, "values")
        shares = row_weights(weights, len(values))
        columns = ((column, shares) for column in values.T)
    figures = np.array([_of_date(*column, quantile) for column in columns]).T
    years = times_for(times, figures.shape[1])
    ee, pfe, negative_ee, negative_pfe = figures + 0.0
    return (
        Exposure(years, ee, pfe, quantile, accrued, _in_currency=of_cube),
        Exposure(years, negative_ee, negative_pfe, quantile, accrued, _in_currency=of_cube),
    )


def _of_date(amounts: Floats, weights: Floats, quantile: float) -> list[float]:
    order, figures = np.argsort(amounts), []
    for sign in (1, -1):
        ranked, masses = np.maximum(sign * amounts[order[::sign]], 0), weights[order[::sign]]
        at = int(np.searchsorted(masses.cumsum(), quantile * (1 - 1e-11)))
        figures += [sign * float(masses @ ranked), sign * ranked[min(at, len(ranked) - 1)]]
    return figures


def _merged_columns(plan: WorstCase) -> Iterator[tuple[Floats, Floats]]:
    """Each date's amounts and masses. A path's moves mostly agree on a date, and are merged."""
    if isinstance(plan.rule, CovariantShifts):
        return _covariant_columns(plan, plan.rule)
    dates, amounts, masses = [], [], []
    for block, mass in _by_date(plan):
        starts = np.flatnonzero(np.diff(block, prepend=np.nan) != 0)
        merged = np.add.reduceat(mass.ravel(), starts)
        starts = starts[merged != 0]
        dates.append(starts // block.shape[1])
        amounts.append(block.ravel()[starts])
        masses.append(merged[merged != 0])
    date = np.concatenate(dates)
    order = np.argsort(date, kind="stable")
    cuts = np.flatnonzero(np.diff(date[order])) + 1
    by_date = (np.split(np.concatenate(part)[order], cuts) for part in (amounts, masses))
    return zip(*by_date, strict=True)


def _covariant_columns(plan: WorstCase, rule: CovariantShifts) -> Iterator[tuple[Floats, Floats]]:
    """Such moves differ on every date, so only one date is held at a time."""
    problem, measure, dates = plan.problem, plan.problem.measure, plan.problem.n_dates
    paths, endings = (
        plan.source // problem.scenarios.atoms_per_path,
        measure.ending(plan.states, dates),
    )
    directions = rule.directions(problem, measure.roles(measure.ending_states(dates), dates))
    for values, direction, *factors in zip(
        problem.scenarios.values.T, directions.T, *problem.factors, strict=True
    ):
        yield weigh_sides(values, *factors)[paths] + rule.levels * direction[endings], plan.weights


def _by_date(plan: WorstCase) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of amounts and of their masses, with a row for each date."""
    dates = plan.problem.n_dates
    if (grouped := in_groups(plan)) is None:
        for rows in plan.blocks():
            yield (
                np.ascontiguousarray(plan.amounts(rows).T),
                np.tile(plan.weights[rows], (dates, 1)),
            )
    for groups in grouped or ():
        amounts, masses = groups.amounts(), groups.masses(plan.states[groups.moves])
        yield np.transpose(amounts).reshape(dates, -1), np.transpose(masses).reshape(dates, -1)
