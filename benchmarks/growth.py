"""Every command as a whole process, at ten times the paths and at ten times the dates.

Name some commands to run only those. It needs POSIX, for the caps and for a child's usage.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import dro_xva  # and no more of it: a child starts with the peak memory of its parent

MOST_GROWTH, MOST_BYTES, MOST_SECONDS = 15, 8_000_000_000, 600
CUBE = (
    "cube.npy --dates dates.txt --counterparty-spread 0.015 --firm-spread 0.01 "
    "--borrowing-spread 0.01 --lending-spread 0.005"
)
PRICED = f"{CUBE} --unit 1e6 --radius 50%"
COMMANDS = {
    "price": f"price {CUBE} --unit 1e6",
    "price --certificate": f"price {PRICED} --certificate proof.json",
    "verify": "verify proof.json",
    "price --report": f"price {PRICED} --report price.html",
    "price --save-worst-case": f"price {PRICED} --save-worst-case worst.json",
    "reserve": f"reserve {CUBE} --exposure-error 10% --curve-error 20% --correlation 0.3",
    "book": f"book {CUBE} --unit 1e6 --workers 1 --out book",
    "ladder": f"ladder {CUBE} --unit 1e6",
    "validate": f"validate {CUBE}",
    "simulate": "simulate market/market.toml --paths {paths} --out simulated",
    "study": "study market/market.toml --paths {paths}",
}


def write_inputs(folder: Path, paths: int, dates: int) -> None:
    """A cube over ten years, and the paper's thirty-year market on about as many dates."""
    steps = np.random.default_rng(0).normal(0, 1e6 / dates**0.5, (paths, dates))
    np.save(folder / "cube.npy", steps.cumsum(axis=1, out=steps))
    np.savetxt(folder / "dates.txt", np.linspace(0, 10, dates + 1)[1:], fmt="%.8f")
    market = shutil.copytree(Path(dro_xva.__file__).parent / "market/paper", folder / "market")
    grid = f'grid = {{ 100y = "{max(360 // dates, 1)}m" }}\n'
    (market / "market.toml").write_text(grid + (market / "bcva_high_yield.toml").read_text())


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))


def usage(command: str, folder: Path) -> tuple[float, float]:
    """CPU seconds, workers' included, and the peak resident megabytes of the largest process."""
    with tempfile.TemporaryFile("w+") as errors:
        run = subprocess.Popen(
            [sys.executable, "-m", "dro_xva", *command.split()],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            preexec_fn=_cap,
        )
        _, status, used = os.wait4(run.pid, 0)
        run.returncode = os.waitstatus_to_exitcode(status)
        if run.returncode:
            errors.seek(0)
            print(f"{command}: exit {run.returncode}: {errors.read()[-500:]}", file=sys.stderr)
            return np.nan, np.nan
    in_megabyte = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return used.ru_utime + used.ru_stime, used.ru_maxrss / in_megabyte


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="COMMAND")
    parser.add_argument("--paths", type=int, default=1000)
    parser.add_argument("--dates", type=int, default=36)
    asked = parser.parse_args()
    if unknown := set(asked.names) - set(COMMANDS):
        parser.error(f"choose from {list(COMMANDS)}, not {sorted(unknown)}")
    names = {*(asked.names or COMMANDS), *["price --certificate"] * ("verify" in asked.names)}
    paths, dates, missed = asked.paths, asked.dates, False
    with tempfile.TemporaryDirectory() as scratch:
        sizes = [(20, 6), (paths, dates), (10 * paths, dates), (paths, 10 * dates)]
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in sizes]
        for folder, size in zip(folders, sizes, strict=True):
            write_inputs(folder, *size)
        print(f"| {paths:,} × {dates} | CPU s, MB | Paths × 10 | Dates × 10 |")
        for name in filter(names.__contains__, COMMANDS):
            _, base, *larger = (  # the first run compiles the kernels
                np.array(usage(COMMANDS[name].format(paths=size[0]), folder))
                for folder, size in zip(folders, sizes, strict=True)
            )
            growth = np.array(larger) / base
            met = bool((growth <= MOST_GROWTH).all())
            missed |= not met
            cells = " | ".join(f"{time:.1f}, {memory:.1f}" for time, memory in growth)
            row = f"| `{name}` | {base[0]:.1f}, {base[1]:.0f} | {cells} |"
            print(row + " MISSED" * (not met), flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
