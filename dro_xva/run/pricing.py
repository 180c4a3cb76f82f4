"""Price one netting set: settings in, rows out."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

from dro_xva.calibration.matching import calibrate_radius
from dro_xva.calibration.scale import calibrate_scale
from dro_xva.inputs.cube import Cube, default_measures
from dro_xva.robust.reverse import smallest_radius
from dro_xva.robust.solving import robust_sweep
from dro_xva.run.cautions import Judge
from dro_xva.run.cube_reference import cube_reference
from dro_xva.run.loading import NettingSet
from dro_xva.run.reconciling import reconcile_all
from dro_xva.run.settings import Defaults, Percent, Settings
from dro_xva.stored.rows import Caution, MatchingCost, PricedSet, Row
from formulations.errors import CalibrationError, NotReachedError
from formulations.model.constraints import kept
from formulations.model.costs import TransportCost
from formulations.model.measures import measure_named
from formulations.model.problem import Problem, Reference
from formulations.model.result import RobustResult
from formulations.model.scenarios import Scenarios
from formulations.room import require_memory

_PATH_BYTES = 64  # the least that any run takes beside the cube: weights, states and payoffs

#: Is shown each row with its result, before the result and its plan are dropped.
Listener = Callable[["Pricer", Row, RobustResult], None]


def measures_to_price(netting_set: NettingSet, settings: Settings) -> tuple[str, ...]:
    return settings.measures or default_measures(netting_set.cube, netting_set.curves)


def price_netting_set(
    netting_set: NettingSet,
    settings: Settings,
    on_start: Callable[[str], None] = lambda step: None,
    listeners: Sequence[Listener] = (),
) -> PricedSet:
    """Price every measure at every radius. `on_start` is told of each measure as it starts."""
    cube, rows, cautions = netting_set.cube, [], []
    paths, dates = cube.values.shape
    require_memory(_PATH_BYTES * paths, f"pricing {paths:,} paths", "use fewer paths")
    for measure in measures_to_price(netting_set, settings):
        on_start(f"{cube.netting_set} {measure}")
        pricer = Pricer(netting_set, settings, measure)
        for row, result in pricer.rows():
            rows.append(row)
            cautions += pricer.cautions(row, result)
            for listener in listeners:
                listener(pricer, row, result)
    return PricedSet(
        cube.netting_set,
        paths,
        dates,
        cube.last_date,
        tuple(rows),
        netting_set.notes,
        netting_set.today,
        tuple(dict.fromkeys(cautions)),
        netting_set.counterparty,
        netting_set.currency,
        reconcile_all(netting_set, dict.fromkeys(row.measure for row in rows)),
    )


def row_of(result: RobustResult, netting_set: str, unit: float) -> Row:
    return Row(
        netting_set=netting_set,
        measure=result.measure,
        radius=result.radius,
        scale=result.problem.cost.scale,
        baseline=_in_currency(result.baseline, unit),
        value=_in_currency(result.value, unit),
        add_on=_in_currency(result.add_on, unit),
        market_default_probability=result.default_probability,
        worst_case_default_probability=result.worst_case_default_probability,
        multiplier=result.multiplier if math.isfinite(result.multiplier) else None,
        method=result.method,
        attained=result.attained,
        lower_bound=_in_currency(result.lower_bound, unit),
        constraint_multipliers={
            name: prices.tolist() for name, prices in result.constraint_multipliers.items()
        },
        upper_bound=_in_currency(result.upper_bound, unit),
    )


def _in_currency(amount: float, unit: float) -> float:
    return float(amount) * unit + 0.0  # no −0


class Calibration(NamedTuple):
    """The cost and the matching, as far as the data fix them, and why they fix no more."""

    cost: TransportCost | None
    matching: MatchingCost | None
    warning: str | None


@dataclass(frozen=True)
class Pricer:
    """One measure of one netting set."""

    netting_set: NettingSet
    settings: Settings
    measure: str

    @property
    def cube(self) -> Cube:
        return self.netting_set.cube

    @cached_property
    def reference(self) -> Scenarios:
        return self.scenarios(self.cube, self.settings.defaults)

    @cached_property
    def calibration(self) -> Calibration:
        settings, times = self.settings, self.cube.times
        cost, move, flag = None, settings.cost.move_for(times), "--shift"
        try:
            shift = settings.cost.shift_for(
                times, Reference(self.reference, measure_named(self.measure))
            )
            scale, flag = settings.scale, "--scale"
            if isinstance(scale, str):
                scale = calibrate_scale(self.reference, self.measure, scale, shift)
            cost, flag = TransportCost(scale, shift, move), "--radius"
            if any(isinstance(radius, Percent) and radius.percent for radius in settings.radii):
                return Calibration(cost, self.matching(cost), None)
        except CalibrationError as error:
            return Calibration(cost, None, f"{error} with {flag}")
        return Calibration(cost, None, None)

    def sweep(self, radii: Sequence[float]) -> list[RobustResult]:
        """With no cost only the baseline is known: radius 0, where any cost gives the same."""
        cost, settings = self.calibration.cost, self.settings
        radii, cost = (radii, cost) if cost else ([0.0] * len(radii), TransportCost(1.0))
        return robust_sweep(
            self.reference, self.measure, radii, cost, keep=settings.keep, gap=settings.gap
        )

    @property
    def radii(self) -> list[float]:
        matching = self.calibration.matching
        whole = matching.cost if matching else 0.0
        return [
            r.percent / 100 * whole if isinstance(r, Percent) else r for r in self.settings.radii
        ]

    def rows(self) -> Iterator[tuple[Row, RobustResult]]:
        for row, result in itertools.chain(
            self._swept(), map(self._at_amount, self.settings.reach)
        ):
            yield row, result.reduced() if self.settings.reduce else result

    def cautions(self, row: Row, result: RobustResult) -> list[Caution]:
        return self._judge.cautions(row, result)

    @cached_property
    def _judge(self) -> Judge:
        cost, measure = self.calibration.cost or TransportCost(1.0), measure_named(self.measure)
        problem = Problem(self.reference, measure, cost, kept(self.settings.keep))
        return Judge(self.netting_set, self.settings, problem)

    def _swept(self) -> Iterator[tuple[Row, RobustResult]]:
        (_, matching, warning), radii = self.calibration, self.radii
        results = self.sweep(radii)
        for asked, radius in zip(self.settings.radii, radii, strict=True):
            result = results.pop(0)  # so that only one plan is held at a time
            fell_back = result.radius == 0 and asked not in (0, Percent(0))
            row = replace(self._row(result), radius=radius, warning=warning if fell_back else None)
            if isinstance(asked, Percent):
                row = replace(row, radius_percent=asked.percent, matching=matching)
            yield row, result

    def _at_amount(self, amount: float) -> tuple[Row, RobustResult]:
        cost, _, warning = self.calibration
        if cost:
            try:
                result = smallest_radius(
                    self.reference,
                    self.measure,
                    amount / self.settings.unit,
                    cost,
                    keep=self.settings.keep,
                )
                return replace(self._row(result), reach=amount), result
            except NotReachedError as error:
                limit = self.in_currency(error.limit)
                warning = f"no radius takes it to {amount:,.12g}; it stops at {limit:,.8g}"
        (result,) = self.sweep([0.0])
        return replace(self._row(result), reach=amount, warning=warning), result

    def _row(self, result: RobustResult) -> Row:
        row = row_of(result, self.cube.netting_set, self.settings.unit)
        return row if self.calibration.cost else replace(row, scale=0.0)

    def scenarios(self, cube: Cube, defaults: Defaults, sample: int = 0) -> Scenarios:
        settings = replace(self.settings, defaults=defaults)
        return cube_reference(cube, self.netting_set.curves, self.measure, settings, sample)

    def matching(self, cost: TransportCost) -> MatchingCost:
        first = self.scenarios(self.cube, "sampled")
        second = None
        second_cube = self.netting_set.second_cube
        # A second cube has no capital, so kva matches the halves of the first.
        if second_cube and getattr(second_cube, measure_named(self.measure).cube) is not None:
            second = self.scenarios(second_cube, "sampled", sample=1)
        found = calibrate_radius(first, self.measure, cost, second, seed=self.settings.seed)
        if found.radius == 0:
            raise CalibrationError("the two samples match at no cost; give the radius as a number")
        samples: Literal["halves", "second_cube"] = "halves" if second is None else "second_cube"
        return MatchingCost(found.radius, samples, found.paths, found.capped, found.shuffled)

    def in_currency(self, amount: float) -> float:
        return _in_currency(amount, self.settings.unit)
