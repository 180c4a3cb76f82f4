"""An instance with the primal's answer, against which any function can be replayed."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from formulations.errors import InputError
from formulations.methods import TOLERANCES, ConeProgram
from formulations.model.constraints import CONSTRAINED_GAP
from formulations.model.measure_base import Measure
from formulations.model.measures import NAMED, Stated
from formulations.model.payoffs import Payoff, is_same_payoff
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.scenarios import Scenarios
from formulations.model.worst_case import WorstCase
from formulations.solve import solve
from validation.instances import Instance
from validation.oracle import Oracle
from validation.sizes import error_size

Kind = Literal["value", "psi"]
#: f(scenarios, measure, radius, cost), as `robust_xva`: a number, or something with a `value`.
ValueFunction = Callable[..., Any]
#: f(amounts, state, multiplier, scale) for one atom: Ψ, before any change of sign.
PsiFunction = Callable[[Any, tuple[int, ...], float, float], float]

SOLVER = "CLARABEL"
#: Ends the name of a case that no solver answered. The name goes with the case into a file.
_ENUMERATED = ", by enumeration"
_SHOWN_AMOUNTS = 100


@dataclass(frozen=True)
class Check:
    """One comparison of the fast solver's answer with another way of finding or testing it.

    Attributes:
        instance: The problem's name.
        measure: The measure's name.
        formulation: What the answer was compared with.
        solver: The solver that ran it.
        error: Relative to the problem's size. It is infinite after a fault.
        tolerance: The largest error that passes.
        fault: What went wrong, if the comparison could not be made.
    """

    instance: str
    measure: str
    formulation: str
    solver: str
    error: float
    tolerance: float
    fault: str = ""

    @property
    def passed(self) -> bool:
        """Whether the error is within the tolerance."""
        return self.error <= self.tolerance


@dataclass(frozen=True, eq=False)
class Case:
    """A problem with its known answer: the robust value or, for one atom, Ψ (see `certify_psi`).

    Attributes:
        name: What messages call it.
        kind: `"value"` or `"psi"`.
        problem: Its `scenarios`, `measure`, `cost` and `keep`.
        at: The radius, or for Ψ the multiplier.
        expected: The answer, in the scenarios' unit.
        tolerance: The largest `error_of` that counts as agreement.
        multiplier: The optimal multiplier, if it was recorded.
        plan: The `WorstCase`, if it was recorded.
    """

    name: str
    kind: Kind
    problem: Problem
    at: float
    expected: float
    tolerance: float
    multiplier: float | None = None
    plan: WorstCase | None = None

    def answer_of(self, function: Callable[..., Any]) -> float:
        """What a function answers on this case.

        Args:
            function: As for `certify_value` or `certify_psi`, whichever is the case's `kind`.
        """
        problem = self.problem
        if self.kind == "psi":
            state = tuple(map(int, problem.states[0]))
            return float(function(problem.path_amounts()[0], state, self.at, problem.cost.scale))
        keep = {"keep": problem.keep} if problem.keep else {}
        answer = function(*_as_named(problem), self.at, problem.cost, **keep)
        return float(getattr(answer, "value", answer))

    def is_of(self, measure: str | Measure) -> bool:
        """Whether the case's measure has that name or, for a payoff, pays the same."""
        if isinstance(measure, str):
            return self.problem.measure.name == measure
        return _is_same(self.problem.measure, measure, self.problem.scenarios)

    @property
    def is_enumerated(self) -> bool:
        return self.name.endswith(_ENUMERATED)

    @property
    def size(self) -> float:
        """What an error is relative to. A solver is only as exact as the amounts are large."""
        problem, scale = self.problem, self.problem.cost.scale
        if not self.is_enumerated:
            return problem.value_size(self.expected)
        if self.kind == "value":
            return error_size(problem, self.expected, self.at / scale)
        return error_size(problem, self.expected, problem.value_size() / (self.at * scale or 1.0))

    def error_of(self, answer: float) -> float:
        """An answer's distance from `expected`, relative to the problem's size.

        Args:
            answer: In the scenarios' unit. NaN gives an infinite error.
        """
        error = abs(answer - self.expected) / self.size
        return math.inf if math.isnan(error) else error

    def __str__(self) -> str:
        problem = self.problem
        scenarios = problem.scenarios
        parts = [f"amounts {problem.path_amounts().tolist()}"]
        if scenarios.values.size > _SHOWN_AMOUNTS:
            parts = [f"{scenarios.n_paths} paths of {problem.n_dates} dates"]
        parts += [
            f"{name} {scenarios.states[name].tolist()}" for name in problem.measure.state_names
        ]
        if scenarios.n_paths > 1:
            parts.append(f"weights {scenarios.path_weights.tolist()}")
        if scenarios.law is not None:
            parts.append(f"law {scenarios.law.tolist()}")
        parts.append(f"scale {problem.cost.scale!r}")
        parts.append(f"{'multiplier' if self.kind == 'psi' else 'radius'} {self.at!r}")
        return f"{problem.measure.name} with {', '.join(parts)}"


