"""Certificates, cross-checks and regression cases. Solvers load only when a function needs one."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dro_xva import _validation_guard  # noqa: F401
from dro_xva.claims.verdicts import verify_certificate
from dro_xva.files.errors import FilePath
from dro_xva.reserve.result import Reserve
from dro_xva.robust.solving import robust_xva
from dro_xva.stored import certificates
from dro_xva.stored.cases import read_cases, write_cases
from dro_xva.stored.reserve_certificates import certifying_reserves
from formulations.arrays import finite_number
from formulations.errors import InputError
from formulations.model.constraints import Keep, kept
from formulations.model.costs import ClosedFormShift, Shift, TransportCost, built_in_kind
from formulations.model.measure_base import Measure
from formulations.model.measures import MEASURES, measure_named
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.scenarios import Scenarios
from formulations.model.worst_case import WorstCase
from validation.cases import Case, Check, Kind, PsiFunction, ValueFunction, recorded
from validation.certify import Certification, certify
from validation.checker import Verdict
from validation.instances import Family, Instance, with_shift
from validation.paper import proposition_2_1
from validation.ranges import Ranges
from validation.sizes import usual_amount
from validation.structure import structure_faults
from validation.wide import WideFamily

__all__ = [
    "Case",
    "Certification",
    "Check",
    "Ranges",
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

Stated = (
    tuple[Scenarios, str | Measure, float, TransportCost]
    | tuple[Scenarios, str | Measure, float, TransportCost, Keep]
)
Measures = str | Measure | Sequence[str | Measure]


def write_certificate(
    path: FilePath,
    results: RobustResult | Reserve | Iterable[RobustResult] | Iterable[Reserve],
    *,
    unit: float = 1.0,
    netting_set: str = "",
) -> None:
    """Write results, or reserves, with their proofs.

    A cost must be built in, or override nothing of one. Reserves are in currency, with no `unit`.
    """
    rest: Iterator[Any] = iter(
        [results] if isinstance(results, RobustResult | Reserve) else results
    )
    first = list(itertools.islice(rest, 1))
    of_reserves = bool(first) and isinstance(first[0], Reserve)

    def alike(result: Any) -> Any:
        if isinstance(result, Reserve) != of_reserves:
            raise InputError("reserves need a certificate of their own, with no other results")
        return result

    given = map(alike, itertools.chain(first, rest))
    if of_reserves:
        if unit != 1:
            raise InputError("a reserve is in currency, and takes no unit")
        with certifying_reserves(path) as add:
            for reserve in given:
                add(reserve, netting_set)
        return
    stated: dict[Problem, Problem] = {}  # a sweep's results share their problem, and its arrays

    def restated(result: RobustResult) -> RobustResult:
        if not isinstance(result, RobustResult) or result.problem.cost.is_built_in:
            return result
        own = result.problem
        problem = stated.setdefault(own, replace(own, cost=own.cost.as_built_in()))
        return replace(
            result,
            problem=problem,
            _build_plan=lambda near: replace(result.near_worst_case(near), problem=problem),
        )

    certificates.write_certificate(path, map(restated, given), unit=unit, netting_set=netting_set)


def check_against_primal(
    scenarios: Scenarios,
    measure: str | Measure,
    radius: float,
    cost: TransportCost,
    *,
    keep: Keep = (),
) -> list[Check]:
    """Every check that `dro-xva validate` runs, on one small problem."""
    from validation.cross_check import cross_check

    return cross_check(_instance("given", scenarios, measure, radius, cost, keep))


def check_structure(result: RobustResult, plan: WorstCase | None = None) -> list[str]:
    """The faults of a result's worst case, or of `plan` in its place. None is an empty list."""
    return structure_faults(result, result.worst_case if plan is None else plan)


def certify_psi(
    psi: PsiFunction,
    measure: str | Measure,
    *,
    shift: Shift | None = None,
    count: int = 100,
    seed: int = 0,
    save_to: FilePath | None = None,
    ranges: Ranges | None = None,
) -> Certification:
    """Compare psi(amounts, state, multiplier, scale), for one atom, with the QPs and enumeration.

    `state` holds the measure's default dates, or the dates survived. A failure is shrunk, and
    saved to `save_to` as a recorded case. `ranges` says how far the wide problems go.
    """
    family = _family(measure, shift)
    return _certify(psi, "psi", family, _wide(family, shift, ranges), count, seed, save_to)


