"""Certificates, cross-checks and regression cases. Solvers load only when a function needs one."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from dro_xva import _unhidden  # noqa: F401
from dro_xva.files.errors import FilePath
from dro_xva.robust import robust_xva
from dro_xva.stored.cases import read_cases, write_cases
from dro_xva.stored.certificates import verify_certificate, write_certificate
from formulations.arrays import finite_number
from formulations.constraints import kept
from formulations.costs import ClosedFormShift, Shift, TransportCost
from formulations.errors import InputError
from formulations.measures import MEASURES, measure_named
from formulations.problem import Problem
from formulations.result import RobustResult
from formulations.scenarios import Scenarios
from formulations.worst_case import WorstCase
from validation.cases import Case, Check, Kind, PsiFunction, ValueFunction, recorded
from validation.certify import Certification, certify
from validation.checker import Verdict
from validation.instances import Family, Instance, with_shift
from validation.paper import proposition_2_1
from validation.structure import structure_faults

__all__ = [
    "Case",
    "Certification",
    "Check",
    "Verdict",
    "assert_matches_recorded",
    "certify_psi",
    "certify_shift",
    "certify_value",
    "check_against_primal",
    "check_structure",
    "proposition_2_1",
    "read_cases",
    "record_cases",
    "verify_certificate",
    "write_certificate",
]


def check_against_primal(
    scenarios: Scenarios,
    measure: str,
    radius: float,
    cost: TransportCost,
    *,
    keep: Iterable[str] = (),
) -> list[Check]:
    """Every check that `dro-xva validate` runs, on one small problem."""
    from validation.cross_check import cross_check

    return cross_check(_instance("given", scenarios, measure, radius, cost, keep))


def check_structure(result: RobustResult, plan: WorstCase | None = None) -> list[str]:
    """The faults of a result's worst case, or of `plan` in its place. None is an empty list."""
    return structure_faults(result, result.worst_case if plan is None else plan)


def certify_psi(
    psi: PsiFunction,
    measure: str,
    *,
    shift: Shift | None = None,
    count: int = 100,
    seed: int = 0,
    save_to: FilePath | None = None,
) -> Certification:
    """Compare psi(amounts, state, multiplier, scale), for one atom, with the QPs.

    `state` holds the measure's default dates, or the dates survived. A failure is shrunk, and
    saved to `save_to` as a recorded case.
    """
    return _certify(psi, "psi", _family([measure], shift), count, seed, save_to)


def certify_value(
    function: ValueFunction,
    measures: str | Sequence[str] = tuple(MEASURES),
    *,
    shift: Shift | None = None,
    count: int = 100,
    seed: int = 0,
    save_to: FilePath | None = None,
) -> Certification:
    """Compare function(scenarios, measure, radius, cost) with the cone program.

    The scenarios are plain: `amounts`, `weights` and their states say all that there is to know.
    """
    family = _family([measures] if isinstance(measures, str) else measures, shift)
    return _certify(function, "value", family, count, seed, save_to)


def certify_shift(shift: Shift, *, count: int = 120, seed: int = 0) -> Certification:
    """Compare the dual on a shift cost's closed form with the cone program on its `expression`."""

    if not isinstance(shift, ClosedFormShift):
        raise InputError(f"{shift!r} has no closed form to certify: subclass ClosedFormShift")
    family = replace(_family(tuple(MEASURES), shift), plain=False)
    return _certify(partial(robust_xva, method="dual"), "value", family, count, seed, None)


def record_cases(
    path: FilePath,
    problems: Iterable[tuple[Scenarios, str, float, TransportCost]] | None = None,
    *,
    count: int = 48,
    seed: int = 0,
) -> None:
    """Solve (scenarios, measure, radius, cost) tuples on the primal, and save the solutions.

    With no `problems`, the edge cases and `count` seeded random ones are recorded.
    """
    if problems is None:
        instances = _family(tuple(MEASURES), None).all(count, seed)
    else:
        instances = (_instance(f"case {i}", *given) for i, given in enumerate(problems))
    write_cases(path, map(recorded, instances))


def assert_matches_recorded(
    path: FilePath,
    function: ValueFunction | PsiFunction = robust_xva,
    *,
    measures: Sequence[str] = tuple(MEASURES),
) -> None:
    """For a test suite: `function` must give the recorded answer on every case of `measures`."""
    __tracebackhide__ = True
    cases = [case for case in read_cases(path) if case.problem.measure.name in measures]
    if not cases:
        raise AssertionError(f"{path} has no case of {measures}")
    if function is robust_xva and any(case.kind == "psi" for case in cases):
        raise InputError(f"{path} holds cases of Ψ, which need a function for Ψ")
    answers = [(case, case.answer_of(function)) for case in cases]
    wrong = [
        f"{case.name}, {case}: expected {case.expected:.9g}, got {answer:.9g}"
        for case, answer in answers
        if case.error_of(answer) > case.tolerance
    ]
    if wrong:
        raise AssertionError("\n".join([f"{len(wrong)} of {len(cases)} cases differ", *wrong[:5]]))


def _instance(
    name: str,
    scenarios: Scenarios,
    measure: str,
    radius: float,
    cost: TransportCost,
    keep: Iterable[str] = (),
) -> Instance:
    problem = Problem(scenarios, measure_named(measure), cost, kept(keep))
    return Instance(name, problem, finite_number(radius, "radius"))


def _family(measures: Sequence[str], shift: Shift | None) -> Family:
    if not len(measures):
        raise InputError("give one or more measures")
    if shift is None:
        return Family(measures, plain=True)
    # A user's cost may be sound only near its own units, and on its own number of dates.
    return Family(measures, with_shift(shift), units=(1.0,), dates=shift.n_dates, plain=True)


def _certify(
    function: ValueFunction | PsiFunction,
    kind: Kind,
    family: Family,
    count: int,
    seed: int,
    save_to: FilePath | None,
) -> Certification:
    if not callable(function):
        raise InputError(f"{function!r} is not a function")
    outcome = certify(function, kind, family.all(count, seed))
    if save_to is not None and outcome.counterexample is not None:
        write_cases(save_to, [outcome.counterexample])
    return outcome
