"""Worst cases in the compact form: the reference once, and each plan as moves of its atoms."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

from dro_xva.files.errors import FilePath
from dro_xva.files.exports import is_compact, saving_atoms
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.problems import plan_from, plan_to, problem_from, problem_to
from formulations.arrays import finite_number
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase

FORMAT, VERSION = "dro-xva worst cases", 2

#: Takes a result, its unit and its netting set.
Adder = Callable[[RobustResult, float, str], None]


@dataclass(frozen=True)
class SavedWorstCase:
    """A worst case as `read_worst_cases` gives it.

    Attributes:
        netting_set: The name that it was saved under.
        measure: The measure's name.
        radius: In the units of the transport cost.
        unit: The amount of currency that counts as 1.
        value: The robust value, in currency.
        worst_case: The `WorstCase`, whose amounts and value are in multiples of `unit`.
    """

    netting_set: str
    measure: str
    radius: float
    unit: float
    value: float
    worst_case: WorstCase


def saving_worst_cases(path: FilePath, advise: bool = True) -> AbstractContextManager[Adder]:
    """In the form that the name's ending asks for."""
    return _saving_plans(path) if is_compact(path) else saving_atoms(path, advise)


@contextmanager
def _saving_plans(path: FilePath) -> Iterator[Adder]:
    with writing(path, FORMAT, 1) as writer:
        cases: list[dict[str, Any]] = []
        problems: list[dict[str, Any]] = []
        last: list[Problem] = []

        def add(result: RobustResult, unit: float, netting_set: str) -> None:
            if result.problem not in last:
                last[:] = [result.problem]
                problems.append(problem_to(writer, result.problem))
            cases.append(
                {
                    "netting_set": netting_set,
                    "measure": result.measure,
                    "problem": len(problems) - 1,
                    "unit": unit,
                    "radius": result.radius,
                    "value": result.value * unit + 0.0,
                    "plan": plan_to(writer, result.near_worst_case()),
                }
            )

        yield add
        writer.content.update(worst_cases=cases, problems=problems)


def write_worst_case(
    path: FilePath, result: RobustResult, *, unit: float = 1.0, netting_set: str = ""
) -> None:
    """Save a result's worst case.

    Args:
        path: A .json file grows only as the cube does, and `read_worst_cases` opens it. A .csv or
            .parquet file has a row for each atom, with its amounts in currency.
        result: A `RobustResult`.
        unit: The amount of currency that counts as 1 in the result's scenarios.
        netting_set: The name to save it under.
    """
    with saving_worst_cases(path) as add:
        add(result, finite_number(unit, "unit", positive=True), netting_set)


def read_worst_cases(path: FilePath) -> list[SavedWorstCase]:
    """Each `SavedWorstCase` of a file, in the order in which they were saved.

    Args:
        path: A .json file from `write_worst_case` or from the command line.
    """
    with reading(path, FORMAT, VERSION) as root:
        problems = root.nodes("problems")
        problem_at = cache(lambda place: problem_from(problems[place]))
        saved = []
        for node in root.nodes("worst_cases"):
            if node.number("problem") not in range(len(problems)):
                node.refuse("problem", f"must be a whole number from 0 to {len(problems) - 1}")
            saved.append(_saved_from(node, problem_at(node.count("problem"))))
        return saved


def _saved_from(node: Node, problem: Problem) -> SavedWorstCase:
    if node.text("measure") != problem.measure.name:
        node.refuse("measure", f"is not that of its problem, {problem.measure.name}")
    if (plan := plan_from(node, problem)) is None:
        node.refuse("plan", "is missing")
    return SavedWorstCase(
        node.text("netting_set"),
        problem.measure.name,
        finite_number(node.number("radius"), "radius"),
        finite_number(node.number("unit"), "unit", positive=True),
        node.number("value"),
        plan,
    )
