"""Why a true number may mislead. Each row is judged while it is priced."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dro_xva.explain.payments import market_given_default, paid_after, worst_given_default
from dro_xva.explain.plausibility import FACTOR, implausible_defaults, implausible_exposure
from dro_xva.inputs.maturity import live_dates_of
from dro_xva.inputs.spreads import may_be_rounding
from dro_xva.robust.solving import robust_xva
from dro_xva.run.loading import NettingSet
from dro_xva.run.settings import Percent, Settings
from dro_xva.stored.rows import Caution, Kind, Row, amount_text, decimals_of
from formulations.dual import accepts
from formulations.errors import AccuracyWarning, InputError
from formulations.model.constraints import DEPENDENCE, LAW
from formulations.model.problem import Problem, Reference
from formulations.model.result import RobustResult
from formulations.shared import ignoring

LATE_SHARE = 0.05  # of the add-on
FEW_DEFAULTS = 30  # fewer leave a probability uncertain by a fifth of itself
_IN_CURRENCY = 1e4  # a cube with larger values is not in millions
_SMALL_SHIFT, _SMALL_ADD_ON = 1e-3, 5e-3  # of the largest value, and of the gross baseline
_PLANNED_ATOMS, _PLANNED_CELLS, _LEAST_PATHS = 1 << 20, 1 << 21, 200
_MAY_BE_ROUNDING = "; rounding may be the cause: if the curves were rounded, give more digits"
_ORDERED = (
    "the paths are sorted, repeated or in blocks, so the two samples to match were drawn "
    "at random, from the seed"
)

#: The kind, how grave it is among its kind, and what to say.
Finding = tuple[Kind, float, str]


@dataclass(frozen=True)
class Judge:
    """Of one measure of one netting set."""

    netting_set: NettingSet
    settings: Settings
    problem: Problem

    def cautions(self, row: Row, result: RobustResult) -> list[Caution]:
        found = list(self._few_defaults())
        if row.matching and row.matching.shuffled:
            found.append(("ordered_paths", 0.0, _ORDERED))
        if result.radius:
            found += self._negative_spread()
            found += self._negligible(row)
            found += list(self._free_probability(row)) or _defaults(row)
            found += self._of_worst_case(row, result)
        return [Caution(kind, row.measure, row.radius, size, text) for kind, size, text in found]

    def _few_defaults(self) -> Iterator[Finding]:
        """A party whose curve rules out its default rightly has none."""
        problem, (cube, curves, *_) = self.problem, self.netting_set
        if problem.scenarios.law is not None or problem.measure.is_funding:
            return
        weights = problem.scenarios.path_weights
        for name, states in zip(problem.measure.state_names, problem.states.T, strict=True):
            party, own = name.removesuffix("_default"), weights[(states > 0) & (weights > 0)]
            survival = getattr(curves, f"{party}_survival")
            effective = own.sum() ** 2 / (own @ own) if len(own) else 0.0
            if round(effective) >= FEW_DEFAULTS:
                continue
            if party in cube.default_times or (survival < 1).any():
                count = f"only {len(own):,}" if len(own) else "none"
                worth = f", worth {effective:.0f} of equal weight" * (round(effective) < len(own))
                yield (
                    "few_defaults",
                    -float(effective),
                    f"the {party} defaults on {count} of the {len(weights):,} paths{worth}: "
                    "too few defaults for these values to mean anything",
                )

    def _negative_spread(self) -> Iterator[Finding]:
        problem, cube = self.problem, self.netting_set.cube
        cost = problem.measure.uses_positive
        flipped = np.flatnonzero(problem.side == (-1 if cost else 1))
        if not problem.measure.is_funding or not len(flipped):
            return
        days = cube.dates or [f"{time:.6g}" for time in cube.times]
        runs = np.split(flipped, np.flatnonzero(np.diff(flipped) > 1) + 1)
        spans = ", ".join(
            f"{days[run[0]]}" + f" to {days[run[-1]]}" * (len(run) > 1) for run in runs
        )
        side = "borrowing" if cost else "lending"
        curves = self.netting_set.curves.at(np.insert(cube.times, 0, 0.0))
        doubt = _MAY_BE_ROUNDING * may_be_rounding(curves, f"{side}_discount", runs)
        yield (
            "negative_spread",
            float(len(flipped)),
            f"the {side} spread is negative on {len(flipped):,} of "
            f"the {problem.n_dates:,} dates ({spans}{'' if cube.dates else ' years'}), so the "
            f"bound flips there: funding can only be a {'benefit' if cost else 'cost'}{doubt}",
        )

    def _negligible(self, row: Row) -> Iterator[Finding]:
        """Only the largest radius that was given as a number, so that a sweep may start low."""
        numbers = [radius for radius in self.settings.radii if not isinstance(radius, Percent)]
        asked = row.radius == max(numbers, default=0) and row.radius_percent is None
        if self.settings.unit != 1 or not asked or row.multiplier == 0:
            return
        values = self.netting_set.cube.values_for(self.problem.measure)
        largest = float(max(values.max(), -values.min()))
        small = self.problem.cost.shift.date_cost(_SMALL_SHIFT * largest, self.problem.n_dates)
        unmoved = not self._gross or abs(row.add_on) < _SMALL_ADD_ON * self._gross
        if largest > _IN_CURRENCY and row.radius < small and unmoved:
            yield (
                "negligible_radius",
                largest,
                f"the radius is negligible in a unit of 1, beside values of up to {largest:,.0f}",
            )

    def _free_probability(self, row: Row) -> Iterator[Finding]:
        """With radius to spare, defaults that pay nothing can come and go."""
        measure, probability = self.problem.measure, row.worst_case_default_probability
        if {LAW, DEPENDENCE} & set(self.settings.keep):
            return
        gone = not measure.uses_positive and abs(row.value) <= self.settings.gap * abs(row.baseline)
        if self.settings.cost.shift == "frozen":
            gone = gone or (measure.name == "cva" and row.multiplier == 0)
            gone = gone and 1e-9 < probability < 1 - 1e-9
        if gone:
            yield (
                "pd_not_unique",
                0.0,
                f"the value is already {'at its limit' if measure.uses_positive else '0'}, so the "
                f"worst case's default probability is not unique: {probability:.1%} is one of many",
            )

    def _of_worst_case(self, row: Row, result: RobustResult) -> Iterator[Finding]:
        measure, unit = self.problem.measure, self.settings.unit
        two_parties = len(measure.state_names) == 2
        late = row.add_on != 0 and bool((self.problem.side[self._live :] >= 0).any())
        judged = self._on_sample(result) if late or two_parties else result
        about = "about " * (judged is not result)

        if measure.is_funding:
            if self._gross and (times := abs(row.add_on) / self._gross) > FACTOR - 1 + 1e-6:
                whole = "all the market's funding costs and benefits"
                yield (
                    "implausible_exposure",
                    1 + times,
                    f"the worst case is implausible: its add-on is {times:.1f} times "
                    + (whole if measure.cube == "values" else "the market's whole cost"),
                )
        elif two_parties:
            worst = worst_given_default(judged.near_worst_case()).mean
            yield from _exposure(self._market_given_default * unit, worst * unit, about)
        elif row.market_default_probability and row.worst_case_default_probability > 1e-9:
            # One party's adjustment is its default probability times the exposure given default.
            market = row.baseline / row.market_default_probability
            yield from _exposure(market, row.value / row.worst_case_default_probability, "")

        if late and abs(judged.add_on) > 1e-12 * abs(judged.baseline):
            share = paid_after(judged.near_worst_case(), self._live) / abs(judged.add_on)
            if share >= LATE_SHARE:
                yield (
                    "after_maturity",
                    share,
                    f"{about}{share:.0%} of the add-on is paid after {self._ending} "
                    f"({self._last_live})",
                )

    def _on_sample(self, result: RobustResult) -> RobustResult:
        """The result itself or, if its plan is too large to hold, that of some of the paths."""
        if self._sample is self.problem or result.method != "dual":
            return result
        problem = self.problem
        with ignoring(AccuracyWarning):
            return robust_xva(
                self._sample.scenarios,
                result.measure,
                result.radius,
                problem.cost,
                keep=problem.keep,
            )

    @cached_property
    def _sample(self) -> Reference:
        problem, scenarios = self.problem, self.problem.scenarios
        # The general dual is linear in the cube, but its plan is read by atoms × dates.
        cheap = accepts(problem) or problem.has_multipliers
        atoms = _PLANNED_ATOMS if cheap else _PLANNED_CELLS // problem.n_dates
        count = max(atoms // 8 // scenarios.atoms_per_path, _LEAST_PATHS)
        paths = np.flatnonzero(scenarios.path_weights)
        if scenarios.n_atoms <= atoms or len(paths) <= count:
            return problem
        chosen = np.sort(np.random.default_rng(0).choice(paths, count, replace=False))
        return Reference(scenarios.take_paths(chosen), problem.measure)

    @cached_property
    def _market_given_default(self) -> float:
        return market_given_default(self._sample).mean

    @cached_property
    def _gross(self) -> float:
        """The baseline with no benefit set against a cost, in currency."""
        sample = self._sample
        sizes = sample.path_expectations(sample.measure.by_role, gross=True)
        return float(sample.scenarios.path_weights @ sizes) * self.settings.unit

    @cached_property
    def _live(self) -> int:
        cube = self.netting_set.cube
        try:
            return live_dates_of(cube.values_for(self.problem.measure), cube.weights)
        except InputError:  # values too large or small to square can still be priced
            return self.problem.n_dates

    @property
    def _ending(self) -> str:
        if (name := self.problem.measure.cube) != "values":
            return f"the {name.replace('_', ' ')} has run off"
        covered = self.netting_set.cube.initial_margin is not None
        return "every trade has matured" + " or is covered by margin" * covered

    @property
    def _last_live(self) -> str:
        cube, last = self.netting_set.cube, self._live - 1
        if last < 0:
            return "every value is 0"
        day = cube.dates[last] if cube.dates else f"at {cube.times[last]:.6g} years"
        return f"the last live date is {day}"


def _defaults(row: Row) -> Iterator[Finding]:
    market, worst = row.market_default_probability, row.worst_case_default_probability
    if implausible_defaults(market, worst):
        yield (
            "implausible_defaults",
            abs(worst - market),
            f"the worst case's default probability is implausible: {worst:.1%}, against the "
            f"market's {market:.1%}",
        )


def _exposure(market: float, worst: float, about: str) -> Iterator[Finding]:
    if np.isfinite([market, worst]).all() and implausible_exposure(market, worst):
        size = max(market, worst)
        places = 0 if size >= 1e3 else decimals_of(size)
        yield (
            "implausible_exposure",
            worst / market if market else 0.0,
            f"the worst case's exposure given default is implausible: {about}"
            f"{amount_text(worst, places)}, against the market's {amount_text(market, places)}",
        )
