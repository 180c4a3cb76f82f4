"""The paper's study of one market file: simulate it, price it twice, and compare."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from dro_xva.calibration.scale import calibrate_scale
from dro_xva.explain.exposure import Exposure, exposure_profiles
from dro_xva.market import PAPER_FOLDER, Market, Simulation
from dro_xva.market.quotes import StudyTerms
from dro_xva.run.loading import NettingSet
from dro_xva.run.pricing import Listener, price_netting_set
from dro_xva.run.settings import DEFAULT_SWEEP, Percent, Settings
from dro_xva.stored.rows import PricedSet
from formulations.errors import InputError
from formulations.model.measures import measure_named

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


@dataclass(frozen=True, eq=False)
class Study:
    """`priced` lists each run with its setting: the file's scale and radii, or calibrated ones."""

    simulation: Simulation
    priced: Sequence[tuple[str, PricedSet]]
    exposures: dict[str, Exposure]
    comparison: Sequence[Comparison]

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
    priced = []
    for setting, run in list(planned_runs(simulation, settings)):
        listeners = [listener_for(setting)] if listener_for else []
        netting_set = NettingSet(simulation.cube_for(run.measures[0]), simulation.curves)
        priced.append((setting, price_netting_set(netting_set, run, listeners=listeners)))
    times = simulation.cube.times
    profiles = {
        "value": exposure_profiles(simulation.cube.values / simulation.discount_factors, times)
    }
    if simulation.market.funding:
        profiles["funding"] = exposure_profiles(simulation.scenarios("fva"), times)
    exposures = {
        f"{side} {kind}": profile
        for kind, pair in profiles.items()
        for side, profile in zip(("positive", "negative"), pair, strict=True)
    }
    study = Study(simulation, priced, exposures, ())
    terms = simulation.market.study
    if terms and terms.published:
        return replace(study, comparison=list(_compare(study, terms, settings.unit)))
    return study


def _compare(study: Study, terms: StudyTerms, unit: float) -> Iterator[Comparison]:
    rows, calibrated = study.priced[0][1].rows, study.priced[-1][1].rows
    scenarios = study.simulation.scenarios(terms.measure, unit=unit)
    pfe = ("peak PFE, undiscounted", study.exposures["positive value"].peak_pfe / unit)
    if measure_named(terms.measure).is_funding:
        pfe = ("integrated FCA PFE", study.exposures["positive funding"].integrated_pfe / unit)
    ours = {
        "baseline": ("baseline", rows[0].baseline / unit),
        "low": ("worst case, least radius", rows[0].value / unit),
        "high": ("worst case, greatest radius", rows[-1].value / unit),
        "pfe": pfe,
        "scale": ("scale S3", calibrate_scale(scenarios, terms.measure, "paper")),
        "radius": ("matching cost", calibrated[DEFAULT_SWEEP.index(Percent(100))].radius),
    }
    for key, paper in terms.published.items():
        if key not in ours:
            raise InputError(f"study.published.{key} is unknown; known: {', '.join(ours)}")
        name, figure = ours[key]
        yield Comparison(name, paper, figure, terms.notes.get(key, "Unexplained."))