def certify_value(
    function: ValueFunction,
    measures: Measures = tuple(MEASURES),
    *,
    shift: Shift | None = None,
    count: int = 100,
    seed: int = 0,
    save_to: FilePath | None = None,
    ranges: Ranges | None = None,
) -> Certification:
    """Compare function(scenarios, measure, radius, cost) with the cone program and enumeration.

    The scenarios are plain: `amounts`, `weights` and their states say all that there is to know.
    """
    family = _family(measures, shift)
    return _certify(function, "value", family, _wide(family, shift, ranges), count, seed, save_to)


def certify_shift(shift: Shift, *, count: int = 120, seed: int = 0) -> Certification:
    """Compare the dual on a shift cost's closed form with the cone program on its `expression`."""

    if not isinstance(shift, ClosedFormShift):
        raise InputError(f"{shift!r} has no closed form to certify: subclass ClosedFormShift")
    family = replace(_family(tuple(MEASURES), shift), plain=False)
    return _certify(partial(robust_xva, method="dual"), "value", family, None, count, seed, None)


def record_cases(
    path: FilePath,
    problems: Iterable[Stated] | None = None,
    *,
    count: int = 48,
    seed: int = 0,
) -> None:
    """Solve (scenarios, measure, radius, cost) tuples on the primal, and save the solutions.

    A tuple may end in what to keep. With no `problems`, the edge cases and `count` seeded random
    ones are recorded.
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
    measures: Measures | None = None,
) -> None:
    """For a test suite: `function` must give the recorded answer on every case (of `measures`)."""
    __tracebackhide__ = True
    cases = read_cases(path)
    if measures is not None:
        cases = [case for case in cases if any(map(case.is_of, _listed(measures)))]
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
    measure: str | Measure,
    radius: float,
    cost: TransportCost,
    keep: Keep = (),
) -> Instance:
    problem = Problem(scenarios, measure_named(measure), cost, kept(keep))
    problem = replace(problem, cost=cost.as_built_in())
    return Instance(name, problem, finite_number(radius, "radius"))


def _listed(measures: Measures) -> list[str | Measure]:
    return [measures] if isinstance(measures, str | Measure) else list(measures)


def _family(given: Measures, shift: Shift | None) -> Family:
    if not (measures := [measure_named(each) for each in _listed(given)]):
        raise InputError("give one or more measures")
    if shift is None:
        return Family(measures, plain=True)
    # A user's cost may be sound only near its own units, and on its own number of dates.
    return Family(measures, with_shift(shift), units=(1.0,), dates=shift.n_dates, plain=True)


def _wide(family: Family, shift: Shift | None, ranges: Ranges | None) -> Ranges | None:
    """How far enumeration goes. It needs a cost that takes the dates one at a time."""
    if not isinstance(ranges, Ranges | None):
        raise InputError(f"ranges must be a Ranges, not {ranges!r}")
    if not isinstance(shift, ClosedFormShift | None):
        if ranges is not None:
            raise InputError(f"{shift!r} may couple the dates, so it has only the small problems")
        return None
    own = shift is not None and built_in_kind(shift) is None
    usual = [usual_amount(measure_named(each)) for each in family.measures]
    return ranges or (Ranges(amounts=(min(usual), max(usual))) if own else Ranges())


def _certify(
    function: ValueFunction | PsiFunction,
    kind: Kind,
    family: Family,
    ranges: Ranges | None,
    count: int,
    seed: int,
    save_to: FilePath | None,
) -> Certification:
    if not callable(function):
        raise InputError(f"{function!r} is not a function")
    small = family.all(count, seed)
    wide = WideFamily(family, ranges).all(count, seed) if ranges else ()
    outcome = certify(function, kind, small, wide)
    if save_to is not None and outcome.counterexample is not None:
        case = outcome.counterexample
        problem = replace(case.problem, cost=case.problem.cost.as_built_in())
        write_cases(save_to, [replace(case, problem=problem)])
    return outcome
