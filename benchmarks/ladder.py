"""`dro-xva ladder` as a whole process, beside release 0.1.0.

Give it the command's arguments, with absolute paths, or none for 1,000 walks on 100 dates.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import THIS_TREE, first_release, random_walks, report, run_python

from formulations.accuracy import CONSTRAINED_GAP

LADDER = ("-m", "dro_xva", "ladder", "--json")


def walks(folder: Path, paths: int, dates: int) -> list[object]:
    cube, times = folder / f"{paths}.npy", folder / f"{paths}.txt"
    np.save(cube, random_walks(paths, dates))
    np.savetxt(times, np.linspace(0, 10, dates + 1)[1:], fmt="%.8f")
    return [cube, "--dates", times, "--counterparty-spread", 0.015]


def main() -> None:
    taken, values = [], []
    with tempfile.TemporaryDirectory() as scratch, first_release() as release:
        arguments = sys.argv[1:] or walks(Path(scratch), 1000, 100)
        for tree in (release, THIS_TREE):
            run_python(tree, *LADDER, *walks(Path(scratch), 20, 6))  # compiles the kernels
            seconds, output = run_python(tree, *LADDER, *arguments)
            taken.append(seconds)
            values.append(np.array([rung["value"] for rung in json.loads(output)["results"]]))
    old, new = values
    report("ladder: CPU seconds", taken[1])
    report("  release 0.1.0's / these", taken[0] / taken[1], 10, least=True)
    changes = np.abs(new - old) / np.where(old, np.abs(old), 1)
    report("  largest change of a rung, in millionths", 1e6 * changes.max(), 1e6 * CONSTRAINED_GAP)


if __name__ == "__main__":
    main()
