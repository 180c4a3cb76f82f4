"""The one way in which a cvxpy program is solved: on a named solver, and never on trust."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeVar

import cvxpy as cp
import numpy as np
from scipy import sparse

from formulations.arrays import Floats
from formulations.errors import InputError, SolverError
from formulations.methods import TOLERANCES
from formulations.shared import ignoring, process_lock

_Answer = TypeVar("_Answer")
_UNIT_FACTORS = (1.0, 16.0, 1 / 16)
_INTERRUPTS = process_lock()  # ECOS and SCS swap the process's handler of Ctrl-C while they run


def _highs(tolerance: float, presolve: str) -> dict[str, Any]:
    limits = {f"{side}_feasibility_tolerance": tolerance for side in ("primal", "dual")}
    options = {"solver": "simplex", "small_matrix_value": 1e-12, "presolve": presolve}
    return {"highs_options": options | limits}


# Tried in turn. Asking for less can end in a better point, where the last steps are unstable.
SETTINGS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
        {"equilibrate_enable": False, "max_step_fraction": 0.9, "max_iter": 500},
    ],
    "ECOS": [{"abstol": 1e-10, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 200}, {}],
    "SCS": [
        {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iters": 50_000},
        {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 500_000, "acceleration_lookback": 0},
    ],
    "HIGHS": [_highs(1e-10, "on"), _highs(1e-10, "off"), _highs(1e-9, "off")],
}


class _Solution(NamedTuple):
    """For min c·x with A·x + s = b and s in a cone: x, s and the multipliers y."""

    a: Any
    b: Floats
    x: Floats
    s: Floats
    y: Floats


def solve(program: cp.Problem, solver: str, floor: float = 1.0) -> float:
    """Solve `program`, and return the error of its value as the residuals give it.

    The error is relative to the value, or to `floor` if that is larger. The solver's status is no
    proof: an error above half the solver's tolerance raises `SolverError`.
    """
    least = np.inf
    for settings in SETTINGS[solver]:
        try:
            with ignoring():  # inaccuracy is measured below
                options = {"use_quad_obj": False}
                data, chain, inverse = program.get_problem_data(solver, solver_opts=options)
                with _INTERRUPTS if solver in ("ECOS", "SCS") else nullcontext():
                    raw = chain.solve_via_data(program, data, solver_opts=_copy(settings))
                program.unpack_results(raw, chain, inverse)
        except (cp.SolverError, ValueError) as error:
            cause = str(error)
            continue
        if program.status == cp.UNBOUNDED:
            raise InputError(
                "the cost leaves the problem unbounded: some shift raises the payoff without "
                "limit, at a cost that does not keep up"
            )
        cause = f"its status is {program.status}"
        # A first-order method can creep along with small residuals, far from the optimum.
        stalled = solver == "SCS" and program.status != cp.OPTIMAL
        if program.status in cp.settings.SOLUTION_PRESENT and not stalled:
            found = _error(data, _read(solver, data, raw), max(abs(program.value), floor))
            if found <= TOLERANCES[solver] / 2:
                return found
            least = min(least, found)
    if np.isfinite(least):
        cause = f"its residuals leave an error of {least:.1e}, above {TOLERANCES[solver] / 2:g}"
    raise SolverError(
        f"{solver} gave no answer that holds up: {cause}. "
        "Try another solver, or a unit in which the amounts are about 1"
    )


def in_some_unit(attempt: Callable[[float], _Answer], unit: float) -> _Answer:
    """`attempt(unit)`, or where the solver fails, the same in a larger or a smaller unit."""
    failures = []
    for factor in _UNIT_FACTORS:
        try:
            return attempt(unit * factor)
        except SolverError as failure:
            failures.append(failure)
    raise failures[0]


def _copy(settings: dict[str, Any]) -> dict[str, Any]:
    """cvxpy empties the options that it is given."""
    return {name: dict(it) if isinstance(it, dict) else it for name, it in settings.items()}


def _read(solver: str, data: dict[str, Any], raw: Any) -> _Solution:
    a, b = data["A"], data["b"]
    if solver == "CLARABEL":
        return _Solution(a, b, np.array(raw.x), np.array(raw.s), np.array(raw.z))
    if solver == "SCS":
        return _Solution(a, b, raw["x"], raw["s"], raw["y"])
    if solver == "HIGHS":
        found = raw["solution"]
        return _Solution(a, b, np.array(found.col_value), 0 * b, -np.array(found.row_dual))
    if a is None:
        return _Solution(data["G"], data["h"], raw["x"], raw["s"], raw["z"])
    a, s = sparse.vstack([a, data["G"]]), np.append(0 * b, raw["s"])
    return _Solution(a, np.append(b, data["h"]), raw["x"], s, np.append(raw["y"], raw["z"]))


def _error(data: dict[str, Any], solution: _Solution, size: float) -> float:
    """The duality gap plus what the violations could be worth, or else the largest violation."""
    a, b, x, s, y = solution
    c, dims = data["c"], data["dims"]
    slack = b - a @ x
    primal = _outside(slack, dims, np.abs(slack - s))
    dual = _outside(y, dims, np.zeros_like(y))
    dual[: dims.zero] = 0
    stationarity = np.abs(a.T @ y + c)
    worth = abs(c @ x + b @ y) + np.abs(y) @ primal + np.abs(slack) @ dual
    worth += np.abs(x) @ stationarity
    worst = max(
        (primal / (1 + np.abs(b) + abs(a) @ np.abs(x))).max(),
        (stationarity / (1 + np.abs(c) + abs(a.T) @ np.abs(y))).max(),
        (dual / (1 + np.abs(y))).max(),
    )
    error = max(worth / size, worst)
    return float(error) if np.isfinite([worth, worst]).all() else np.inf


def _outside(point: Floats, dims: Any, otherwise: Floats) -> Floats:
    """How far `point` lies outside the zero, non-negative and second-order cones, row by row."""
    linear = dims.zero + dims.nonneg
    end = linear + sum(dims.soc)
    distance = otherwise.copy()
    distance[:end] = 0
    distance[: dims.zero] = np.abs(point[: dims.zero])
    distance[dims.zero : linear] = np.maximum(-point[dims.zero : linear], 0)
    if len(dims.soc):
        heads = linear + np.cumsum([0, *dims.soc[:-1]])
        squares = np.square(point[:end])
        squares[heads] = 0
        distance[heads] = np.maximum(np.sqrt(np.add.reduceat(squares, heads)) - point[heads], 0)
    return distance
