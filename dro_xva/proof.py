"""Certificates, cross-checks and regression cases. Solvers load only when a function needs one."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from dro_xva import _validation_guard  # noqa: F401
from dro_xva.claims.verdicts import verify_certificate
from dro_xva.explain.plans import results_hint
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
    """Write results, or reserves, with their proofs, for `verify_certificate` to check.

    Args:
        path: The JSON file to write. Large arrays go to an .npz file beside it.
        results: One or more of `RobustResult`, or of `Reserve`, but not of both. A cost must be
            built in, or a subclass that overrides nothing.
        unit: The amount of currency that counts as 1 in the results' scenarios. Reserves are in
            currency, and take none.
        netting_set: The name to give the claims.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> from dro_xva import CreditScenarios, TransportCost, robust_xva
        >>> from dro_xva.proof import verify_certificate, write_certificate
        >>> defaulted = CreditScenarios([[1.0]], counterparty_default=[1])
        >>> result = robust_xva(defaulted, "cva", 0.25, TransportCost(1.0))
        >>> with TemporaryDirectory() as folder:
        ...     write_certificate(f"{folder}/proof.json", result, unit=1000)
        ...     (verdict,) = verify_certificate(f"{folder}/proof.json")
        >>> verdict.verified, round(verdict.lower), round(verdict.upper)
        (True, 1500, 1500)
    """
    rest: Iterator[Any] = iter(results if isinstance(results, Iterable) else [results])
    first = list(itertools.islice(rest, 1))
    of_reserves = bool(first) and isinstance(first[0], Reserve)

    def alike(result: Any) -> Any:
        if not isinstance(result, RobustResult | Reserve):
            raise InputError(
                "a certificate needs results of robust_xva or model_reserve, not a "
                f"{type(result).__name__}{results_hint(result)}"
            )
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
        if result.problem.cost.is_built_in:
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
    """Every check that `dro-xva validate` runs, on one small problem.

    Args:
        scenarios: The reference distribution, with few paths and dates.
        measure: A name such as `"cva"`, or a `Payoff`.
        radius: In the units of `cost`.
        cost: A `TransportCost`.
        keep: Constraints, as for `robust_xva`.

    Returns:
        A `Check` for each comparison.
    """
    from validation.cross_check import cross_check

    return cross_check(_instance("given", scenarios, measure, radius, cost, keep))


def check_structure(result: RobustResult, plan: WorstCase | None = None) -> list[str]:
    """The ways in which a worst case lacks the form that an optimal one must have.

    Args:
        result: A `RobustResult`.
        plan: A `WorstCase` to judge in place of the result's own.

    Returns:
        A sentence for each fault, and so an empty list if there is none.
    """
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
    """Test your formula for Ψ against quadratic programs and enumeration.

    Ψ is one atom's term in the dual: the most that payoff − multiplier·cost can be, over all the
    moves of that atom. A failure is shrunk to a small counterexample.

    Args:
        psi: A function of (amounts, state, multiplier, scale) that returns a number. `amounts` has
            shape (dates,). `state` is a tuple of the measure's default dates, where 0 is no
            default, or of the number of dates survived.
        measure: A name such as `"bcva"`, or a `Payoff`.
        shift: The shift cost that `psi` is for. By default `Squared()`.
        count: How many random problems to add to the edge cases, both small and wide.
        seed: Of those problems.
        save_to: A file for the counterexample, as a recorded case.
        ranges: The `Ranges` of the wide problems.

    Returns:
        A `Certification`.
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
    """Test your function for the robust value against the cone program and enumeration.

    Args:
        function: A function of (scenarios, measure, radius, cost) that returns the value with its
            reported sign. The scenarios' `amounts`, `weights` and default states say all that there
            is to know.
        measures: A name such as `"cva"`, a `Payoff`, or a list of them.
        shift: The shift cost that `function` is for. By default `Squared()`.
        count: How many random problems to add to the edge cases, both small and wide.
        seed: Of those problems.
        save_to: A file for the counterexample, as a recorded case.
        ranges: The `Ranges` of the wide problems.

    Returns:
        A `Certification`.
    """
    family = _family(measures, shift)
    return _certify(function, "value", family, _wide(family, shift, ranges), count, seed, save_to)


def certify_shift(shift: Shift, *, count: int = 120, seed: int = 0) -> Certification:
    """Compare the dual on a shift cost's closed form with the cone program on its `expression`.

    Args:
        shift: A `ClosedFormShift` that has an `expression`.
        count: How many small random problems to add to the edge cases.
        seed: Of those problems.

    Returns:
        A `Certification`.
    """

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
    """Solve problems on the primal, and save the solutions for `assert_matches_recorded`.

    Args:
        path: The JSON file to write.
        problems: Tuples of (scenarios, measure, radius, cost), which may end in what to `keep`. By
            default the edge cases and some random problems.
        count: How many random problems, if no `problems` are given.
        seed: Of those problems.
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
    """For a test suite: a function must give the recorded answer on every case.

    Args:
        path: A file from `record_cases`, or a counterexample saved with `save_to`.
        function: As for `certify_value`, or for `certify_psi` if the cases are of Ψ. On a case with
            constraints it is also given `keep`.
        measures: Take only the cases of these names or payoffs. By default all.

    Raises:
        AssertionError: An answer differs, or there is no case to compare.
    """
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
