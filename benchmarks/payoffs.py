"""The general dual: a user's payoff, `xva`, and ten CDS bands. It takes about two minutes.

python benchmarks/payoffs.py [PART ...] [--ore FOLDER]   FOLDER holds netcube.csv.gz
"""

import argparse
import runpy
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import (
    THIS_TREE,
    from_curves,
    peak_bytes,
    random_walks,
    report,
    sampled,
    seconds,
    setting,
)

from dro_xva import Expectation, Payoff, PiecewiseLinear, read_cubes, robust_xva
from formulations.arrays import Floats

PATHS, DATES = 1_000_000, 120
CAPPED = Payoff(0.6 * PiecewiseLinear.positive_part().capped_at(1), party="counterparty")


def cds_bands() -> list[Expectation]:
    """For one to ten years, five basis points on each side of the curve's 150."""
    times, bands = np.linspace(0, 10, DATES + 1)[1:], []
    for years in range(1, 11):
        covered = 1.0 * (times <= years + 1e-9)
        protection = Payoff(PiecewiseLinear.constant(0.6 * covered))
        annuity = Payoff(while_alive=PiecewiseLinear.constant(covered * 10 / DATES))
        bands += [
            Expectation(protection - 0.0145 * annuity, low=0),
            Expectation(protection - 0.0155 * annuity, high=0),
        ]
    return bands


def within_bands(paths: int) -> partial[object]:
    scenarios = from_curves(random_walks(paths, DATES), "cva")
    return partial(robust_xva, scenarios, "cva", *setting(scenarios, "cva"), keep=cds_bands())


def solver(values: Floats, name: str) -> partial[object]:
    if name == "xva":
        scenarios, measure = from_curves(values, "xva", "sampled"), "xva"
    else:
        scenarios, measure = sampled(values, "cva"), CAPPED
    return partial(robust_xva, scenarios, measure, *setting(scenarios, measure))


def cpu_seconds(work: Callable[[], object]) -> float:
    """Over all threads. Unlike the time, it does not grow when other work takes a core."""
    return min(timeit.repeat(work, timer=time.process_time, repeat=3, number=1))


def against_a_sum(values: Floats, cube: str) -> None:
    for name in ("capped CVA", "xva"):
        small, large = solver(values[: PATHS // 10], name), solver(values, name)
        taken, shape = seconds(large, 5), f"{PATHS:,} × {values.shape[1]}"
        report(f"{name}, {cube}, {shape}: time / one sum", taken / seconds(values.sum, 5), 20)
        report("  CPU time / that of one sum", cpu_seconds(large) / cpu_seconds(values.sum))
        report("  over a tenth of the paths: time", taken / seconds(small, 5), 12)
        report("  over a tenth of the paths: memory", peak_bytes(large) / peak_bytes(small), 12)


def walks(folder: Path) -> None:
    against_a_sum(random_walks(PATHS, DATES), "walks")


def real_cube(folder: Path) -> None:
    real = next(iter(read_cubes(folder / "netcube.csv.gz").values())).values
    rows = np.random.default_rng(0).integers(0, len(real), PATHS)
    against_a_sum((real / real.std())[rows], "a real cube")


def general_kernel(folder: Path) -> None:
    values = random_walks(PATHS // 10, DATES)
    one_sum, scenarios = seconds(values.sum), from_curves(values, "xva")
    solve = partial(robust_xva, scenarios, "xva", *setting(scenarios, "xva"), keep="dependence")
    report("xva, the dependence kept, 100,000 × 120: time / one sum", seconds(solve) / one_sum)
    solve = solver(values, "xva")
    results = iter([solve() for _ in range(2)])  # each builds its plan only once
    building = seconds(lambda: next(results).worst_case, 1)
    report("xva, sampled, 100,000 × 120: the worst case / one sum", building / one_sum)


def bands(folder: Path) -> None:
    small, large = within_bands(1000), within_bands(10_000)
    report("ten CDS bands, 10,000 × 120: the gap / 1e-5", large().gap / 1e-5, 1)
    taken = seconds(large, 1)
    report("  seconds", taken)
    report("  over a tenth of the paths: time", taken / seconds(small, 1), 12)
    report("  over a tenth of the paths: memory", peak_bytes(large) / peak_bytes(small), 12)


def main() -> None:
    parts = {part.__name__: part for part in (walks, real_cube, general_kernel, bands)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--ore", type=Path, help="the example cube by default")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        runpy.run_path(str(THIS_TREE / "examples/make_cube.py"))["main"](Path(scratch))
        for name in asked.parts or parts:
            parts[name](asked.ore or Path(scratch))


if __name__ == "__main__":
    main()
