"""Seeded problems, and timing and memory as ratios within one run."""

import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dro_xva import (
    CreditScenarios,
    Curves,
    FundingScenarios,
    TransportCost,
    build_scenarios,
    calibrate_scale,
)
from formulations.arrays import Floats

Scenarios = CreditScenarios | FundingScenarios  # release 0.1.0 imports this file too

CREDIT = ("bcva", "cva", "dva")
MEASURES = (*CREDIT, "fva", "fca", "fba")
THIS_TREE = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "ed2d1c4"  # 0.1.0


def random_walks(paths: int, dates: int, seed: int = 0) -> Floats:
    """Walks with a variance of 1 on the last date."""
    values = np.random.default_rng(seed).standard_normal((paths, dates))
    np.cumsum(values, axis=1, out=values)
    values /= np.sqrt(dates)
    return values


def sampled(values: Floats, measure: str) -> Scenarios:
    """Each party defaults with probability 20%, on a uniform date."""
    paths, dates = values.shape
    rng = np.random.default_rng(1)
    defaults = rng.integers(1, dates + 1, (2, paths)) * (rng.random((2, paths)) < 0.2)
    if measure in CREDIT:
        return CreditScenarios(values, *defaults)
    return FundingScenarios(values, np.where(defaults > 0, defaults - 1, dates).min(axis=0))


def from_curves(values: Floats, measure: str, defaults: str = "integrated") -> Scenarios:
    times = np.linspace(0, 10, values.shape[1] + 1)[1:]
    curves = Curves.flat(
        times,
        counterparty_spread=0.015,
        firm_spread=0.01,
        borrowing_spread=0.01,
        lending_spread=0.005,
    )
    return build_scenarios(values, times, curves, measure, defaults=defaults)


def setting(scenarios: Scenarios, measure: str) -> tuple[float, TransportCost]:
    """The calibrated scale, and a radius at which defaults move but not all of them do."""
    scale = calibrate_scale(scenarios, measure)
    return scale * {"dva": 0.05, "fva": 5, "fca": 5, "fba": 5}.get(measure, 0.5), TransportCost(
        scale
    )


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of some runs, after one to warm up."""
    work()
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


@contextmanager
def first_release() -> Iterator[Path]:
    """The tree of release 0.1.0, from git's history. Its first run compiles its kernels."""
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=THIS_TREE)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-f", "-"], input=archive, cwd=folder, check=True)
        yield Path(folder)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most that Python and numpy hold at once during `work`, above what they held before."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(name: str, ratio: float, target: float | None = None, *, least: bool = False) -> None:
    verdict = ""
    if target is not None:
        met = ratio >= target if least else ratio <= target
        verdict = f"at {'least' if least else 'most'} {target:g}: {'met' if met else 'MISSED'}"
    print(f"{name:<66}{ratio:>9.2f}  {verdict}", flush=True)
