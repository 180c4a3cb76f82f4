"""The paper's ten swaps on 10,000 paths, against revaluing them path by path with QuantLib."""

import resource
import time

import numpy as np
import QuantLib as ql
from harness import report, seconds

from dro_xva.market import PAPER_FOLDER, Simulation, read_market, simulate
from dro_xva.market.term_structures import term_structures

PATHS, SUBSET = 10_000, 20


def path_by_path(run: Simulation) -> tuple[float, float]:
    """Seconds a path, with the schedules built once, and the largest difference in a value."""
    market, worst = run.market, 0.0
    with term_structures(market) as structures:
        model = ql.HullWhite(structures.curve, run.model.mean_reversion, run.model.volatility)
        legs = []
        for swap in market.swaps:
            days = structures.schedule(swap.start, swap.maturity, swap.fixed_months)
            times, accruals = structures.years(days).tolist(), structures.accruals(days).tolist()
            legs.append((swap, list(zip(times, times[1:], accruals, strict=False))))
        start = time.perf_counter()
        for path in range(SUBSET):
            rates = dict(zip(run.cube.times.tolist(), run.short_rate[path].tolist(), strict=True))
            rates[0.0] = structures.curve.forwardRate(0.0, 0.0, ql.Continuous).rate()
            for column, now in enumerate(run.cube.times.tolist()):
                value = 0.0
                for swap, periods in legs:
                    if left := [period for period in periods if period[1] > now]:
                        bonds = [model.discountBond(now, end, rates[now]) for _, end, _ in left]
                        reset, due, _ = left[0]
                        floating = bonds[0] / model.discountBond(reset, due, rates[reset])
                        fixed = swap.coupon * sum(
                            b * p[2] for b, p in zip(bonds, left, strict=True)
                        )
                        sign = 1 if swap.pays_fixed else -1
                        value += sign * swap.notional * (floating - bonds[-1] - fixed)
                ours = run.cube.values[path, column] / run.discount_factors[path, column]
                worst = max(worst, abs(value - ours))
    return (time.perf_counter() - start) / SUBSET, worst / np.abs(run.cube.values).mean()


def main() -> None:
    market = read_market(PAPER_FOLDER / "bcva_investment_grade.toml")
    ours = seconds(lambda: simulate(market, PATHS))
    theirs, difference = path_by_path(simulate(market, PATHS))
    print(f"10,000 × 128 in {ours:.2f} s; values differ by {difference:.0e} of their mean size")
    report("QuantLib path by path / simulate", theirs * PATHS / ours, 20, least=True)
    report(
        "peak memory of the process, GB",
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        1,
    )


if __name__ == "__main__":
    main()
