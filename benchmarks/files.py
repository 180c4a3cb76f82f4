"""Reading a large net cube, and pricing a book ten times as large. It takes several minutes."""

import datetime
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
import psutil
from harness import random_walks, report, seconds

from dro_xva import Cube, read_cubes
from dro_xva.files.formats.netcube import rows_of
from dro_xva.inputs.dates import date_grid

TODAY = datetime.date(2026, 1, 1)
GRID = date_grid([TODAY + datetime.timedelta(days=91 * k) for k in range(1, 81)], TODAY)


def write_book(path: Path, netting_sets: int) -> None:
    with path.open("wb") as file:
        for number in range(netting_sets):
            values = (1e6 * random_walks(1000, 80, number)).round(4)
            cube = Cube(f"SET_{number}", values, GRID.dates, TODAY, GRID.times)
            pl.concat(rows_of(cube)).write_csv(file, include_header=not number)


def run_book(cube: Path) -> tuple[float, int]:
    """Seconds, and the most memory that the run and its workers held together."""
    options = "--counterparty-spread 0.015 --unit 1e6 --radius 0.01 --out"
    command = [
        sys.executable,
        "-m",
        "dro_xva",
        "book",
        cube,
        *options.split(),
        cube.with_suffix(""),
    ]
    start, peak = time.perf_counter(), 0
    run = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while run.poll() is None:
        try:
            peak = max(peak, sum(each.memory_info().rss for each in (run, *run.children())))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.05)
    assert run.returncode == 0
    return time.perf_counter() - start, peak


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "cube.csv")
        write_book(cube, 125)
        ratio = seconds(lambda: read_cubes(cube)) / seconds(lambda: pl.read_csv(cube))
        report("10 million rows: read_cubes / polars.read_csv", ratio, 2)
        if "--reading" in sys.argv:
            return
        runs = []
        for size in (2, 100, 1000):  # the first only warms the compiled code
            write_book(cube := Path(folder, f"{size}.csv"), size)
            runs.append(run_book(cube))
        (small_time, small_peak), (time_taken, peak) = runs[1:]
        print(f"1,000 netting sets in {time_taken:.0f} s and {peak / 1e9:.2f} GB")
        report("1,000 netting sets / 100: time", time_taken / small_time, 11)
        report("1,000 netting sets / 100: peak memory", peak / small_peak, 1.1)


if __name__ == "__main__":
    main()
