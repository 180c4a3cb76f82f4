"""How far the dual and the cone program are apart, on seeded instances.

With the argument `payoffs`, only on the random payoffs; with `reserves`, only on the reserves.
"""

import sys

from dro_xva import ConeProgram, DroXvaError, SolverError
from dro_xva.run.cost_choice import CostChoice
from formulations.methods import CONIC_SOLVERS, TOLERANCES, is_installed
from formulations.solve import solve
from validation import checker
from validation.cases import Check
from validation.instances import Family
from validation.payoffs import random_payoffs
from validation.reserve import check_reserve
from validation.reserve_instances import random_reserves

OTHER_COSTS = (
    CostChoice("weighted", default_move="years"),
    CostChoice("l1", default_move="matrix"),
    CostChoice("power", 1.5),
    CostChoice("power", 3.0, default_move="matrix"),
    CostChoice("huber", 0.4, default_move="years"),
    CostChoice("frozen", default_move="years"),
)


def compare(choice: CostChoice, solver: str, count: int) -> None:
    worst, failures = 0.0, 0
    for instance in Family(cost=choice.random).random(count):
        problem, radii = instance.problem, [instance.radius]
        (dual,) = solve(problem, radii, "dual")
        try:
            (cone,) = solve(problem, radii, ConeProgram(solver))
        except SolverError:
            failures += 1
            continue
        worst = max(worst, abs(cone.value - dual.value) / problem.size_of(dual.value))
    verdict = "met" if worst <= TOLERANCES[solver] and not failures else "MISSED"
    print(f"{choice!s:<46}{solver:<9}{count:>5}  worst {worst:.0e}  {failures} failed: {verdict}")


def compare_payoffs(count: int) -> None:
    """Convex, concave and neither, with ties, at amounts from 1e-4 to 1e9."""
    worst, failures = 0.0, 0
    for instance in random_payoffs(count):
        problem, radii = instance.problem, [instance.radius]
        try:
            (dual,), (cone,) = solve(problem, radii, "dual"), solve(problem, radii, "cone")
            faults = list(checker.check(checker.claim_of(dual)).faults)
            worst = max(worst, abs(cone.value - dual.value) / problem.value_size(dual.value))
        except DroXvaError as error:
            faults = [str(error)]
        if faults:
            failures += 1
            print(f"{instance.name}: {'; '.join(faults)}")
    verdict = "met" if worst <= TOLERANCES["CLARABEL"] and not failures else "MISSED"
    label = "random payoffs, each with its certificate"
    print(f"{label:<46}CLARABEL {count:>5}  worst {worst:.0e}  {failures} failed: {verdict}")


def compare_reserves(count: int) -> None:
    """Every measure and random payoffs, each step against its own program."""
    by_step: dict[str, list[Check]] = {}
    for instance in random_reserves(count):
        for check in check_reserve(instance):
            by_step.setdefault(f"{check.formulation:<46}{check.solver:<9}", []).append(check)
    for label, checks in by_step.items():
        worst, failures = max(it.error for it in checks), sum(not it.passed for it in checks)
        verdict = "MISSED" if failures else "met"
        print(f"{label}{len(checks):>5}  worst {worst:.0e}  {failures} failed: {verdict}")


def main() -> None:
    if sys.argv[1:] != ["payoffs"]:
        compare_reserves(500)
    if sys.argv[1:] == ["reserves"]:
        return
    compare_payoffs(1000)
    if sys.argv[1:] == ["payoffs"]:
        return
    for solver in filter(is_installed, CONIC_SOLVERS):
        compare(CostChoice(), solver, 1200)
    for choice in OTHER_COSTS:
        compare(choice, "CLARABEL", 300)


if __name__ == "__main__":
    main()
