"""The dual's time and memory, against one pass over the cube."""

from dataclasses import replace
from functools import partial

import numpy as np
from harness import (
    CREDIT,
    FUNDING,
    from_curves,
    peak_bytes,
    random_walks,
    report,
    sampled,
    seconds,
    setting,
)

from dro_xva import Squared, robust_xva
from formulations.scenarios import Scenarios


def solver(scenarios: Scenarios, measure: str) -> partial[object]:
    return partial(robust_xva, scenarios, measure, *setting(scenarios, measure))


def against_one_pass() -> None:
    values = random_walks(1_000_000, 120)
    for measure in CREDIT + FUNDING:
        solve = solver(sampled(values, measure), measure)
        name = f"{measure}, 1,000,000 × 120, sampled"
        target = {"bcva": 6, "fva": 30}.get(measure)
        report(f"{name}: time / amounts.sum()", seconds(solve) / seconds(values.sum), target)
        report(f"{name}: extra memory / cube", peak_bytes(solve) / values.nbytes, 0.25)
        *problem, cost = solve.args
        weighted = partial(
            robust_xva, *problem, replace(cost, shift=Squared(np.linspace(0.5, 2, 120)))
        )
        report(f"{name}: weighted / paper's cost", seconds(weighted) / seconds(solve), 2)


def growth() -> None:
    for measure in CREDIT + FUNDING:
        base = solver(from_curves(random_walks(20_000, 60), measure), measure)
        time, memory = seconds(base), peak_bytes(base)
        for name, shape in (("paths", (200_000, 60)), ("dates", (20_000, 600))):
            larger = solver(from_curves(random_walks(*shape), measure), measure)
            report(f"{measure}, integrated, 10 × the {name}: time", seconds(larger) / time, 12)
            report(
                f"{measure}, integrated, 10 × the {name}: memory", peak_bytes(larger) / memory, 12
            )


if __name__ == "__main__":
    against_one_pass()
    growth()
