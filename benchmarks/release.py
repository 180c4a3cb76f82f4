"""The default law and the ladder beside release 0.1.0, warm. The release takes about ten minutes.

python benchmarks/release.py [law] [ladder] [--ore FOLDER]   FOLDER holds netcube.csv.gz, curves.csv
"""

import argparse
import json
import os
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import THIS_TREE, first_release, from_curves, random_walks, report, setting

from dro_xva import read_cubes, robust_xva

KEEPS = {"default_law": 15, "default_law,exposure_variance": 5}  # and how many times as fast


def law(folder: str, measure: str, keep: str) -> Callable[[], list[float]]:
    values = random_walks(4000, 120)
    if folder:
        values = next(iter(read_cubes(Path(folder, "netcube.csv.gz")).values())).values
        values = values[np.random.default_rng(0).integers(0, len(values), 4000)]

    def solver(cube: np.ndarray) -> Callable[[], list[float]]:
        book = from_curves(cube, measure)
        given = setting(book, measure)
        return lambda: [robust_xva(book, measure, *given, keep=keep.split(",")).value]

    solver(random_walks(30, 6))()
    return solver(values)


def ladder(folder: str) -> Callable[[], list[float]]:
    from typer.testing import CliRunner

    from dro_xva.cli import app

    def run(*arguments: object) -> list[float]:
        output = CliRunner().invoke(app, ["ladder", "--json", *map(str, arguments)]).stdout
        return [rung["value"] for rung in json.loads(output)["results"]]

    given = [f"{folder}/netcube.csv.gz", "--curves", f"{folder}/curves.csv"]
    run(*given)
    return lambda: run(*given)


def timed(part: str, *arguments: str) -> None:
    """This runs in a process of its own, on either tree."""
    work = {"law": law, "ladder": ladder}[part](*arguments)
    clock, used = time.perf_counter(), time.process_time()
    values = work()
    print(json.dumps([time.perf_counter() - clock, time.process_time() - used, values]))


def compare(name: str, target: float, release: Path, *arguments: str) -> None:
    script = "import sys, release; release.timed(*sys.argv[1:])"
    old, new = (
        json.loads(
            subprocess.check_output(
                [sys.executable, "-c", script, *arguments],
                cwd=tree,
                env=os.environ | {"PYTHONPATH": f"{tree}{os.pathsep}{THIS_TREE / 'benchmarks'}"},
            )
        )
        for tree in (release, THIS_TREE)
    )
    report(f"{name}: seconds", new[0])
    report("  release 0.1.0's time / this", old[0] / new[0], target, least=True)
    report("  the same in CPU time", old[1] / new[1])
    changes = np.abs(np.subtract(new[2], old[2])) / np.where(old[2], np.abs(old[2]), 1)
    report("  largest change of a value, in millionths", 1e6 * changes.max(), 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of law and ladder; both by default")
    parser.add_argument("--ore", type=Path, help="the example cube by default")
    asked = parser.parse_args()
    if unknown := set(parts := asked.parts or ["law", "ladder"]) - {"law", "ladder"}:
        parser.error(f"choose from law and ladder, not {sorted(unknown)}")
    with tempfile.TemporaryDirectory() as scratch, first_release() as release:
        runpy.run_path(str(THIS_TREE / "examples/make_cube.py"))["main"](Path(scratch))
        folder = str(asked.ore.resolve() if asked.ore else scratch)
        if "ladder" in parts:
            compare("ladder", 10, release, "ladder", folder)
        for measure in ("cva", "bcva") if "law" in parts else ():
            for keep, target in KEEPS.items():
                for kind, cube in (("walks", ""), ("real", folder)):
                    name = f"{measure}, {keep}, {kind}"
                    compare(name, target, release, "law", cube, measure, keep)


if __name__ == "__main__":
    main()