def _is_same(own: Measure, measure: Measure, scenarios: Scenarios) -> bool:
    try:
        other = measure.on(scenarios)
    except InputError:
        return False
    if not (isinstance(own, Payoff) and isinstance(other, Payoff)):
        return (type(own), own.name) == (type(other), other.name)
    return is_same_payoff(own, other)


def _as_named(problem: Problem) -> tuple[Scenarios, str | Measure]:
    """The scenarios and the measure as a user gives them: by name, if the measure has one."""
    own, scenarios, named = problem.measure, problem.scenarios, NAMED.get(problem.measure.name)
    if isinstance(named, Stated) and isinstance(own, Payoff) and own._terms and not scenarios.terms:
        scenarios = copy.copy(scenarios)  # from a file, only the payoff has the terms
        scenarios.only_for, scenarios.terms = named.name, own._terms
    if named and _is_same(own, named, scenarios):
        return scenarios, named.name
    return problem.scenarios, own


def tolerance_for(problem: Problem) -> float:
    return CONSTRAINED_GAP if problem.has_multipliers else TOLERANCES[SOLVER]


def accuracy_of(result: RobustResult) -> float:
    """The relative error that a result's method allows it: none on the plain dual."""
    if result.method == "dual" and not result.problem.has_multipliers:
        return 0.0
    return max(tolerance_for(result.problem), TOLERANCES[getattr(result, "solver", SOLVER)])


def solved(name: str, kind: Kind, problem: Problem, at: float, *, plan: bool = False) -> Case:
    """The case, as the primal answers it."""
    from formulations.primal import inner, solve_primal  # a replay loads no solver

    tolerance = tolerance_for(problem)
    if kind == "psi":
        return Case(name, kind, problem, at, float(inner.psi(problem, at, SOLVER)[0]), tolerance)
    result = solve_primal(problem, at, ConeProgram(SOLVER))
    multiplier = result.multiplier if math.isfinite(result.multiplier) else None
    worst_case = result.worst_case if plan and result.attained else None
    return Case(name, kind, problem, at, result.value, tolerance, multiplier, worst_case)


def enumerated(name: str, kind: Kind, problem: Problem, at: float) -> Case:
    """The case, as enumeration answers it."""
    oracle = Oracle(problem)
    expected, multiplier = (oracle.psi(at), None) if kind == "psi" else oracle.value(at)
    name = name.removesuffix(_ENUMERATED) + _ENUMERATED
    return Case(name, kind, problem, at, expected, tolerance_for(problem), multiplier)


def recorded(instance: Instance) -> Case:
    return solved(instance.name, "value", instance.problem, instance.radius, plan=True)


def replayed(case: Case) -> Check:
    """The production method on a recorded case."""
    from formulations.dual import path_psi

    problem = case.problem
    if case.kind == "psi":
        answer = float(path_psi(problem, case.at)[0])
    else:
        answer = solve(problem, [case.at])[0].value
    return Check(
        case.name, problem.measure.name, "recorded", "none", case.error_of(answer), case.tolerance
    )


def worst_of(checks: Iterable[Check]) -> list[Check]:
    """The check with the least margin for each measure, formulation and solver."""
    worst: dict[tuple[str, str, str], Check] = {}
    for check in checks:
        key = (check.measure, check.formulation, check.solver)
        if key not in worst or not check.error <= worst[key].error:
            worst[key] = check
    return list(worst.values())


def error_table(worst: Sequence[Check]) -> list[tuple[str, ...]]:
    """`worst_of` as text: headings, then a row for each formulation and solver."""
    measures = list(dict.fromkeys(check.measure for check in worst))
    cells: dict[tuple[str, str, float], dict[str, str]] = {}
    for check in sorted(worst, key=lambda check: (check.solver == "none", check.formulation)):
        error = f"{check.error:.0e}" if check.tolerance else "ok"
        row = cells.setdefault((check.formulation, check.solver, check.tolerance), {})
        row[check.measure] = error if check.passed else "FAILED"
    return [("check", "solver", "allowed", *measures)] + [
        (
            name,
            solver.replace("none", "-"),
            f"{limit:.0e}" if limit else "-",
            *(row.get(m, "-") for m in measures),
        )
        for (name, solver, limit), row in cells.items()
    ]
