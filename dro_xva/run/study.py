"""The paper's study of one market file: simulate it, price it twice, and compare."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dro_xva.calibration.matching import calibrate_radius
from dro_xva.calibration.scale import calibrate_scale
from dro_xva.explain.exposure import Exposure, exposure_profiles
from dro_xva.explain.sampling import MonteCarloError, monte_carlo_error
from dro_xva.market import PAPER_FOLDER, Market, Simulation
from dro_xva.market.quotes import StudyTerms
from dro_xva.run.loading import NettingSet
from dro_xva.run.pricing import Listener, Pricer, price_netting_set
from dro_xva.run.settings import DEFAULT_SWEEP, Percent, Settings
from dro_xva.run.study_errors import batch_errors
from dro_xva.stored.rows import MatchingCost, PricedSet, Row
from formulations import progress
from formulations.arrays import Integers
from formulations.errors import CalibrationError, InputError
from formulations.model.measures import measure_named
from formulations.model.result import RobustResult
from formulations.room import require_memory

PRINTED, CALIBRATED = "printed", "calibrated"
PAPER_STUDIES: tuple[Path, ...] = tuple(
    PAPER_FOLDER / f"{measure}_{grade}.toml"
    for measure in ("bcva", "fva")
    for grade in ("investment_grade", "high_yield")
)


@dataclass(frozen=True)
class Comparison:
    """One of the paper's figures beside ours, in units."""

    figure: str
    paper: float
    ours: float
    note: str
    error: float | None  # the Monte Carlo standard error of ours

    @property
    def error_text(self) -> str:
        return "unknown" if self.error is None else f"{self.error:.2g}"


@dataclass(frozen=True, eq=False)
class Study:
    """`priced` lists each run with its setting: the file's scale and radii, or calibrated ones.

    `errors` has the Monte Carlo errors of each run's rows, in currency.
    """

    simulation: Simulation
    priced: Sequence[tuple[str, PricedSet]]
    exposures: dict[str, Exposure]
    comparison: Sequence[Comparison]
    errors: Sequence[Sequence[MonteCarloError]]
    exposure_errors: dict[str, dict[str, float | None]]

    @property
    def name(self) -> str:
        return self.simulation.market.name

    @property
    def summary(self) -> str:
        return self.simulation.summary


def planned_runs(simulation: Simulation, settings: Settings) -> Iterator[tuple[str, Settings]]:
    """Settings of one measure each, since funding has a cube of its own."""
    terms, possible = simulation.market.study, simulation.curves.measures
    for measure in [terms.measure] if terms else _fullest(simulation.market, possible):
        if measure not in possible:
            missing = " and ".join(simulation.curves.missing_for(measure))
            raise InputError(f"{measure} needs {missing}, which {simulation.market.name} lacks")
        if terms and terms.scale:
            yield (
                PRINTED,
                replace(settings, measures=(measure,), scale=terms.scale, radii=terms.radii),
            )
        yield CALIBRATED, replace(settings, measures=(measure,), radii=DEFAULT_SWEEP)


def _fullest(market: Market, possible: Sequence[str]) -> list[str]:
    credit = [name for name in ("bcva", "cva", "dva") if name in possible][:1]
    if not (chosen := credit + ["fva"] * ("fva" in possible)):
        raise InputError(f"{market.name} has no counterparty, firm or funding quotes to price with")
    return chosen


