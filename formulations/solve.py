"""Chooses the method that solves a problem, and loads only that one."""

from collections.abc import Sequence
from typing import Literal

from formulations.errors import InputError
from formulations.methods import ConeProgram, TransportLP
from formulations.model.constraints import CONSTRAINED_GAP
from formulations.model.costs import ClosedFormShift, Frozen, Squared, built_in_kind
from formulations.model.costs.subclasses import require_one_move, require_one_shift
from formulations.model.measures import Bilateral, Funding, Unilateral
from formulations.model.problem import Problem
from formulations.model.result import RobustResult

Method = Literal["auto", "dual", "primal", "cone", "lp"] | ConeProgram | TransportLP


def has_dual(problem: Problem) -> bool:
    if type(problem.measure) not in (Unilateral, Bilateral, Funding):  # the kernels know no other
        return False
    shift = problem.cost.shift
    if problem.keep:
        return built_in_kind(shift) in (Squared, Frozen)
    return isinstance(shift, ClosedFormShift)


def solve(
    problem: Problem, radii: Sequence[float], method: Method = "auto", gap: float = CONSTRAINED_GAP
) -> list[RobustResult]:
    if method == "auto":
        method = "dual" if has_dual(problem) else "cone"
    if method == "dual":
        if not has_dual(problem):
            constrained = " under constraints" if problem.keep else ""
            raise InputError(f'{problem.cost.shift!r} has no dual{constrained}; use method="cone"')
        require_one_shift(problem.cost.shift, problem.n_dates)
        require_one_move(problem.cost.default_move, problem.n_dates, problem.measure.is_funding)
        if problem.keep:
            from formulations.dual.constrained import solve_constrained

            return solve_constrained(problem, radii, gap)
        from formulations.dual import solve_dual

        return solve_dual(problem, radii)

    if isinstance(method, str) and method in ("primal", "cone", "lp"):
        method = TransportLP() if method == "lp" else ConeProgram()
    if not isinstance(method, ConeProgram | TransportLP):
        raise InputError(
            f"unknown method {method!r}; choose auto, dual, cone or lp, "
            "or give a ConeProgram or a TransportLP"
        )
    from formulations.primal import solve_primal

    return [solve_primal(problem, radius, method) for radius in radii]
