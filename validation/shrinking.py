"""Make a failing case smaller and plainer, until it can be read."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.errors import DroXvaError
from formulations.model.costs import ChangedIndicators, Squared, TransportCost, built_in_kind
from formulations.model.problem import Problem
from validation.cases import Case, Kind, enumerated, solved

# A fault that needs a large case cannot be shrunk far, and the function on trial may be slow.
_ATTEMPTS, _SECONDS = 400, 15.0
_READABLE_AMOUNTS = 50


def shrunk(case: Case, fails: Callable[[Case], bool]) -> Case:
    """Each step resumes where the last one succeeded, until a whole pass finds nothing."""
    answer = enumerated if case.is_enumerated else solved
    attempts, seconds = (_ATTEMPTS, _SECONDS) if case.is_enumerated else (math.inf, math.inf)
    deadline, start = time.monotonic() + seconds, 0
    # A wide counterexample must not drift to a radius more extreme than the one it was found at.
    ratio, held = case.at / case.problem.cost.scale, case.is_enumerated and case.kind == "value"
    least, most = (min(ratio, 1e-3) / 2, max(ratio, 1e2) * 2) if held else (0.0, math.inf)
    while True:
        drafts = enumerate(Draft.of(case.problem, case.at).simpler(case.kind))
        for place, draft in itertools.islice(drafts, start, None):
            if not least <= draft.at / draft.cost.scale <= most:
                continue
            attempts -= 1
            if attempts < 0 or time.monotonic() > deadline:
                return case
            try:
                smaller = answer(case.name, case.kind, draft.problem(), draft.at)
            except DroXvaError:  # such as a cost that is tied to the number of dates
                continue
            if fails(smaller):
                # Once atoms or dates are gone, large cuts may work again.
                same_shape = draft.amounts.shape == case.problem.scenarios.values.shape
                case, start = smaller, place if same_shape else 0
                break
        else:
            if not start:
                return case
            start = 0


@dataclass(frozen=True, eq=False)
class Draft:
    """A case as plain arrays, a row for each atom. `turned` marks dates with a negative spread."""

    like: Problem
    amounts: Floats
    turned: Floats
    states: Integers
    weights: Floats
    cost: TransportCost
    at: float

    @classmethod
    def of(cls, problem: Problem, at: float) -> "Draft":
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
            only_for=self.like.scenarios.only_for,
            terms=self.like.scenarios.terms,
        )
        return Problem(scenarios, measure, self.cost, self.like.keep)

    def of_atoms(self, rows: list[int]) -> "Draft":
        return replace(
            self, amounts=self.amounts[rows], states=self.states[rows], weights=self.weights[rows]
        )

    def simpler(self, kind: Kind) -> Iterator["Draft"]:
        """Each is smaller, or as small with plainer numbers, so shrinking ends."""
        atoms, dates = self.amounts.shape
        size = float(np.abs(self.amounts).max())
        if size and not 0.1 <= size <= 100 and built_in_kind(self.cost.shift) is Squared:
            # The same problem in a unit that makes its amounts about 1.
            cost = replace(self.cost, scale=self.cost.scale / size**2)
            at = self.at * size if kind == "psi" else self.at / size**2
            yield replace(self, amounts=self.amounts / size, cost=cost, at=at)
        for cut_atoms, cut_dates in itertools.zip_longest(_cuts(atoms), _cuts(dates)):
            if cut_atoms:
                yield self.of_atoms([atom for atom in range(atoms) if atom not in cut_atoms])
            if cut_dates:
                yield replace(
                    self,
                    amounts=np.delete(self.amounts, cut_dates, axis=1),
                    turned=np.delete(self.turned, cut_dates),
                    states=self.states - np.clip(self.states - cut_dates.start, 0, len(cut_dates)),
                )
        if np.ptp(self.weights):
            yield replace(self, weights=np.ones(atoms))
        if type(self.cost.default_move) is not ChangedIndicators:
            yield replace(self, cost=replace(self.cost, default_move=ChangedIndicators()))
        if self.amounts.size > _READABLE_AMOUNTS:
            return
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


def _cuts(count: int) -> Iterator[range]:
    """Runs to leave out of `count` things: halves, then quarters, down to single ones."""
    length = count // 2
    while length:
        yield from (range(at, min(at + length, count)) for at in range(0, count, length))
        length //= 2


def _with(array: np.ndarray, cell: tuple[int, ...], entry: float) -> np.ndarray:
    changed = array.copy()
    changed[cell] = entry
    return changed


def _plainer(number: float, zero: bool = False) -> list[float]:
    """Those of 0, ±1 and the number at one, two or three digits that come before the number."""
    ladder = [0.0] * zero + [float(np.sign(number))]
    ladder += [float(f"{number:.{digits}g}") for digits in (1, 2, 3)]
    return list(dict.fromkeys(itertools.takewhile(lambda plain: plain != number, ladder)))
