"""The constrained dual against the cone program, and as the cube grows. It takes minutes."""

import time
from functools import partial

from harness import from_curves, peak_bytes, random_walks, report, seconds, setting

from dro_xva import ConeProgram, robust_xva

KEEPS = {"the law": ["default_law"], "the law and moments": ["default_law", "exposure_variance"]}


def solver(
    paths: int, keep: list[str], dates: int = 40, defaults: str = "sampled"
) -> partial[object]:
    scenarios = from_curves(random_walks(paths, dates), "cva", defaults)
    return partial(robust_xva, scenarios, "cva", *setting(scenarios, "cva"), keep=keep)


def main() -> None:
    for name, keep in KEEPS.items():
        base, larger = solver(2000, keep), solver(20_000, keep)
        start = time.perf_counter()
        cone = base(method=ConeProgram(max_variables=10**6))
        cone_seconds, own = time.perf_counter() - start, seconds(base)
        assert abs(base().value / cone.value - 1) <= 1e-5
        report(
            f"cva keeping {name}, 2,000 × 40: Clarabel / dual", cone_seconds / own, 100, least=True
        )
        report("  10 × the paths: time", seconds(larger) / own, 10)
        report("  10 × the paths: memory", peak_bytes(larger) / peak_bytes(base), 10)
        base, larger, longer = (
            solver(paths, keep, dates, "integrated")
            for paths, dates in ((1000, 36), (10_000, 36), (1000, 360))
        )
        own = seconds(base)
        report("  integrated, 10 × the paths: time", seconds(larger, 1) / own, 12)
        report("  integrated, 10 × the paths: memory", peak_bytes(larger) / peak_bytes(base), 12)
        report("  integrated, 10 × the dates: time", seconds(longer, 1) / own, 15)


if __name__ == "__main__":
    main()
