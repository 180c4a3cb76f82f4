"""The fast path: value = min over α ≥ 0 of α·δ + Σ w_i·Ψ_α(i).

A tuned kernel takes only the problems that it `accepts`. All others go to the general dual. Each is
imported when it is first used, since loading its machine code takes time.
"""

from collections.abc import Sequence

from formulations.arrays import Floats
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.costs import Frozen, Squared, built_in_kind
from formulations.model.measure_base import Measure
from formulations.model.measures import MEASURES, NAMED
from formulations.model.problem import Problem
from formulations.model.result import RobustResult


def _shape(measure: Measure) -> tuple[object, ...]:
    return type(measure), measure.state_names, measure.uses_positive, measure.uses_negative


_TUNED_FOR = {_shape(NAMED[name]) for name in (*MEASURES, "mva", "kva")}


def accepts(problem: Problem) -> bool:
    """Whether the tuned kernels were written for this problem."""
    squares = built_in_kind(problem.cost.shift) in (Squared, Frozen)
    known = all(each == LAW or (squares and each in (MEAN, VARIANCE)) for each in problem.keep)
    return known and _shape(problem.measure) in _TUNED_FOR


def solve_dual(problem: Problem, radii: Sequence[float], gap: float) -> list[RobustResult]:
    if problem.has_multipliers:
        from formulations.dual.constrained import solve_constrained
        from formulations.dual.threads import one_blas_thread

        with one_blas_thread():  # from the start: the search magnifies a change in a last digit
            if accepts(problem):
                from formulations.dual.constrained.softened import SoftenedDual

                return solve_constrained(SoftenedDual(problem), radii, [gap])
            from formulations.dual.general.softened import GeneralDual

            dual = GeneralDual(problem)  # on a small problem two more digits take no time
            return solve_constrained(dual, radii, [gap / 100, gap] if dual.is_small else [gap])
    if accepts(problem):
        from formulations.dual.tuned import solve_tuned

        return solve_tuned(problem, radii)
    from formulations.dual.general import solve_general

    return solve_general(problem, radii)


def path_psi(problem: Problem, multiplier: float) -> Floats:
    """Ψ_α of each path, averaged over its atoms, times its weight. No constraint is charged."""
    if accepts(problem):
        from formulations.dual.tuned import tuned_psi

        return tuned_psi(problem, multiplier)
    from formulations.dual.general import general_psi

    return general_psi(problem, multiplier)
