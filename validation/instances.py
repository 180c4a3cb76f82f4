"""Small problems on which the dual and the primal can both be solved."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from formulations.arrays import Floats, Integers
from formulations.errors import InputError
from formulations.model.constraints import DEPENDENCE, Constraint
from formulations.model.costs import ChangedIndicators, DefaultMove, Shift, Squared, TransportCost
from formulations.model.measure_base import BOTH, Measure
from formulations.model.measures import MEASURES, Stated, measure_named
from formulations.model.problem import Problem, Reference
from formulations.model.scenarios import Scenarios, Terms, weigh_sides
from validation.sizes import knot_sizes, own_dates, usual_amount

#: From a generator, the number of dates, the size of the amounts and a scale near 1, to a cost and
#: what that cost charges for a shift of that size.
CostMaker = Callable[[np.random.Generator, int, float, float], tuple[TransportCost, float]]

_UNITS = (1.0, 1.0, 1e6, 1e-4)
#: What states `xva` for a function that is told of no curves.
PLAIN_TERMS = Terms(0.6, 0.7, 0.05, 0.03, "end", BOTH, capital=0.1)


@dataclass(frozen=True, eq=False)
class Instance:
    """A named problem at one radius."""

    name: str
    problem: Problem
    radius: float


def with_shift(shift: Shift, default_move: DefaultMove | None = None) -> CostMaker:
    """Costs of one shift, with scales and radii that are in proportion to it."""

    def make(
        rng: np.random.Generator, dates: int, size: float, scale: float
    ) -> tuple[TransportCost, float]:
        unit = shift.date_cost(size, dates)
        unit = unit if 0 < unit < np.inf else 1.0
        return TransportCost(scale * unit, shift, default_move or ChangedIndicators()), unit

    return make


paper_cost = with_shift(Squared())


@dataclass(frozen=True)
class Family:
    """The measures, costs and constraints that instances are made for."""

    measures: Sequence[str | Measure] = tuple(MEASURES)
    cost: CostMaker = paper_cost
    keep: tuple[Constraint, ...] = ()
    units: Sequence[float] = _UNITS
    dates: int | None = None  # where the cost fits only one number of them
    plain: bool = False  # no negative spreads, which `amounts` alone do not show

    def dates_of(self, measure: Measure) -> int | None:
        """The number of dates, if the cost or the payoff fixes it."""
        return self.dates or own_dates(measure)

    def all(self, count: int, seed: int = 0) -> Iterator[Instance]:
        if not all(isinstance(number, int) and number >= 0 for number in (count, seed)):
            raise InputError(
                f"the count and the seed must be whole numbers from 0: {count}, {seed}"
            )
        return itertools.chain(self.edge_cases(), self.random(count, seed))

    def random(self, count: int, seed: int = 0) -> Iterator[Instance]:
        """Walks and lattices; even and uneven weights; sampled and integrated defaults.

        Instance i depends only on the seed, on i and on its measure, which come round in turn.
        """
        for index in range(count):
            rng = np.random.default_rng([seed, index])
            measure = measure_named(self.measures[index % len(self.measures)])
            integrated = rng.random() < 0.25 or DEPENDENCE in self.keep
            paths = rng.integers(1, 3 if integrated else 7)
            dates = self.dates_of(measure) or int(rng.integers(1, 5))
            values = rng.standard_normal((paths, dates)).cumsum(axis=1)
            if rng.random() < 0.3:
                values = values.round()
            size = float(rng.choice(knots if len(knots := knot_sizes(measure)) else self.units))
            rows = int(rng.integers(2, 5)) if integrated else paths
            states = rng.integers(0, dates + 1, (rows, len(measure.state_names)))
            if not measure.is_funding:
                states *= rng.random(states.shape) < 0.6
            spreads = np.ones((2, dates))
            if measure.is_funding and rng.random() < 0.3 and not self.plain:
                spreads = rng.uniform(-0.5, 1.5, (2, dates))
            terms = PLAIN_TERMS
            if isinstance(measure, Stated) and not self.plain:
                losses, rates = rng.random(2), rng.uniform(-0.1, 0.5, (2, dates))
                survival_at = rng.choice(["end", "start"]).item()
                terms = Terms(losses[0], losses[1], rates[0], rates[1], survival_at, BOTH)
                terms = replace(terms, capital=np.abs(rates[0]))
            scenarios = scenarios_for(
                measure,
                values * size,
                states,
                terms,
                positive_factor=spreads[0],
                negative_factor=spreads[1],
                law=rng.dirichlet(np.ones(rows), rng.choice([1, int(paths)]))
                if integrated
                else None,
                weights=rng.dirichlet(np.ones(paths)) if rng.random() < 0.5 else None,
            )
            yield self._sized(f"random {index} of seed {seed}", scenarios, measure, rng, size)

    def edge_cases(self) -> Iterator[Instance]:
        for measure in map(measure_named, self.measures):
            for name, (amounts, defaults, weights, scale, radius) in _EDGE_CASES.items():
                size, states = usual_amount(measure), np.array(defaults)
                values = size * np.array(amounts)
                if self.dates_of(measure) not in (None, dates := values.shape[1]):
                    continue
                if measure.is_funding:
                    states = np.where(states > 0, states - 1, dates).min(axis=1, keepdims=True)
                scenarios = scenarios_for(
                    measure, values, states, law=self._law(len(values)), weights=weights
                )
                cost, unit = self.cost(np.random.default_rng(0), dates, size, scale)
                yield Instance(name, Problem(scenarios, measure, cost, self.keep), radius * unit)

    def _law(self, paths: int) -> Floats | None:
        """To keep the dependence a path needs a law: its own state, or else any path's."""
        return (np.eye(paths) + 1 / paths) / 2 if DEPENDENCE in self.keep else None

    def drawn(
        self, source: Scenarios, measure: str, count: int, seed: int = 0, stream: int = 0
    ) -> Iterator[Instance]:
        """A few paths and dates of `source` at a time, with random default states.

        Most of a cube can be 0, after its trades mature or on the side that a measure leaves out.
        So dates and paths are drawn by their amounts, and the largest amount is paid.
        Each `stream` of one seed has draws of its own.
        """
        whole = Reference(source, named := measure_named(measure))
        by_date = gross_profile(whole)
        for index in range(count):
            rng = np.random.default_rng([seed, index, stream])
            live = int(np.count_nonzero(by_date)) or source.n_dates
            dates = _by_size(rng, by_date, min(source.n_dates, self.dates or min(live, 4)))
            values = source.values[:, dates]
            amounts = weigh_sides(values, *(factor[dates] for factor in whole.factors))
            paths = _by_size(rng, np.abs(amounts).sum(axis=1), min(source.n_paths, 5))
            amounts = amounts[paths]
            terms = _on_dates(source.terms or PLAIN_TERMS, dates)
            chosen = named.on_value(terms) if isinstance(named, Stated) else named
            # A real default is too rare to turn up in five paths.
            every = chosen.all_states(len(dates))
            states = every[rng.integers(len(every), size=len(paths))]
            path, date = np.unravel_index(np.abs(amounts).argmax(), amounts.shape)
            paid = chosen.payments(np.tile(amounts[path], (len(every), 1)), every)[:, date]
            if paid.any():
                states[path] = rng.choice(every[paid != 0])
            scenarios = scenarios_for(
                named,
                values[paths],
                states,
                terms,
                law=self._law(len(paths)),
                positive_factor=source.positive_factor[dates],
                negative_factor=source.negative_factor[dates],
            )
            size = float(np.abs(amounts).mean()) or 1.0
            yield self._sized(f"draw {index} of seed {seed}", scenarios, named, rng, size)

    def _sized(
        self,
        name: str,
        scenarios: Scenarios,
        measure: Measure,
        rng: np.random.Generator,
        size: float,
    ) -> Instance:
        scale, radius = 10 ** rng.uniform([-1.5, -2.5], [1.2, 1.2])
        cost, unit = self.cost(rng, scenarios.n_dates, size, float(scale))
        return Instance(name, Problem(scenarios, measure, cost, self.keep), float(radius * unit))


