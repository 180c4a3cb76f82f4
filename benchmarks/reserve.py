"""The reserve for CVA beside one pass over the cube, and for a book beside `book`.

python benchmarks/reserve.py [one] [book] [--sets N] [--ore FOLDER]   FOLDER holds netcube.csv.gz
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from files import GRID, TODAY
from harness import THIS_TREE, peak_bytes, random_walks, report, seconds

from dro_xva import Cube, Curves, model_reserve, read_cubes
from dro_xva.files.formats.netcube import rows_of

#: From a number of paths and a seed.
Cubes = Callable[[int, int], Cube]

TIMES = np.linspace(0, 10, 121)[1:]
SPREAD = 0.015
BOOK = "book --unit 1e6 --radius 0.01"
# A child starts with the peak memory of its parent, so a small process stands between.
USAGE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)"""


def walks(paths: int, seed: int) -> Cube:
    return Cube("", 1e6 * random_walks(paths, len(GRID.times), seed), GRID.dates, TODAY, GRID.times)


def resampled(real: list[Cube], paths: int, seed: int) -> Cube:
    """Each netting set in turn, with its paths drawn again."""
    cube = real[seed % len(real)]
    drawn = np.random.default_rng(seed).integers(0, len(cube.values), paths)
    return replace(cube, values=cube.values[drawn])


def one(name: str, values: np.ndarray, times: np.ndarray) -> None:
    curves = Curves.flat(times, counterparty_spread=SPREAD)
    whole, tenth = (partial(model_reserve, it, times, curves) for it in (values, values[:10_000]))
    taken, memory = seconds(whole, 2), peak_bytes(whole)
    report(f"model_reserve, cva, {name}, {len(values):,} × {len(times)}: seconds", taken)
    report("  time / one sum", taken / seconds(values.sum, 10), 1000)
    report("  extra memory / the cube", memory / values.nbytes, 4)
    report("  over a tenth of the paths: time", taken / seconds(tenth), 12)
    report("  over a tenth of the paths: memory", memory / peak_bytes(tenth), 12)


def write_book(path: Path, cubes: Cubes, sets: int, paths: int) -> None:
    with path.open("wb") as file:
        for number in range(sets):
            cube = cubes(paths, number)
            cube = replace(cube, netting_set=f"SET_{number}", values=cube.values.round(4))
            pl.concat(rows_of(cube)).write_csv(file, include_header=not number)


def usage(command: str, cube: Path) -> np.ndarray:
    """CPU seconds, workers' included, and the peak memory of the largest process."""
    out = cube.with_suffix("")
    flags = f"--measure cva --counterparty-spread {SPREAD} --out".split()
    run = [sys.executable, "-m", "dro_xva", *command.split(), cube, *flags, out]
    env = os.environ | {"PYTHONPATH": str(THIS_TREE)}
    used = subprocess.check_output([sys.executable, "-c", USAGE, *run], env=env)
    shutil.rmtree(out)
    return np.array(used.split(), dtype=float)


def book(name: str, cubes: Cubes, sets: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "cube.csv")
        write_book(file, cubes, 2, 100)  # this only warms the compiled code
        usage(BOOK, file), usage("reserve", file)
        write_book(file, cubes, sets, 100)
        tenth = usage("reserve", file)
        write_book(file, cubes, sets, 1000)
        priced, reserved = usage(BOOK, file), usage("reserve", file)
    report(f"reserve, cva, {name}, {sets:,} netting sets of 1,000 paths: CPU seconds", reserved[0])
    report("  time / book for one radius", reserved[0] / priced[0], 2)
    for what, growth in zip(("time", "memory"), reserved / tenth, strict=True):
        report(f"  over a tenth of the paths: {what}", growth, 12)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of one and book; both by default")
    parser.add_argument("--sets", type=int, default=1000, help="1,000 need about 10 GB of disk")
    parser.add_argument("--ore", type=Path, help="also on this real cube, resampled")
    asked = parser.parse_args()
    if unknown := set(parts := asked.parts or ["one", "book"]) - {"one", "book"}:
        parser.error(f"choose from one and book, not {sorted(unknown)}")
    real = list(read_cubes(asked.ore / "netcube.csv.gz").values()) if asked.ore else []
    if "one" in parts:
        one("walks", random_walks(100_000, len(TIMES)), TIMES)
        if real:
            cube = resampled(real, 100_000, 0)
            one("a real cube", cube.values, cube.times)
    if "book" in parts:
        book("walks", walks, asked.sets)
        if real:
            book("a real cube", partial(resampled, real), asked.sets)


if __name__ == "__main__":
    main()
