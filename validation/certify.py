"""Judge someone else's dual: by the primal on small problems, and by enumeration on wide ones."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from formulations.errors import InputError
from validation.cases import Case, Kind, PsiFunction, ValueFunction, enumerated, solved
from validation.instances import Instance
from validation.oracle import Oracle
from validation.ranges import Ranges
from validation.shrinking import Draft, shrunk
from validation.sizes import finite_above

_SWEPT_DATES = 3


@dataclass(frozen=True)
class Certification:
    """How a function fared against the primal. It is true if it `agrees`, and prints as prose.

    Attributes:
        cases: The number of comparisons.
        worst_error: The largest relative error.
        counterexample: The smallest failing `Case` that was found, or None.
        answer: The function's answer to the counterexample: a number, or what it raised.
        ranges: The `Ranges` of the problems that were met, up to a failure if there was one.
        kind: What was judged: `"value"` or `"psi"`.
    """

    cases: int
    worst_error: float
    counterexample: Case | None = None
    answer: float | str | None = None  # to the counterexample: a number, or what was raised
    ranges: Ranges | None = None
    kind: Kind = "value"

    @property
    def agrees(self) -> bool:
        """Whether no counterexample was found. That is evidence, not proof."""
        return self.counterexample is None

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        case = self.counterexample
        if case is None:
            agreed = f"Agrees with the primal on {self.cases} cases, to {self.worst_error:.1e}."
            if self.ranges is None:
                return agreed
            return f"{agreed} They reach {self.ranges.in_words(one_atom=self.kind == 'psi')}."
        answer = self.answer if isinstance(self.answer, str) else f"gives {self.answer:.8g}"
        return (
            f"Disagrees with the primal on {case}: "
            f"the function {answer}, the primal {case.expected:.8g}."
        )


def certify(
    function: ValueFunction | PsiFunction,
    kind: Kind,
    instances: Iterable[Instance],
    wide: Iterable[Instance] = (),
) -> Certification:
    """The small `instances` come first, since their counterexamples are the easiest to read."""

    def judge(case: Case) -> tuple[float, float | str]:
        try:
            answer = case.answer_of(function)
        except Exception as error:  # a crash on valid input is a failure like any other
            return np.inf, f"raises {error!r}"
        return case.error_of(answer), answer

    count, worst, met = 0, 0.0, {}
    for instance, case in itertools.chain(_small_cases(kind, instances), _wide_cases(kind, wide)):
        met[instance] = True
        error, answer = judge(case)
        count, worst = count + 1, max(worst, error)
        if error > case.tolerance:
            smallest = shrunk(case, lambda smaller: judge(smaller)[0] > smaller.tolerance)
            answer = answer if smallest is case else judge(smallest)[1]
            return Certification(count, worst, smallest, answer, Ranges.reached_by([*met]), kind)
    if not count:
        raise InputError("there are no cases to certify on")
    return Certification(count, worst, ranges=Ranges.reached_by([*met]), kind=kind)


def _small_cases(kind: Kind, instances: Iterable[Instance]) -> Iterator[tuple[Instance, Case]]:
    swept: set[tuple[int, float]] = set()
    for instance in instances:
        problem, dates = instance.problem, instance.problem.n_dates
        if kind == "value":
            yield instance, solved(instance.name, kind, problem, instance.radius)
        elif instance.radius > 0:
            draft = Draft.of(problem, 0.0)
            atoms = [draft.of_atoms([atom]) for atom in range(min(len(draft.weights), 3))]
            # A formula of many cases can be wrong in one state alone, which chance may never draw.
            sort = (dates, float(np.sign(draft.amounts[0, 0])))
            if dates <= _SWEPT_DATES and sort not in swept:
                swept.add(sort)
                states = problem.measure.all_states(dates)
                atoms += [replace(atoms[0], states=state[None]) for state in states]
            for atom, multiplier in itertools.product(atoms, _multipliers(instance)):
                yield instance, solved(instance.name, kind, atom.problem(), multiplier)


def _wide_cases(kind: Kind, instances: Iterable[Instance]) -> Iterator[tuple[Instance, Case]]:
    for instance in instances:
        problem = instance.problem
        if kind == "value":
            yield instance, enumerated(instance.name, kind, problem, instance.radius)
            continue
        least, minimiser = (
            finite_above(instance.problem) * 1.001,
            Oracle(problem).value(instance.radius)[1],
        )
        multipliers = [
            *_multipliers(instance),
            max(minimiser, least),
            max(minimiser / 2, least),  # a move that only ties at the minimiser wins here
            problem.value_size() / instance.radius + least,  # the whole radius buys one payment
        ]
        draft = Draft.of(problem, 0.0)
        atoms, largest = len(draft.weights), int(np.abs(draft.amounts).max(axis=1).argmax())
        for atom in sorted({0, atoms // 3, atoms - 1, largest}):
            alone = draft.of_atoms([atom]).problem()
            for multiplier in multipliers:
                yield instance, enumerated(instance.name, kind, alone, multiplier)


def _multipliers(instance: Instance) -> list[float]:
    """One in the units of the radius, and one at which a few default moves cost about a payment."""
    size, scale = instance.problem.value_size(), instance.problem.cost.scale
    costs = (math.sqrt(instance.radius * scale), 4 * scale)
    return [finite_above(instance.problem) + size / cost for cost in costs]
