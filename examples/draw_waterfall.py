"""Draw the example's reserve, as in the README: python examples/draw_waterfall.py FOLDER FILE.png

FOLDER is where make_cube.py wrote the example.
"""

import sys
from pathlib import Path

import dro_xva as dx
from dro_xva.plots import plot_waterfall


def main(folder: Path, path: str) -> None:
    ((name, cube),) = dx.read_cubes(folder / "netcube.csv.gz").items()
    curves = dx.read_curves(folder / "curves.csv")[name]
    challenger = dx.read_cubes(folder / "challenger.csv.gz")[name]
    held = dx.model_reserve(cube.values, cube.times, curves, "cva", challengers=[challenger])
    plot_waterfall(held, title=f"{name}: from the baseline to the reserve").savefig(path, dpi=110)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
