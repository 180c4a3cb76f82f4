"""Recorded cases: instances with the primal's solutions."""

from collections.abc import Iterable

from dro_xva.files.errors import FilePath
from dro_xva.stored.document import Node, reading, writing
from dro_xva.stored.problems import plan_from, plan_to, problem_from, problem_to
from formulations.arrays import finite_number
from formulations.errors import InputError
from validation.cases import Case, tolerance_for

FORMAT, VERSION = "dro-xva cases", 2
_ARGUMENT = {"value": "radius", "psi": "multiplier"}


def write_cases(path: FilePath, cases: Iterable[Case]) -> None:
    with writing(path, FORMAT, 1) as writer:
        writer.content["cases"] = [
            {
                "name": case.name,
                "kind": case.kind,
                "multiplier": case.multiplier,
                _ARGUMENT[case.kind]: case.at,
                "expected": case.expected,
                "problem": problem_to(writer, case.problem),
                "plan": plan_to(writer, case.plan),
            }
            for case in cases
        ]
        if not writer.content["cases"]:
            raise InputError("there are no cases to record")


def read_cases(path: FilePath) -> list[Case]:
    """The recorded cases of a file, each a `Case`. No solver is loaded.

    Args:
        path: A file from `record_cases`, or a counterexample saved with `save_to`.
    """
    with reading(path, FORMAT, VERSION) as root:
        return [_case_from(node) for node in root.nodes("cases")]


def _case_from(node: Node) -> Case:
    if (kind := node.text("kind")) not in _ARGUMENT:
        node.refuse("kind", "must be value or psi")
    problem = problem_from(node.node("problem"))
    if kind == "psi" and problem.scenarios.n_atoms != 1:
        node.refuse("problem", "must have one atom, since the case is one of psi")
    return Case(
        node.text("name"),
        "psi" if kind == "psi" else "value",
        problem,
        finite_number(node.number(_ARGUMENT[kind]), _ARGUMENT[kind]),
        node.number("expected"),
        tolerance_for(problem),
        node.number("multiplier") if node.has("multiplier") else None,
        plan_from(node, problem),
    )
