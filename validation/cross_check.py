"""The dual against every primal, on every solver."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from formulations.arrays import Floats
from formulations.dual import path_psi
from formulations.errors import DroXvaError, NoRoomError
from formulations.methods import (
    CONIC_SOLVERS,
    LP_SOLVERS,
    TOLERANCES,
    ConeProgram,
    TransportLP,
    is_installed,
)
from formulations.model.problem import Problem, mass_by
from formulations.model.result import RobustResult
from formulations.primal import inner, solve_primal
from formulations.primal.parcels import parcels
from formulations.primal.plans import with_means
from formulations.solve import has_dual, solve
from validation import checker
from validation.cases import Check, accuracy_of
from validation.checker.costs import is_checkable
from validation.instances import Instance
from validation.sizes import finite_above
from validation.structure import structure_faults


@dataclass(frozen=True)
class Subject:
    """What is on trial. `psi` gives each path's weighted Ψ at a multiplier."""

    solve: Callable[[Problem, float], RobustResult] = lambda p, radius: solve(p, [radius])[0]
    psi: Callable[[Problem, float], Floats] = path_psi


PRODUCTION = Subject()


def cross_check(
    instance: Instance, solvers: Sequence[str] = LP_SOLVERS, subject: Subject = PRODUCTION
) -> list[Check]:
    """Every check of one instance. Solvers that are not installed are left out."""
    problem = instance.problem

    def attempt(formulation: str, solver: str, tolerance: float, run: Callable[[], float]) -> Check:
        label = (instance.name, problem.measure.name, formulation, solver)
        try:
            return Check(*label, run(), tolerance)
        except NoRoomError:  # no verdict on the solvers
            raise
        except (DroXvaError, _Fault) as fault:
            return Check(*label, math.inf, tolerance, str(fault))

    try:
        trial = _Trial(subject, subject.solve(problem, instance.radius))
        checks = list(trial.checks([solver for solver in solvers if is_installed(solver)]))
    except NoRoomError:  # no verdict on the solvers
        raise
    except DroXvaError as fault:
        return [
            Check(instance.name, problem.measure.name, "value", "none", math.inf, 0, str(fault))
        ]
    return [attempt(*each) for each in checks]


class _Fault(Exception):
    """A check that is not a matter of degree has failed."""


class _Trial:
    def __init__(self, subject: Subject, result: RobustResult) -> None:
        self.subject, self.result, self.problem = subject, result, result.problem
        self.size = self.problem.value_size(result.value, result.baseline)
        self.accuracy = accuracy_of(result)

    def checks(
        self, solvers: Sequence[str]
    ) -> Iterator[tuple[str, str, float, Callable[[], float]]]:
        result, problem = self.result, self.problem
        for solver in solvers:
            tolerance = max(TOLERANCES[solver], self.accuracy)
            if solver in CONIC_SOLVERS:
                if solver != getattr(result, "solver", None):  # it would only meet itself
                    yield "cone", solver, tolerance, partial(self.cone, solver)
                if has_dual(problem) and not problem.has_multipliers and result.radius > 0:
                    yield "qp inner", solver, tolerance, partial(self.inner, solver)
                if result.radius > 0 and result.attained and not problem.keep:
                    yield "qp shifts", solver, tolerance, partial(self.shifts, solver)
            if result.attained:
                yield "lp", solver, tolerance, partial(self.lp, solver)
        if result.attained:
            yield "structure", "none", 0.0, self.structure
        if is_checkable(problem.cost):
            yield "certificate", "none", checker.tolerances(problem)[0], self.certificate

    def error(self, value: float) -> float:
        return abs(value - self.result.value) / self.size

    def cone(self, solver: str) -> float:
        """The exact primal has the same value and, on Clarabel, a plan of the same structure."""
        primal = solve_primal(self.problem, self.result.radius, ConeProgram(solver))
        if solver == "CLARABEL" and primal.attained:
            _require_none(
                structure_faults(primal, primal.worst_case, 2 * TOLERANCES[solver]), "its plan"
            )
        return max(
            self.error(primal.value), abs(primal.baseline - self.result.baseline) / self.size
        )

    def lp(self, solver: str) -> float:
        """With the worst case's atoms in its support, the LP reaches the value and no more."""
        side = self.problem.side
        points = with_means(self.result.reduced().worst_case).amounts()  # the LP's are exact
        points = np.where(points * side < 0, 0.0, points)  # a fault that `structure` reports
        method = TransportLP(solver, grid=2, points=points)
        return self.error(solve_primal(self.problem, self.result.radius, method).value)

    def inner(self, solver: str) -> float:
        """Ψ of each path, a little above the minimiser, where it is finite for every cost."""
        problem, scenarios = self.problem, self.problem.scenarios
        multiplier = 1.25 * self.result.multiplier or self.size / self.result.radius
        multiplier = max(multiplier, 1.25 * finite_above(problem))
        still = parcels(problem)
        psi = still.weights * inner.psi(problem, multiplier, solver)
        by_path = mass_by(still.source // scenarios.atoms_per_path, psi, scenarios.n_paths)
        size = max(self.size, np.abs(by_path).sum())
        return float(np.abs(by_path - self.subject.psi(problem, multiplier)).sum() / size)

    def shifts(self, solver: str) -> float:
        """Given the worst case's default states, no other shifts do better or have to do worse."""
        plan = self.result.worst_case
        maximum = inner.best_shifts(
            self.problem, self.result.radius, plan.source, plan.weights, plan.states, solver
        )
        return self.error(self.problem.measure.sign * maximum)

    def structure(self) -> float:
        plan = self.result.reduced().worst_case
        _require_none(structure_faults(self.result, plan), "the worst case")
        return 0.0

    def certificate(self) -> float:
        verdict = checker.check(checker.claim_of(self.result))
        _require_none(list(verdict.faults), "the certificate")
        return verdict.gap


def _require_none(faults: list[str], subject: str) -> None:
    if faults:
        raise _Fault(f"{subject} fails: {'; '.join(faults)}")