def run_study(
    simulation: Simulation,
    settings: Settings,
    listener_for: Callable[[str], Listener] | None = None,
) -> Study:
    priced: list[tuple[str, PricedSet]] = []
    errors: list[list[MonteCarloError]] = []
    runs = list(planned_runs(simulation, settings))
    paths = len(simulation.cube.values)
    # Its exposures take three copies of the cube.
    require_memory(
        3 * simulation.cube.values.nbytes, f"a study of {paths:,} paths", "lower --paths"
    )

    def note_error(pricer: Pricer, row: Row, result: RobustResult) -> None:
        found = (error * settings.unit for error in monte_carlo_error(result))
        errors[-1].append(MonteCarloError(*found))

    for setting, run in progress.each(runs, lambda it: it[0]):
        errors.append([])
        listeners = [note_error, *([listener_for(setting)] if listener_for else [])]
        netting_set = NettingSet(simulation.cube_for(run.measures[0]), simulation.curves)
        priced.append((setting, price_netting_set(netting_set, run, listeners=listeners)))

    exposures = _exposures(simulation, np.arange(paths))
    spreads = batch_errors(
        lambda some: {
            (name, key): figure
            for name, profile in _exposures(simulation, some).items()
            for key, figure in profile.figures.items()
        },
        paths,
    )
    exposure_errors = {
        name: {key: spreads[name, key] for key in it.figures} for name, it in exposures.items()
    }
    study = Study(simulation, priced, exposures, (), errors, exposure_errors)
    terms = simulation.market.study
    if terms and terms.published:
        calibrated = Pricer(netting_set, runs[-1][1], terms.measure)
        return replace(study, comparison=list(_compare(study, terms, calibrated)))
    return study


def _exposures(simulation: Simulation, paths: Integers) -> dict[str, Exposure]:
    times, values = simulation.cube.times, simulation.cube.values[paths]
    profiles = {"value": exposure_profiles(values / simulation.discount_factors[paths], times)}
    if simulation.market.funding:
        funding = simulation.scenarios("fva").take_paths(paths)
        profiles["funding"] = exposure_profiles(funding, times)
    return {
        f"{side} {kind}": profile
        for kind, pair in profiles.items()
        for side, profile in zip(("positive", "negative"), pair, strict=True)
    }


def _compare(study: Study, terms: StudyTerms, pricer: Pricer) -> Iterator[Comparison]:
    rows, calibrated = study.priced[0][1].rows, study.priced[-1][1].rows
    errors, unit = study.errors[0], pricer.settings.unit
    scenarios = study.simulation.scenarios(terms.measure, unit=unit)
    pfe, side, key = "peak PFE, undiscounted", "positive value", "peak_pfe"
    if measure_named(terms.measure).is_funding:
        pfe, side, key = "integrated FCA PFE", "positive funding", "integrated_pfe"
    in_currency = {
        "baseline": ("baseline", rows[0].baseline, errors[0].baseline),
        "low": ("worst case, least radius", rows[0].value, errors[0].value),
        "high": ("worst case, greatest radius", rows[-1].value, errors[-1].value),
        "pfe": (pfe, study.exposures[side].figures[key], study.exposure_errors[side][key]),
    }
    spreads = _calibration_errors(pricer, calibrated[-1].matching)
    matching = calibrated[DEFAULT_SWEEP.index(Percent(100))].radius
    ours = {
        key: (name, figure / unit, error and error / unit)
        for key, (name, figure, error) in in_currency.items()
    } | {
        "scale": ("scale S3", calibrate_scale(scenarios, terms.measure, "paper"), spreads["scale"]),
        "radius": ("matching cost", matching, spreads["radius"]),
    }
    for key, paper in terms.published.items():
        if key not in ours:
            raise InputError(f"study.published.{key} is unknown; known: {', '.join(ours)}")
        name, figure, error = ours[key]
        yield Comparison(name, paper, figure, terms.notes.get(key, "Unexplained."), error)


@progress.step("the errors of the calibration")
def _calibration_errors(pricer: Pricer, matching: MatchingCost | None) -> dict[str, float | None]:
    sampled = pricer.scenarios(pricer.cube, "sampled")
    cost = replace(pricer, settings=replace(pricer.settings, radii=())).calibration.cost

    def figures(paths: Integers) -> dict[str, float]:
        some, found = sampled.take_paths(paths), {"scale": math.nan, "radius": math.nan}
        with contextlib.suppress(CalibrationError):
            found["scale"] = calibrate_scale(some, pricer.measure, "paper")
            if cost:
                found["radius"] = calibrate_radius(some, pricer.measure, cost).radius
        return found

    # A matching takes no more paths than its cap.
    matched = 2 * matching.paths if matching else sampled.n_paths
    errors = batch_errors(figures, sampled.n_paths)
    if errors["radius"]:
        errors["radius"] *= math.sqrt(sampled.n_paths / matched)
    return errors
