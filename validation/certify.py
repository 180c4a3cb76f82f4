"""Judge someone else's dual by the primal, and shrink a failure until it can be read."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.costs import ChangedIndicators, Squared, TransportCost
from formulations.errors import DroXvaError, InputError
from formulations.problem import Problem
from validation.cases import Case, Kind, PsiFunction, ValueFunction, solved
from validation.instances import Instance

_SWEPT_DATES = 3


@dataclass(frozen=True)
class Certification:
    """The outcome of `cases` comparisons. After a failure, the smallest one that was found."""

    cases: int
    worst_error: float
    counterexample: Case | None = None
    answer: float | str | None = None  # to the counterexample: a number, or what was raised

    @property
    def agrees(self) -> bool:
        return self.counterexample is None

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        if self.counterexample is None:
            return f"Agrees with the primal on {self.cases} cases, to {self.worst_error:.1e}."
        answer = self.answer if isinstance(self.answer, str) else f"gives {self.answer:.6g}"
        return (
            f"Disagrees with the primal on {self.counterexample}: "
            f"the function {answer}, the primal {self.counterexample.expected:.6g}."
        )


def certify(
    function: ValueFunction | PsiFunction, kind: Kind, instances: Iterable[Instance]
) -> Certification:
    def judge(case: Case) -> tuple[float, float | str]:
        try:
            answer = case.answer_of(function)
        except Exception as error:  # a crash on valid input is a failure like any other
            return np.inf, f"raises {error!r}"
        return case.error_of(answer), answer

    def fails(case: Case) -> bool:
        return judge(case)[0] > case.tolerance

    count, worst = 0, 0.0
    for name, problem, at in _questions(kind, instances):
        case = solved(name, kind, problem, at)
        count, worst = count + 1, max(worst, judge(case)[0])
        if fails(case):
            while smaller := next(filter(fails, _simpler_cases(case)), None):
                case = smaller
            return Certification(count, worst, case, judge(case)[1])
    if not count:
        raise InputError("there are no cases to certify on")
    return Certification(count, worst)


def _questions(kind: Kind, instances: Iterable[Instance]) -> Iterator[tuple[str, Problem, float]]:
    swept: set[tuple[int, float]] = set()
    for instance in instances:
        problem, dates = instance.problem, instance.problem.n_dates
        if kind == "value":
            yield instance.name, problem, instance.radius
        elif instance.radius > 0:
            draft = _Draft.of(problem, 0.0)
            atoms = [draft.of_atoms([atom]) for atom in range(min(len(draft.weights), 3))]
            # A formula of many cases can be wrong in one state alone, which chance may never draw.
            sort = (dates, float(np.sign(draft.amounts[0, 0])))
            if dates <= _SWEPT_DATES and sort not in swept:
                swept.add(sort)
                states = problem.measure.all_states(dates)
                atoms += [replace(atoms[0], states=state[None]) for state in states]
            for atom, multiplier in itertools.product(atoms, _multipliers(instance)):
                yield instance.name, atom.problem(), multiplier


def _multipliers(instance: Instance) -> list[float]:
    """One in the units of the radius, and one at which a few default moves cost about an amount."""
    problem = instance.problem
    size, scale = problem.size_of(), problem.cost.scale
    finite_above = 1 / getattr(problem.cost.shift, "slope", np.inf)
    return [finite_above + size / cost for cost in (math.sqrt(instance.radius * scale), 4 * scale)]


@dataclass(frozen=True, eq=False)
class _Draft:
    """A case as plain arrays, a row for each atom. `turned` marks dates with a negative spread."""

    like: Problem
    amounts: Floats
    turned: Floats
    states: Integers
    weights: Floats
    cost: TransportCost
    at: float

    @classmethod
    def of(cls, problem: Problem, at: float) -> "_Draft":
        atoms = np.flatnonzero(problem.scenarios.weights)
        turned = np.where(problem.side == (-1 if problem.measure.uses_positive else 1), -1.0, 1.0)
        turned = turned if at else np.ones(problem.n_dates)  # a Ψ function is told of no spread
        weights = problem.scenarios.weights[atoms]
        amounts, states = problem.atom_amounts(atoms), problem.atom_states(atoms)
        return cls(problem, amounts, turned, states, weights, problem.cost, at)

    def problem(self) -> Problem:
        measure = self.like.measure
        scenarios = measure.scenarios.from_paths(
            self.amounts * self.turned,
            dict(zip(measure.state_names, self.states.T, strict=True)),
            positive_factor=self.turned,
            negative_factor=self.turned,
            weights=self.weights / self.weights.sum(),
        )
        return Problem(scenarios, measure, self.cost, self.like.keep)

    def of_atoms(self, rows: list[int]) -> "_Draft":
        return replace(
            self, amounts=self.amounts[rows], states=self.states[rows], weights=self.weights[rows]
        )

    def simpler(self, kind: Kind) -> Iterator["_Draft"]:
        """Each is smaller, or as small with plainer numbers, so shrinking ends."""
        atoms, dates = self.amounts.shape
        size = float(np.abs(self.amounts).max())
        if size and not 0.1 <= size <= 100 and isinstance(self.cost.shift, Squared):
            # The same problem in a unit that makes its amounts about 1.
            cost = replace(self.cost, scale=self.cost.scale / size**2)
            at = self.at * size if kind == "psi" else self.at / size**2
            yield replace(self, amounts=self.amounts / size, cost=cost, at=at)
        for atom in range(atoms if atoms > 1 else 0):
            yield self.of_atoms([other for other in range(atoms) if other != atom])
        for date in range(dates if dates > 1 else 0):
            yield replace(
                self,
                amounts=np.delete(self.amounts, date, axis=1),
                turned=np.delete(self.turned, date),
                states=self.states - (self.states > date),
            )
        if np.ptp(self.weights):
            yield replace(self, weights=np.ones(atoms))
        if not isinstance(self.cost.default_move, ChangedIndicators):
            yield replace(self, cost=replace(self.cost, default_move=ChangedIndicators()))
        never = self.like.scenarios.no_default(dates)
        for cell in zip(*np.nonzero(self.states != never), strict=True):
            yield replace(self, states=_with(self.states, cell, never))
        for cell in itertools.product(range(atoms), range(dates)):
            for amount in _plainer(self.amounts[cell], zero=True):
                yield replace(self, amounts=_with(self.amounts, cell, amount))
        for scale in _plainer(self.cost.scale):
            yield replace(self, cost=replace(self.cost, scale=scale))
        for at in _plainer(self.at):
            yield replace(self, at=at)


def _simpler_cases(case: Case) -> Iterator[Case]:
    for draft in _Draft.of(case.problem, case.at).simpler(case.kind):
        try:
            yield solved(case.name, case.kind, draft.problem(), draft.at)
        except DroXvaError:  # such as a cost that is tied to the number of dates
            continue


def _with(array: np.ndarray, cell: tuple[int, ...], entry: float) -> np.ndarray:
    changed = array.copy()
    changed[cell] = entry
    return changed


def _plainer(number: float, zero: bool = False) -> list[float]:
    """Those of 0, ±1 and the number at one, two or three digits that come before the number."""
    ladder = [0.0] * zero + [float(np.sign(number))]
    ladder += [float(f"{number:.{digits}g}") for digits in (1, 2, 3)]
    return list(dict.fromkeys(itertools.takewhile(lambda plain: plain != number, ladder)))
