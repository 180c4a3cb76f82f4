"""The dual against one pass over the cube, and beside what a user would pick instead.

python benchmarks/dual.py [PART ...] [--ore FOLDER]   FOLDER holds netcube.csv.gz and curves.csv
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from alternatives import with_cone, with_rsome, with_scipy
from harness import (
    MEASURES,
    from_curves,
    peak_bytes,
    random_walks,
    report,
    sampled,
    seconds,
    setting,
)

from dro_xva import (
    Mahalanobis,
    Squared,
    TransportCost,
    calibrate_scale,
    read_cubes,
    robust_sweep,
    robust_xva,
)
from formulations.arrays import Floats
from formulations.model.measures import NAMED
from formulations.model.problem import Reference
from formulations.model.scenarios import Scenarios


def solver(scenarios: Scenarios, measure: str) -> partial[object]:
    return partial(robust_xva, scenarios, measure, *setting(scenarios, measure))


def one_pass(name: str, values: Floats, measures: tuple[str, ...] = MEASURES) -> None:
    for measure in measures:
        ratio = seconds(solver(sampled(values, measure), measure), 5) / seconds(values.sum, 5)
        report(f"{measure}, {name}: time / amounts.sum()", ratio, 8 if measure[0] == "f" else 3)


def walks(folder: Path) -> None:
    one_pass("1,000,000 × 120 walks", random_walks(1_000_000, 120))


def other_cubes(folder: Path) -> None:
    values = random_walks(1_000_000, 120)
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch, "cube.npy"), values.astype(np.float32))
        mapped = np.load(Path(scratch, "cube.npy"), mmap_mode="r")
        one_pass("float32, mapped", mapped, ("bcva", "fva"))
        report(
            "  extra memory / cube",
            peak_bytes(solver(sampled(mapped, "bcva"), "bcva")) / mapped.nbytes,
            0.25,
        )
    one_pass("ties and zeros", np.round(values) * (np.arange(120) < 100))
    real = next(iter(read_cubes(folder / "netcube.csv.gz").values())).values
    rng = np.random.default_rng(0)
    one_pass("a real cube, resampled", real[rng.integers(0, len(real), 1_000_000)] / real.std())


def extras(folder: Path) -> None:
    values = random_walks(1_000_000, 120)
    for measure in MEASURES:
        solve = solver(scenarios := sampled(values, measure), measure)
        (radius, cost), once = solve.args[2:], seconds(solve)
        sweep = partial(robust_sweep, scenarios, measure, radius * np.linspace(0.02, 2, 100), cost)
        weighted = partial(
            robust_xva,
            scenarios,
            measure,
            radius,
            replace(cost, shift=Squared(np.linspace(0.5, 2, 120))),
        )
        report(f"{measure}: 100 radii / one", seconds(sweep, 1) / once, 10)
        results = iter([solve() for _ in range(4)])  # each builds its plan only once
        building = seconds(lambda results=results: next(results).worst_case)
        report("  the worst case / a solve", building / once, 1)
        report("  weighted squares / the paper's cost", seconds(weighted) / once, 2)
        report("  extra memory / cube", peak_bytes(solve) / values.nbytes, 0.25)


def integrated(folder: Path) -> None:
    values = random_walks(100_000, 120)
    for measure in MEASURES:
        exact, drawn = (
            solver(from_curves(values, measure, how), measure) for how in ("integrated", "sampled")
        )
        report(
            f"{measure}, 100,000 × 120: integrated / sampled", seconds(exact) / seconds(drawn), 20
        )


def mahalanobis(folder: Path) -> None:
    values = random_walks(100_000, 120)
    for defaults in ("sampled", "integrated"):
        for measure in ("bcva", "cva", "fva", "fca"):
            paper = solver(scenarios := from_curves(values, measure, defaults), measure)
            shift = Mahalanobis.from_sample(Reference(scenarios, NAMED[measure]).path_amounts())
            scale, (radius, cost) = calibrate_scale(scenarios, measure, shift=shift), paper.args[2:]
            own = (radius / cost.scale * scale, TransportCost(scale, shift))
            ratio = seconds(partial(robust_xva, scenarios, measure, *own, method="dual"), 5)
            name = f"{measure}, {defaults}, 100,000 × 120: Mahalanobis / the paper's"
            report(name, ratio / seconds(paper, 5))


def growth(folder: Path) -> None:
    for defaults in ("sampled", "integrated"):
        for measure in MEASURES:
            shapes = ((40_000, 60), (400_000, 60), (40_000, 600))
            base, *larger = (
                solver(from_curves(random_walks(*shape), measure, defaults), measure)
                for shape in shapes
            )
            for name, use in (("time", seconds), ("memory", peak_bytes)):
                ratio = max(map(use, larger)) / use(base)
                report(f"{measure}, {defaults}, 10 × the paths or the dates: {name}", ratio, 12)


def process(folder: Path) -> None:
    def run(*arguments: object, **environment: str) -> None:
        subprocess.run(
            [sys.executable, *map(str, arguments)],
            check=True,
            capture_output=True,
            env=os.environ | environment,
        )

    price = (
        "-m",
        "dro_xva",
        "price",
        folder / "netcube.csv.gz",
        "--curves",
        folder / "curves.csv",
        "--unit",
        1e6,
    )
    for measure, radius in (("bcva", "0.01"), ("fva", "0.001"), ("bcva", "70%")):
        command = partial(run, *price, "--measure", measure, "--radius", radius)
        ratio = seconds(command, 5) / seconds(partial(run, "-c", "import numba, polars"), 5)
        report(f"price, {measure} at {radius}: process / importing numba and polars", ratio, 3)
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        run(*price, "--radius", "0.01", NUMBA_CACHE_DIR=cache)
        report(
            "price, all six measures, first run with its compiling: seconds",
            time.perf_counter() - start,
        )


def alternatives(folder: Path) -> None:
    rivals = [
        ("scipy", with_scipy, (200_000, 120)),
        ("Clarabel", with_cone, (300, 20)),
        ("RSOME", with_rsome, (20, 6)),
    ]
    if not find_spec("rsome"):
        print('RSOME is left out: pip install ".[benchmark]"')
        rivals.pop()
    for place, (_, _, shape) in enumerate(rivals):
        for measure in ("cva", "fva"):
            solve = solver(sampled(random_walks(*shape), measure), measure)
            value, own = solve().value, seconds(solve)
            for name, rival, _ in rivals[: place + 1]:
                start = time.perf_counter()
                error = abs(rival(*solve.args) / value - 1)
                ratio = (time.perf_counter() - start) / own
                report(
                    f"{measure}, {shape[0]:,} × {shape[1]}: {name} / dual (equal to {error:.0e})",
                    ratio,
                )
                assert error < 1e-5


def main() -> None:
    parts = {
        part.__name__: part
        for part in (
            walks,
            other_cubes,
            extras,
            integrated,
            mahalanobis,
            growth,
            process,
            alternatives,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--ore", type=Path, help="the example cube by default")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        runpy.run_path(str(Path(__file__).parents[1] / "examples/make_cube.py"))["main"](
            Path(scratch)
        )
        for name in asked.parts or parts:
            parts[name](asked.ore or Path(scratch))


if __name__ == "__main__":
    main()
