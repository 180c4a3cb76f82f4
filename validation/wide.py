"""Problems at the sizes where duals break: long, crowded, huge, tiny, and with rare atoms."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.model.measure_base import Measure
from formulations.model.measures import Stated, measure_named
from formulations.model.problem import Problem
from validation.instances import PLAIN_TERMS, Family, Instance, scenarios_for
from validation.ranges import Ranges
from validation.sizes import knot_sizes, usual_amount

# Even weights; uneven ones; only rare atoms pay; rare atoms have amounts that make up for it.
_LAYOUTS = ("even", "uneven", "rare payers", "rare giants")


@dataclass(frozen=True)
class WideFamily:
    """The measures and costs of `family`, out to the ends of `ranges`."""

    family: Family
    ranges: Ranges

    def all(self, count: int, seed: int = 0) -> Iterator[Instance]:
        for measure in map(measure_named, self.family.measures):
            yield from self.longest_moves(measure)
            yield from self.corners(measure, seed)
        yield from self.random(count, seed)

    def _middle(self, measure: Measure) -> tuple[float, float]:
        """The amount and the radius that are nearest to 1, or the amount that spans the knots."""
        amount = usual_amount(measure) * (2 if len(knot_sizes(measure)) else 1)
        return float(np.clip(amount, *self.ranges.amounts)), float(np.clip(0.5, *self.ranges.radii))

    def longest_moves(self, measure: Measure) -> Iterator[Instance]:
        """One atom with a spike at one end of the dates, and its defaults at either end."""
        dates = self.family.dates_of(measure) or self.ranges.dates
        size, radius = self._middle(measure)
        ends = itertools.product(sorted({0, 1, dates}), repeat=len(measure.state_names))
        for index, (state, date, sign) in enumerate(itertools.product(ends, (0, -1), (1, -1))):
            values = np.full((1, dates), 1e-3 * sign)
            values[0, date] = sign
            rng = np.random.default_rng(index)
            problem = self._problem(measure, values, np.array([state]), None, size, 1e-4, rng)
            yield Instance(f"longest move {index}", problem, radius * problem.cost.scale)

    def corners(self, measure: Measure, seed: int) -> Iterator[Instance]:
        """Each end of the amounts with each end of the radii, in every layout."""
        ranges, (size, radius) = self.ranges, self._middle(measure)
        sizes, radii = sorted({size, *ranges.amounts}), sorted({radius, *ranges.radii})
        for index, (size, radius, layout) in enumerate(itertools.product(sizes, radii, _LAYOUTS)):
            rng = np.random.default_rng([seed, index, 1])
            # Few are both long and crowded, which a dual in plain Python is slow on.
            long, crowded = (True, True) if index % 17 == 0 else (index % 3 > 0, index % 3 == 0)
            dates = self.family.dates_of(measure) or (
                ranges.dates if long else min(ranges.dates, 3)
            )
            atoms = ranges.atoms if crowded else min(ranges.atoms, 4)
            problem = self._drawn(measure, atoms, dates, layout, ranges.weight, size, rng)
            yield Instance(f"corner {index} of seed {seed}", problem, radius * problem.cost.scale)

    def random(self, count: int, seed: int) -> Iterator[Instance]:
        """Instance i depends only on the seed, on i and on its measure."""
        ranges, measures = self.ranges, self.family.measures
        for index in range(count):
            rng = np.random.default_rng([seed, index, 2])
            measure = measure_named(measures[index % len(measures)])
            dates = self.family.dates_of(measure) or int(rng.integers(1, ranges.dates + 1))
            atoms, weight = round(_between(rng, 1, ranges.atoms)), _between(rng, ranges.weight, 1)
            size, radius = _between(rng, *ranges.amounts), _between(rng, *ranges.radii)
            layout = str(rng.choice(_LAYOUTS))
            if len(knots := knot_sizes(measure)) and rng.random() < 0.7:
                size = float(np.clip(rng.choice(knots) * _between(rng, 0.5, 8), *ranges.amounts))
            problem = self._drawn(measure, atoms, dates, layout, weight, size, rng)
            yield Instance(f"wide {index} of seed {seed}", problem, radius * problem.cost.scale)

    def _drawn(
        self,
        measure: Measure,
        atoms: int,
        dates: int,
        layout: str,
        least_weight: float,
        size: float,
        rng: np.random.Generator,
    ) -> Problem:
        values = np.array([_path(rng, dates) for _ in range(atoms)])
        shape = (atoms, len(measure.state_names))
        states = rng.integers(0, dates + 1, shape)
        states = np.where(rng.random(shape) < 0.4, rng.choice([0, 1, dates], shape), states)
        rare = np.arange(atoms) >= max(atoms - 2, 1)
        # A fault in the first atom or the last shows only if that atom pays.
        every = measure.all_states(dates)
        stated = measure.on_value(PLAIN_TERMS) if isinstance(measure, Stated) else measure
        probes = (np.full((len(every), dates), amount) for amount in (size, -size))
        up, down = (stated.payments(probe, every) != 0 for probe in probes)
        up, down = up & measure.uses_positive, down & measure.uses_negative
        pays = (up | down).any(axis=1)
        for atom in sorted({0, *np.flatnonzero(rare)}):
            state = rng.choice(np.flatnonzero(pays | ~pays.any()))
            signs = 1.0 * up[state] - down[state]
            values[atom] = np.where(signs, signs * rng.uniform(0.5, 1, dates), values[atom])
            states[atom] = every[state]

        weights = None
        if layout != "even":
            least = min(least_weight, 1 / atoms)
            spread = least ** rng.random(atoms) if layout == "uneven" else np.ones(atoms)
            weights = least + (1 - atoms * least) * (spread * ~rare) / spread[~rare].sum()
            if layout == "rare payers" and rare.any():
                states[~rare] = every[pays.argmin()]
            if layout == "rare giants":
                values[~rare] *= least
        return self._problem(measure, values, states, weights, size, _between(rng, 1e-3, 10), rng)

    def _problem(
        self,
        measure: Measure,
        values: Floats,
        states: Integers,
        weights: Floats | None,
        size: float,
        scale: float,
        rng: np.random.Generator,
    ) -> Problem:
        """The largest amount that the measure uses becomes `size`."""
        used = np.abs(values) * np.where(values > 0, measure.uses_positive, measure.uses_negative)
        values = values / (used.max() or np.abs(values).max() or 1.0) * size
        scenarios = scenarios_for(measure, values, states, weights=weights)
        cost, _ = self.family.cost(rng, scenarios.n_dates, size, scale)
        return Problem(scenarios, measure, cost)


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """Even in the logarithm."""
    return min(max(math.exp(rng.uniform(math.log(low), math.log(high))), low), high)


def _path(rng: np.random.Generator, dates: int) -> Floats:
    """A walk, a lattice with ties and zeros, noise, a trend or a spike, of about size 1."""
    noise = rng.standard_normal(dates)
    walk = noise.cumsum() / math.sqrt(dates)
    trend = np.linspace(rng.uniform(-1, 1), rng.uniform(-1, 1), dates)
    spike = noise * np.where(np.arange(dates) == rng.integers(dates), 1, 0.01)
    path: Floats = (walk, (2 * walk).round() / 2, noise / 2, trend, spike)[rng.integers(5)]
    return path
