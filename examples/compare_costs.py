"""Draw the costs side by side on one book: python examples/compare_costs.py FILE.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

import dro_xva as dx


def main(path: str) -> None:
    times = np.arange(1, 11.0)
    rng = np.random.default_rng(0)
    values = 0.7 * rng.standard_normal((60, 10)).cumsum(axis=1) * (10.5 - times) / 3
    curves = dx.Curves.flat(times, counterparty_spread=0.03)
    book = dx.build_scenarios(values, times, curves, "cva", defaults="sampled")
    shifts = {
        "squared (the paper)": dx.Squared(),
        "Mahalanobis": dx.Mahalanobis.from_sample(np.maximum(book.path_amounts, 0)),
        "power 3": dx.Power(3),
        "Huber 0.25": dx.Huber(0.25),
        "L1": dx.L1(),
        "frozen": dx.Frozen(),
    }
    budgets = np.linspace(0, 1, 21) ** 2
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name, shift in shifts.items():
        scale = 1.0 if name == "frozen" else dx.calibrate_scale(book, "cva", shift=shift)
        results = dx.robust_sweep(book, "cva", budgets * scale, dx.TransportCost(scale, shift))
        axes.plot(budgets, [result.value for result in results], label=name)
    axes.set(xlabel="radius / scale", ylabel="worst-case CVA", title="One book under six costs")
    axes.legend(frameon=False)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1])
