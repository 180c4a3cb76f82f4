"""What a report says about one measure of one netting set, gathered while it is priced."""

import contextlib
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from dro_xva import plots
from dro_xva.explain.attribution import attribute_add_on
from dro_xva.explain.exposure import Exposure, exposure_profiles
from dro_xva.explain.payments import market_given_default, worst_given_default
from dro_xva.explain.plausibility import implausible_defaults, implausible_exposure
from dro_xva.explain.sampling import monte_carlo_error
from dro_xva.figures.given_default import plot_given_default
from dro_xva.run.ladder import PricedLadder, priced_ladder
from dro_xva.run.pricing import Pricer
from dro_xva.stored.rows import AT_ANY_RADIUS, Caution, Row, decimals_for
from formulations import progress
from formulations.arrays import Floats
from formulations.errors import CalibrationError
from formulations.model.constraints import LAW, VARIANCE
from formulations.model.payoffs import Payoff
from formulations.model.result import RobustResult
from formulations.solve import has_dual
from validation.checker import Verdict, check, claim_of

Verify = Literal["all", "largest", "none"]


@dataclass
class Line:
    """A row with its standard errors in currency, and the checker's verdict if it ran."""

    row: Row
    baseline_error: float
    value_error: float
    cautions: list[Caution]
    verdict: Verdict | None = None

    def has(self, kind: str) -> bool:
        return any(each.kind == kind for each in self.cautions)


@dataclass(eq=False)
class Section:
    """The details are those of the `headline`, the line with the largest radius.

    `cautions` say why its worst case is implausible, and `remarks` what else may mislead.
    """

    netting_set: str
    measure: str
    label: str
    lines: list[Line] = field(default_factory=list)
    calibrated: tuple[float, float] | None = None
    parts: dict[str, float] = field(default_factory=dict)
    exposures: dict[str, Exposure] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    ladder: PricedLadder | None = None
    unit: float = 1.0
    on_value: bool = False  # the amounts are values, before recovery and spreads

    @property
    def headline(self) -> Line:
        return max(self.lines, key=lambda line: (not line.row.warning, line.row.radius))

    @property
    def remarks(self) -> list[str]:
        gravest = {
            it.kind: it
            for it in sorted(
                (it for line in self.lines for it in line.cautions), key=lambda it: it.size
            )
            if not it.kind.startswith("implausible")
        }
        return [
            _sentence(it.text if kind in AT_ANY_RADIUS else f"at radius {it.radius:.6g}, {it.text}")
            for kind, it in gravest.items()
        ]

    @property
    def decimals(self) -> int:
        """Cents are noise beside the Monte Carlo error of a large amount."""
        rows = [line.row for line in self.lines]
        large = max(abs(row.baseline) or abs(row.value) for row in rows) >= 1e4
        return 0 if large else decimals_for(rows)


class Collector:
    """A listener of `price_netting_set`. It holds the plans of one measure's headline at a time."""

    def __init__(self, ladder: bool = False) -> None:
        self._ladder = ladder
        self._sections: list[Section] = []
        self._open: tuple[Pricer, RobustResult] | None = None
        self.set_up()

    def set_up(
        self,
        label: str = "",
        verify: Verify = "all",
        details: bool = True,
    ) -> None:
        """How to treat the rows that follow."""
        self._close()
        self._label, self._verify, self._details = label, verify, details

    def __call__(self, pricer: Pricer, row: Row, result: RobustResult) -> None:
        unit = pricer.settings.unit
        if self._open is None or self._open[0] is not pricer:
            self._close()
            on_value = isinstance(result.problem.measure, Payoff)
            self._sections.append(
                Section(row.netting_set, row.measure, self._label, unit=unit, on_value=on_value)
            )
        errors = monte_carlo_error(result)
        line = Line(row, errors.baseline * unit, errors.value * unit, pricer.cautions(row, result))
        if self._verify == "all":
            line.verdict = check(claim_of(result, unit))
        section = self._sections[-1]
        section.lines.append(line)
        if section.headline is line:
            self._open = (pricer, result)

    @property
    def sections(self) -> list[Section]:
        self._close()
        return self._sections

    @progress.step("figures for the report")
    def _close(self) -> None:
        if self._open is None:
            return
        (pricer, result), section, self._open = self._open, self._sections[-1], None
        if self._verify == "largest":
            section.headline.verdict = check(claim_of(result, section.unit))
        if not section.headline.has("pd_not_unique"):
            _judge_defaults(section, result, pricer.cube.times)
        section.cautions += [
            _sentence(it.text)
            for it in section.headline.cautions
            if it.kind == "implausible_exposure"
        ]
        _judge_exposure(section, result, pricer.cube.times)
        if self._details and result.radius:
            section.calibrated = _calibrated_range(pricer)
            _describe(section, pricer, result)
            # The models need the curves' own default law, and the balls a fast dual.
            fits = result.measure == "cva" and pricer.reference.law is not None
            if self._ladder and fits and has_dual(replace(result.problem, keep=(LAW, VARIANCE))):
                section.ladder = priced_ladder(pricer, result.radius)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _calibrated_range(pricer: Pricer) -> tuple[float, float] | None:
    cost, matching, _ = pricer.calibration
    if cost and not matching:
        with contextlib.suppress(CalibrationError):
            matching = pricer.matching(cost)
    return (matching.cost / 2, matching.cost) if matching else None


