"""Certificates: claimed values, each with the problem that it answers and its proof."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from dro_xva.files.errors import FilePath
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.problems import plan_from, plan_to, problem_from, problem_to
from formulations import progress
from formulations.arrays import finite_number
from formulations.errors import AccuracyWarning, InputError
from formulations.model.constraints import CONSTRAINED_GAP
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from validation.checker import Claim, check, claim_of
from validation.checker.costs import require_hinges

FORMAT, VERSION = "dro-xva certificate", 3
RESERVES = 3  # the first version that can hold reserves in the place of claims


@contextmanager
def certifying(path: FilePath) -> Iterator[Callable[[RobustResult, float, str], None]]:
    """Yields a function that adds a result, so that no more than one plan is held at a time."""
    with writing(path, FORMAT, 1) as writer:
        claims: list[dict[str, Any]] = []
        problems: list[dict[str, Any]] = []
        last: list[Problem] = []

        def add(result: RobustResult, unit: float, netting_set: str) -> None:
            require_hinges(result.problem.cost.shift)
            claim = claim_of(result, unit, netting_set)
            # A solver's error is relative to the amounts, and the checker's to the value.
            doubtful = result.method != "dual" or result.gap > CONSTRAINED_GAP
            if doubtful and (faults := check(claim).faults):
                cause = f"{result.measure} at radius {result.radius:g} will not verify: {faults[0]}"
                warnings.warn(f"{netting_set} {cause}".strip(), AccuracyWarning, stacklevel=3)
            if claim.problem not in last:
                last[:] = [claim.problem]
                problems.append(problem_to(writer, claim.problem))
            others = claim.constraint_multipliers
            claims.append(
                {
                    "netting_set": claim.netting_set,
                    "measure": claim.problem.measure.name,
                    "problem": len(problems) - 1,
                    "unit": claim.unit,
                    "radius": claim.radius,
                    "baseline": claim.baseline,
                    "value": claim.value,
                    "multiplier": claim.multiplier,
                    "constraint_multipliers": {name: writer.array(others[name]) for name in others},
                    "plan": plan_to(writer, claim.plan),
                }
            )

        yield add
        if not claims:
            raise InputError("a certificate needs one or more results")
        writer.content.update(claims=claims, problems=problems)


def write_certificate(
    path: FilePath,
    results: RobustResult | Iterable[RobustResult],
    *,
    unit: float = 1.0,
    netting_set: str = "",
) -> None:
    """Write results with their proofs. The claimed values are theirs times `unit`."""
    unit = finite_number(unit, "unit", positive=True)
    with certifying(path) as add:
        for result in [results] if isinstance(results, RobustResult) else results:
            add(result, unit, netting_set)


def holds_reserves(root: Node) -> bool:
    if root.has("reserves"):
        root.require_version(RESERVES, "reserves")
        if root.has("claims"):
            root.refuse("claims", "cannot share a file with reserves")
    return root.has("reserves")


def claimed_netting_sets(path: FilePath) -> set[str]:
    with reading(path, FORMAT, VERSION) as root:
        nodes = root.nodes("reserves" if holds_reserves(root) else "claims")
        return {node.text("netting_set") for node in nodes}


def claims_in(root: Node) -> Iterator[tuple[int, Claim]]:
    """Each claim with the first place at which its problem is stated. One is held at a time."""
    problems = root.nodes("problems")
    seen: dict[str, int] = {}
    first = [seen.setdefault(node.digest(), place) for place, node in enumerate(problems)]
    problem_at = lru_cache(maxsize=1)(lambda place: problem_from(problems[place]))
    for node in progress.each(root.nodes("claims"), lambda _: "claims"):
        if node.number("problem") not in range(len(problems)):
            node.refuse("problem", f"must be a whole number from 0 to {len(problems) - 1}")
        place = first[node.count("problem")]
        yield place, _claim_from(node, problem_at(place))


def _claim_from(node: Node, problem: Problem) -> Claim:
    if node.text("measure") != problem.measure.name:
        node.refuse("measure", f"is not that of its problem, {problem.measure.name}")
    radius = finite_number(node.number("radius"), "radius")
    sizes = {each.name: each.size(problem) for each in problem.keep}
    return Claim(
        problem,
        radius,
        node.number("value"),
        node.number("baseline"),
        node.number("multiplier") if node.has("multiplier") else None,
        plan_from(node, problem),
        {
            name: node.node("constraint_multipliers").array(name, size)
            for name, size in sizes.items()
            if radius > 0 and size
        },
        finite_number(node.number("unit"), "unit", positive=True),
        node.text("netting_set"),
    )
