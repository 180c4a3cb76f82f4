"""Seeded payoffs of every shape, each with a small problem."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from formulations.model.constraints import Expectation
from formulations.model.measure_base import COUNTERPARTY, FIRM
from formulations.model.payoffs import PARTS, Party, Payoff
from formulations.model.piecewise import PiecewiseLinear
from formulations.model.problem import Problem
from validation.instances import Family, Instance

SHAPES = ("convex", "concave", "neither")
_PARTIES: Sequence[Party | None] = (None, None, "counterparty", "firm")


def random_payoffs(
    count: int, seed: int = 0, family: Family | None = None, expectations: int = 0
) -> Iterator[Instance]:
    """Under the costs and constraints of `family`, with amounts from 1e-4 to 1e9.

    Instance i depends only on the seed and on i. It also keeps some random `expectations`.
    """
    family = family or Family()
    for index in range(count):
        rng = np.random.default_rng([seed, index, 3])
        shape, size = SHAPES[index % len(SHAPES)], 10.0 ** int(rng.integers(-4, 10))
        party, dates = _PARTIES[int(rng.integers(len(_PARTIES)))], int(rng.integers(1, 5))
        measure = family.measures[index % len(family.measures)]
        if not expectations or rng.random() < 0.7:
            measure = _payoff(rng, shape, size, dates, _parts(party), party)
        own = replace(family, measures=[measure], units=[size], dates=dates)
        (instance,) = own.random(1, int(rng.integers(1 << 32)))
        problem = instance.problem
        bands = [_expectation(rng, problem, size) for _ in range(expectations)]
        problem = replace(problem, keep=(*problem.keep, *bands))
        yield Instance(f"{shape} payoff {index} of seed {seed}", problem, instance.radius)


def random_payoff(rng: np.random.Generator, size: float, dates: int) -> Payoff:
    """Of any shape and parties, with knots at amounts of about `size`."""
    party, shape = _PARTIES[int(rng.integers(len(_PARTIES)))], rng.choice(SHAPES).item()
    return _payoff(rng, shape, size, dates, _parts(party), party)


def _parts(party: Party | None) -> list[str]:
    return [part for part in PARTS if not (party and "default" in part and party not in part)]


def _payoff(
    rng: np.random.Generator,
    shape: str,
    size: float,
    dates: int,
    parts: Sequence[str],
    party: Party | None = None,
) -> Payoff:
    chosen = rng.choice(parts, rng.integers(1, len(parts) + 1), replace=False)
    rows, ties = (dates if rng.random() < 0.5 else 1), rng.random() < 0.4
    functions = {str(part): _function(rng, shape, size, rows, ties) for part in chosen}
    payoff = Payoff(**functions, party=party, survival_at=rng.choice(["end", "start"]).item())  # type: ignore[arg-type]
    return payoff * float(rng.choice([1, 1, 1e-3, 1e3]))


def _function(
    rng: np.random.Generator, shape: str, size: float, rows: int, ties: bool
) -> PiecewiseLinear:
    """With `ties`, knots meet each other and the amounts of a lattice, and slopes repeat."""
    count = rng.integers(0, 4)
    knots, slopes, at_zero = (rng.standard_normal((rows, n)) for n in (count, count + 1, 1))
    if ties:
        knots, slopes, at_zero = knots.round(), slopes.round(), at_zero.round()
    if shape != "neither":
        slopes = np.sort(slopes)[:, :: 1 if shape == "convex" else -1]
    return PiecewiseLinear(size * np.sort(knots), slopes, size / 4 * at_zero[:, 0])


def _expectation(rng: np.random.Generator, problem: Problem, size: float) -> Expectation:
    """A band, an equality or one limit, which the reference keeps."""
    names = problem.measure.state_names
    parts = [f"on_{name}" for name in (COUNTERPARTY, FIRM) if name in names] + [*PARTS[2:]]
    payoff = _payoff(rng, "neither", size, problem.n_dates, parts)
    band = Expectation(payoff, high=np.finfo(float).max).band(problem)
    below, above = rng.permutation([(0, 0), (0.1, 0.1), (0, 0.2), (np.inf, 0.05), (0.0, np.inf)])[0]
    width = band.gross or size
    return Expectation(payoff, band.reference - below * width, band.reference + above * width)
