"""Write a small example cube, its curves and a challenger: python examples/make_cube.py FOLDER

The netting set is like a ten-year swap of 100 million: a rate that diffuses, times the years left.
The challenger is another run, with its own seed and a volatility that is a fifth higher.
"""

import datetime
import sys
from pathlib import Path

import numpy as np

from dro_xva import Cube, Curves, write_cubes, write_curves

NOTIONAL, RATE_VOLATILITY, PATHS, QUARTERS = 100e6, 0.007, 1000, 40


def main(folder: Path) -> None:
    today = datetime.date(2026, 1, 1)
    dates = tuple(
        datetime.date(2026 + quarter // 4, 1 + 3 * (quarter % 4), 1)
        for quarter in range(1, QUARTERS + 1)
    )
    times = np.array([(date - today).days for date in dates]) / 365
    discount = np.exp(-0.03 * times)

    def simulated(volatility: float, seed: int) -> list[Cube]:
        steps = np.random.default_rng(seed).standard_normal((PATHS, QUARTERS))
        rates = volatility * (steps * np.sqrt(np.diff(times, prepend=0))).cumsum(axis=1)
        values = (NOTIONAL * rates * (times[-1] - times) * discount).round(2)
        return [Cube("SWAP_10Y", values, dates, today, times)]

    curves = Curves(dates, today=today, discount=discount).with_flat(
        counterparty_spread=0.015, firm_spread=0.008, borrowing_spread=0.008, lending_spread=0.004
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_cubes(folder / "netcube.csv.gz", simulated(RATE_VOLATILITY, 0))
    write_cubes(folder / "challenger.csv.gz", simulated(1.2 * RATE_VOLATILITY, 1))
    write_curves(folder / "curves.csv", {"SWAP_10Y": curves})


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
