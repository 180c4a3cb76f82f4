"""Small reserves, on which every step can also be solved as a program."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from formulations.arrays import Floats
from formulations.model.measure_base import BOTH
from formulations.model.measures import MEASURES, measure_named
from formulations.model.reserve import ReserveProblem
from formulations.model.scenarios import CreditScenarios, Terms
from validation.payoffs import random_payoff

_RANDOM = "payoff"
#: Those that are checked unasked. On its own cube, mva or kva is the same problem as fca.
KINDS = (*MEASURES, "xva", _RANDOM)


@dataclass(frozen=True, eq=False)
class ReserveInstance:
    name: str
    problem: ReserveProblem


def random_reserves(
    count: int, seed: int = 0, measures: Sequence[str] = KINDS
) -> Iterator[ReserveInstance]:
    """Instance i depends only on the seed, on i and on its measure, which come round in turn.

    The measure "payoff" is a random one.
    """
    for index in range(count):
        rng = np.random.default_rng([seed, index, 5])
        problem = _reserve(rng, measures[index % len(measures)])
        yield ReserveInstance(f"reserve {index} of seed {seed}", problem)


def _reserve(rng: np.random.Generator, measure: str) -> ReserveProblem:
    paths, dates, size = int(rng.integers(1, 9)), int(rng.integers(1, 6)), rng.integers(-4, 10)
    if measure == _RANDOM:
        payoff = random_payoff(rng, 10.0**size, dates)
    else:
        losses, spreads = rng.uniform(0.2, 1, 2), rng.uniform(-0.1, 0.5, (2, dates))
        survival_at = rng.choice(["end", "start"]).item()
        terms = Terms(
            losses[0],
            losses[1],
            spreads[0],
            spreads[1],
            survival_at,
            BOTH,
            capital=np.abs(spreads[0]),
        )
        payoff = measure_named(measure).on_value(terms)
    states = payoff.ending_states(dates)
    law = _shares(rng, len(states))
    if rng.random() < 0.6:  # as in a market, defaults are the exception
        law *= 10 ** rng.uniform(-1.5, -0.2)
        law[0] += 1 - law.sum()
    scenarios = CreditScenarios.from_paths(
        10.0**size * _values(rng, paths, dates),
        dict(zip(payoff.state_names, states.T, strict=True)),
        law=law,
        weights=_shares(rng, paths) if rng.random() < 0.5 else None,
    )
    # The largest exhaust "no default", and exceed any coupling's entropy: at most log(paths).
    doubts = 10 ** rng.uniform([-2, -1.5, -3.5], [0.3, 1.3, 0.8]) * (rng.random(3) > 0.1)
    return ReserveProblem(scenarios, payoff, rng.uniform(0.1, 2, dates).cumsum(), *doubts.tolist())


def _values(rng: np.random.Generator, paths: int, dates: int) -> Floats:
    """Walks, lattices and repeated paths, with dates that are small, 0, or dead but not 0."""
    values = rng.standard_normal((paths, dates)).cumsum(axis=1)
    if rng.random() < 0.3:
        values = values.round()
    if rng.random() < 0.2:
        values = values[rng.integers(paths, size=paths)]
    if rng.random() < 0.4:
        values *= rng.choice([1, 1, 1, 1e-3, 1e-12, 0], dates)
    return values


def _shares(rng: np.random.Generator, count: int) -> Floats:
    """They sum to 1, and now and then one is 0."""
    shares = rng.dirichlet(np.ones(count))
    if count > 1 and rng.random() < 0.3:
        shares[rng.integers(count)] = 0
    return shares / float(shares.sum())
