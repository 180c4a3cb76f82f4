"""m·f(y/m) for many (m, y) at once: the cost of shifting the mass m by y/m.

cvxpy states f once, as f(w) = min c·z + d over z = (w, auxiliaries) with b − A·z in a cone. The
perspective only multiplies the constants b and d by m, so every row shares one batch of cones.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from formulations.errors import InputError


def perspective(
    function: Callable[[cp.Expression], cp.Expression], shifts: cp.Expression, masses: cp.Expression
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An upper bound on each row's cost, and the constraints that make its least value exact."""
    count, width = shifts.shape
    shift = cp.Variable(width)
    template = cp.Problem(cp.Minimize(function(shift)))
    if not template.variables():
        raise InputError("the cost leaves the problem unbounded: it does not depend on the shifts")
    data, _, inverse = template.get_problem_data("CLARABEL", solver_opts={"use_quad_obj": False})
    dims, constant = data["dims"], float(inverse[-1]["offset"])
    if dims.psd or getattr(dims, "pnd", None):
        raise InputError("the primal supports no cost with a semidefinite or n-power cone")

    # One more row holds the objective, so that a single product gives the slacks and the cost.
    rows = np.vstack([-data["A"].toarray(), data["c"]])
    own = np.zeros(rows.shape[1], dtype=bool)
    own[data["param_prob"].var_id_to_col[shift.id] :][:width] = True
    lifted = shifts @ rows[:, own].T + cp.outer(masses, np.append(data["b"], constant))
    if not own.all():
        lifted = lifted + cp.Variable((count, int((~own).sum()))) @ rows[:, ~own].T

    constraints: list[cp.Constraint] = []
    at = dims.zero + dims.nonneg
    if dims.zero:
        constraints.append(lifted[:, : dims.zero] == 0)
    if dims.nonneg:
        constraints.append(lifted[:, dims.zero : at] >= 0)
    for size in dims.soc:
        constraints.append(cp.SOC(lifted[:, at], lifted[:, at + 1 : at + size], axis=1))
        at += size
    for _ in range(dims.exp):
        constraints.append(cp.ExpCone(lifted[:, at], lifted[:, at + 1], lifted[:, at + 2]))
        at += 3
    for power in dims.p3d:
        cone = cp.PowCone3D(lifted[:, at], lifted[:, at + 1], lifted[:, at + 2], power)
        constraints.append(cone)
        at += 3
    return lifted[:, -1], constraints
