"""The verifier: the problem as programs over transport plans. It knows nothing of the dual."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cvxpy as cp

from formulations.methods import ConeProgram, TransportLP
from formulations.model.costs import TransportCost
from formulations.model.costs.convex import ConvexShift
from formulations.model.costs.separable import Frozen
from formulations.model.costs.subclasses import require_one_move, require_one_shift
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.worst_case import unmoved
from formulations.primal.cone import ConeModel, require_cone_fits, shift_unit
from formulations.primal.lp import LPModel, onto_support
from formulations.primal.moves import every_move
from formulations.primal.plans import cone_plan, lp_plan, reference_plan
from formulations.primal.solve import in_some_unit
from formulations.recipe import SolvedAgain

_NOISE = 1e-10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PrimalResult(RobustResult):
    """A result with the solved cvxpy `program`, and the relative `error` its residuals leave.

    The program is in scaled units. Its variables are named `shares`, `pieces` and `shifts`.
    """

    _program: Callable[[], cp.Problem]
    solver: str
    error: float

    @property
    def program(self) -> cp.Problem:
        return self._program()

    def __getstate__(self) -> dict[str, Any]:
        """A solved program holds its solver, which cannot be pickled."""
        state = super().__getstate__()
        if self._recipe:
            state["_program"] = partial(_program_of, self._recipe.to_solve_again(self))
        return state

    @property
    def proving_multiplier(self) -> float:
        # Near 0 it must also outweigh the noise in the constraints' multipliers.
        size = max(abs(self.value), abs(self.baseline)) or min(self.problem.value_size(), 1.0)
        spare = 1e-7 * size / self.radius if self.problem.keep and self.radius else 0.0
        return self.multiplier * (1 + 1e-8) + spare


def _program_of(again: SolvedAgain) -> cp.Problem:
    assert isinstance(again.result, PrimalResult)
    return again.result.program


def solve_primal(
    problem: Problem, radius: float, method: ConeProgram | TransportLP
) -> PrimalResult:
    sign, solver, is_lp = problem.measure.sign, method.solver, isinstance(method, TransportLP)
    require_one_shift(problem.cost.shift, problem.n_dates, primal=not is_lp)
    require_one_move(problem.cost.default_move, problem.n_dates, problem.measure.is_funding)
    model: ConeModel | LPModel
    if isinstance(method, TransportLP):
        model = LPModel(onto_support(problem, radius, method), radius)
        maximum = model.solve(solver)
    else:
        require_cone_fits(problem, method.max_variables)
        model, maximum = _solve_cone(problem, radius, solver)

    # The reference is in the ball, and a ceiling on every date is one on the payoff. A solver's
    # noise around these two known values is not reported as an add-on.
    baseline = sign * unmoved(problem).value
    slack = max(model.error, _NOISE) * problem.value_size(maximum)
    multiplier, others = model.multiplier, model.constraint_multipliers
    if (problem.side < 0).all() and maximum >= -slack:
        maximum, multiplier, others = 0.0, 0.0, {name: 0 * it for name, it in others.items()}
    if _stays(problem, radius):
        maximum, multiplier, slack = baseline, math.inf, 0.0
    if maximum <= baseline + slack:
        maximum, plan = baseline, partial(reference_plan, problem)
    elif isinstance(model, LPModel):
        plan = partial(lp_plan, model, solver)
    else:
        plan = partial(cone_plan, model, maximum, solver)
    bounds = (max(maximum - slack, baseline), math.inf if is_lp and radius else maximum + slack)
    return PrimalResult(
        problem=problem,
        radius=radius,
        value=sign * maximum + 0.0,
        baseline=sign * baseline + 0.0,
        multiplier=multiplier,
        method="lp" if is_lp else "cone",
        constraint_multipliers=others,
        _program=lambda: model.program,
        solver=solver,
        error=model.error,
        _bounds=(sign * bounds[0], sign * bounds[1]),
        _build_plan=plan,
        _may_escape=not is_lp and problem.cost.shift.may_grow_linearly,
    )


def _stays(problem: Problem, radius: float) -> bool:
    """Whether the ball holds only the reference."""
    shift = problem.cost.shift
    if radius == 0 and isinstance(shift, ConvexShift):
        return not shift.has_free_shifts(problem.n_dates, problem.size_of())
    return radius == 0


def _solve_cone(problem: Problem, radius: float, solver: str) -> tuple[ConeModel, float]:
    if _stays(problem, radius):  # a budget of 0 has no interior, so take the moves away instead
        cost = problem.cost
        problem = replace(problem, cost=TransportCost(cost.scale, Frozen(), cost.default_move))
    moves = every_move(problem, free_only=radius == 0)

    def attempt(unit: float) -> tuple[ConeModel, float]:
        model = ConeModel(problem, radius, moves, unit)
        return model, model.solve(solver)

    return in_some_unit(attempt, shift_unit(problem, radius))