def _judge_defaults(section: Section, result: RobustResult, times: Floats) -> None:
    market, worst = (
        each.default_curve.cumsum() for each in (result.problem, result.near_worst_case())
    )
    if implausible_defaults(market, worst):
        at = int(np.abs(worst - market).argmax())
        section.cautions.append(
            f"The worst case's defaults are implausible: within {times[at]:.3g} years their "
            f"probability is {worst[at]:.1%}, where the market gives {market[at]:.1%}."
        )


def _judge_exposure(section: Section, result: RobustResult, times: Floats) -> None:
    unit, problem = section.unit, result.problem
    own = exposure_profiles(
        problem.path_amounts(),
        times,
        weights=problem.scenarios.path_weights,
        accrued=problem.measure.is_funding,
    )
    moved = exposure_profiles(result.near_worst_case(), times)
    for side, market, worst in zip(("positive", "negative"), own, moved, strict=True):
        if market.ee.any() or worst.ee.any() or (side == "negative" and not section.exposures):
            section.exposures |= {f"{side}, market": market, f"{side}, worst case": worst}
        if implausible_exposure(market.ee, worst.ee):
            before, after = (np.abs(each.ee).max() * unit for each in (market, worst))
            section.cautions.append(
                f"The worst case's {side} exposure is implausible: its expected value peaks at "
                f"{after:,.{section.decimals}f}, against "
                f"{before:,.{section.decimals}f} in the model."
            )


def _describe(section: Section, pricer: Pricer, result: RobustResult) -> None:
    times, unit, profiles = pricer.cube.times, section.unit, list(section.exposures.values())
    parts = attribute_add_on(result)
    section.parts = {name.replace("_", " "): total * unit for name, total in parts.totals.items()}
    errors = {it.row.radius: it.value_error for it in section.lines if not it.row.warning}
    priced = list(errors)
    sweep = pricer.sweep(_sweep_radii(priced, section.calibrated, result))
    section.figures = {
        "radius": plots.plot_value_against_radius(
            sweep, calibrated=section.calibrated, marked=priced, errors=errors, unit=unit
        ),
        "attribution": plots.plot_attribution(parts, times, unit=unit),
        "default-curve": plots.plot_default_curves(result, times),
        "worst-exposure": plots.plot_exposure(profiles[::2], profiles[1::2], unit=unit),
        "default-times": plots.plot_default_times(result, times),
        "worst-paths": plots.plot_worst_case_paths(result, times, unit=unit),
    }
    if not result.problem.measure.is_funding:
        market = market_given_default(result.problem)
        worst = worst_given_default(result.near_worst_case())
        section.figures["given-default"] = plot_given_default(market, worst, times, unit)


def _sweep_radii(
    priced: list[float], calibrated: tuple[float, float] | None, result: RobustResult
) -> list[float]:
    points = 30 if result.method == "dual" and not result.problem.keep else 5
    least, top = min(filter(None, priced)), max(*priced, *(calibrated or [0.0]))
    radii = top * np.linspace(0, 1, points) ** 2
    if least < top / 30:
        radii = np.geomspace(least / 30, top, points)
    return sorted({0.0, *priced, *radii.tolist()})
