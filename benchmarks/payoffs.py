"""The general dual: a user's payoff, `xva`, and ten CDS bands. It takes about two minutes."""

from functools import partial

import numpy as np
from harness import from_curves, peak_bytes, random_walks, report, sampled, seconds, setting

from dro_xva import Expectation, Payoff, PiecewiseLinear, robust_xva

DATES = 120
CAPPED = Payoff(0.6 * PiecewiseLinear.positive_part().capped_at(1), party="counterparty")


def cds_bands() -> list[Expectation]:
    """For one to ten years, five basis points on each side of the curve's 150."""
    times, bands = np.linspace(0, 10, DATES + 1)[1:], []
    for years in range(1, 11):
        covered = 1.0 * (times <= years + 1e-9)
        protection = Payoff(PiecewiseLinear.constant(0.6 * covered))
        annuity = Payoff(while_alive=PiecewiseLinear.constant(covered * 10 / DATES))
        bands += [
            Expectation(protection - 0.0145 * annuity, low=0),
            Expectation(protection - 0.0155 * annuity, high=0),
        ]
    return bands


def within_bands(paths: int) -> partial[object]:
    scenarios = from_curves(random_walks(paths, DATES), "cva")
    return partial(robust_xva, scenarios, "cva", *setting(scenarios, "cva"), keep=cds_bands())


def main() -> None:
    values = random_walks(100_000, DATES)
    one_sum = seconds(values.sum)
    for name, measure, scenarios, keep in (
        ("capped CVA, sampled", CAPPED, sampled(values, "cva"), None),
        ("xva, sampled", "xva", from_curves(values, "xva", "sampled"), None),
        ("xva, the dependence kept", "xva", from_curves(values, "xva"), "dependence"),
    ):
        solve = partial(robust_xva, scenarios, measure, *setting(scenarios, measure), keep=keep)
        report(f"{name}, 100,000 × 120: time / one sum", seconds(solve) / one_sum)

    small, large = within_bands(1000), within_bands(10_000)
    report("ten CDS bands, 10,000 × 120: the gap / 1e-5", large().gap / 1e-5, 1)
    taken = seconds(large, 1)
    report("  seconds", taken)
    report("  over a tenth of the paths: time", taken / seconds(small, 1), 12)
    report("  over a tenth of the paths: memory", peak_bytes(large) / peak_bytes(small), 12)


if __name__ == "__main__":
    main()