def gross_profile(reference: Reference) -> Floats:
    """The mean size, date by date, of the amounts that the measure uses."""
    gross: Floats = np.abs(reference.side_means()).sum(axis=0)
    return gross


def _by_size(rng: np.random.Generator, sizes: Floats, count: int) -> Integers:
    """Places in order, drawn in proportion to `sizes`. Those of size 0 only make up the count."""
    odds = sizes / (sizes.max() or 1.0) + 1e-30
    return np.sort(rng.choice(len(sizes), count, replace=False, p=odds / odds.sum()))


def scenarios_for(
    measure: Measure, values: Floats, states: Integers, terms: Terms = PLAIN_TERMS, **rest: Any
) -> Scenarios:
    """From the measure's `states`, or both parties' default dates. A `Stated` needs `terms`."""
    if isinstance(measure, Stated):
        rest |= {"terms": replace(terms, state_names=measure.state_names), "only_for": measure.name}
    by_name = dict(
        zip(BOTH if states.shape[1] == 2 else measure.state_names, states.T, strict=True)
    )
    return measure.scenarios.from_paths(values, by_name, **rest)


def _on_dates(terms: Terms, dates: Integers) -> Terms:
    borrowing, lending, capital = (
        it[dates] if isinstance(it, np.ndarray) else it
        for it in (terms.borrowing, terms.lending, terms.capital)
    )
    times = None if terms.times is None else terms.times[dates]
    return replace(terms, borrowing=borrowing, lending=lending, capital=capital, times=times)


_MIXED = [[1.0, -2.0, 3.0], [-1.0, 0.5, -0.25]]
# Amounts, default dates (counterparty, firm), weights, scale and radius.
_EDGE_CASES: dict[str, tuple[ArrayLike, ArrayLike, ArrayLike | None, float, float]] = {
    "one path and date": ([[0.5]], [[0, 0]], None, 1.0, 0.3),
    "all amounts 0": ([[0.0, 0.0]] * 2, [[0, 0], [1, 2]], None, 1.0, 0.5),
    "equal atoms": ([[1.0, 1.0]] * 4, [[0, 0]] * 4, None, 0.5, 0.2),
    "the firm defaults at once": ([[-5.0, -5.0]], [[0, 1]], None, 1.0, 1.0),
    "both default on one date": (_MIXED, [[2, 2], [3, 3]], None, 0.5, 0.7),
    "a weight of 0": (_MIXED, [[1, 0], [0, 3]], [0.0, 1.0], 0.5, 0.4),
    "radius 0": (_MIXED, [[3, 0], [0, 1]], None, 1.0, 0.0),
    "more radius than is needed": (_MIXED, [[3, 2], [0, 1]], [0.25, 0.75], 0.5, 200.0),
}
