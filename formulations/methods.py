"""The primal programs that a user can ask for. Naming one does not load cvxpy."""

from dataclasses import dataclass
from importlib.util import find_spec

from numpy.typing import ArrayLike

from formulations.errors import InputError
from formulations.overrides import refuse_ignored

#: How near to the true value each solver's answer must come, relative to the problem's size.
TOLERANCES = {"CLARABEL": 1e-6, "ECOS": 1e-6, "SCS": 1e-4, "HIGHS": 1e-8}
CONIC_SOLVERS = ("CLARABEL", "ECOS", "SCS")
LP_SOLVERS = (*CONIC_SOLVERS, "HIGHS")

_PACKAGES = {"CLARABEL": "clarabel", "ECOS": "ecos", "SCS": "scs", "HIGHS": "highspy"}


def is_installed(solver: str) -> bool:
    return find_spec(_PACKAGES[solver]) is not None


def solver_named(name: str, choices: tuple[str, ...]) -> str:
    solver = str(name).upper()
    if solver not in choices:
        raise InputError(f"this program cannot run on {name!r}; choose from {', '.join(choices)}")
    if not is_installed(solver):
        raise InputError(f"{solver} is not installed: pip install {_PACKAGES[solver]}")
    return solver


@dataclass(frozen=True)
class ConeProgram:
    """The exact primal, over masses and mass-weighted shifts, as a `method` of `robust_xva`.

    Its result also has `program`, the solved cvxpy problem in scaled units, `solver` and `error`.

    Args:
        solver: `"CLARABEL"`, `"ECOS"` or `"SCS"`.
        max_variables: A program with more masses and shifts is refused before it is built.

    Example:
        >>> from dro_xva import ConeProgram, CreditScenarios, TransportCost, robust_xva
        >>> defaulted = CreditScenarios([[1.0]], counterparty_default=[1])
        >>> result = robust_xva(defaulted, "cva", 0.25, TransportCost(1.0), method=ConeProgram())
        >>> round(result.value, 4)  # 1 + √0.25
        1.5
    """

    solver: str = "CLARABEL"
    max_variables: int = 250_000

    def __post_init__(self) -> None:
        refuse_ignored(self)
        object.__setattr__(self, "solver", solver_named(self.solver, CONIC_SOLVERS))


@dataclass(frozen=True, eq=False)
class TransportLP:
    """The linear program over transport plans onto a finite support, as a `method`.

    It gives a lower bound on the maximum. The support is every default state crossed with some
    paths: the reference's own, the rows of `points`, and a grid on every date.

    Args:
        solver: `"HIGHS"`, `"CLARABEL"`, `"ECOS"` or `"SCS"`.
        grid: A list of amounts in the scenarios' unit, or their number: that many then lie evenly
            from the least amount to beyond the greatest. It is 5 if there are no `points`.
        points: Paths of amounts in the scenarios' unit, shape (points, dates).
        max_variables: A larger program is refused before it is built.
    """

    solver: str = "HIGHS"
    grid: int | ArrayLike | None = None
    points: ArrayLike | None = None
    max_variables: int = 500_000

    def __post_init__(self) -> None:
        refuse_ignored(self)
        object.__setattr__(self, "solver", solver_named(self.solver, LP_SOLVERS))
