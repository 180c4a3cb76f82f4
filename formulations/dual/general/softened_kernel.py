"""The softened dual's sums, and a sample of its curvature.

A soft choice adds the covariance of its options' features to the Hessian, over its temperature.
That covariance is a sum of squares of *splits*: one option against the mean of those after it. A
split's features are those of a flow of +1 down one way and −1 down the others.
"""

import math
from typing import NamedTuple

from formulations.arrays import Floats
from formulations.dual.general.kernel import (
    COST,
    SPREAD,
    Block,
    Charges,
    Layout,
    Work,
    push,
    record,
    respond,
    settle,
    tally,
)
from formulations.dual.general.routes import Routes
from formulations.dual.kernels.common import compiled

_NEGLIGIBLE = 1e-13  # of a path


class Sample(NamedTuple):
    """A split is drawn with the chance `rate` × the root of its mass, and adds a row to `rows`.

    `progress` holds the sum of the chances so far, and the number of rows. With a rate of 0 it sums
    the roots alone. The rest is room for a split's flow.
    """

    rate: float
    progress: Floats
    rows: Floats
    flows: Floats
    role_masses: Floats
    masses: Floats


@compiled
def _drawn(sample: Sample, mass: float) -> float:
    """The mass that a split stands for if it is drawn, and else 0."""
    chance, before = math.sqrt(mass) * (sample.rate or 1.0), sample.progress[0]
    sample.progress[0] += chance
    crossed = math.floor(sample.progress[0]) > math.floor(before)
    return mass / min(chance, 1.0) if crossed and sample.progress[1] < len(sample.rows) else 0.0


@compiled
def _add_row(
    layout: Layout, block: Block, row: int, work: Work, sample: Sample, cost: float, weight: float
) -> None:
    """Of the flow in `sample`, which is then cleared."""
    features = sample.rows[int(sample.progress[1])]
    features[COST] = cost
    tally(layout, block, row, work, sample.flows, sample.masses, features)
    for place in range(len(features)):
        features[place] *= math.sqrt(weight)
    for node in range(len(sample.flows)):
        sample.flows[node] = 0.0
    for q in range(len(sample.masses)):
        for k in range(sample.masses.shape[1]):
            sample.masses[q, k] = 0.0
    sample.progress[1] += 1


@compiled
def _visit_splits(
    layout: Layout,
    routes: Routes,
    prices: Charges,
    block: Block,
    row: int,
    work: Work,
    sample: Sample,
) -> None:
    weight, origin = block.weights[row], block.origins[row % len(block.origins)]
    for place in range(routes.endings, routes.shared + block.law.shape[1]):
        node = place if place < routes.shared else origin + place - routes.shared
        if work.flows[node] < _NEGLIGIBLE:
            continue
        first, last = routes.first[node - routes.endings], routes.first[node - routes.endings + 1]
        rest = 0.0
        for edge in range(last - 1, first - 1, -1):
            share = work.edge_shares[edge]
            mass = work.flows[node] * share * rest / (share + rest) if share > 0 else 0.0
            drawn = _drawn(sample, weight * mass) if mass > _NEGLIGIBLE else 0.0
            if drawn > 0:
                cost = 0.0
                for other in range(edge, last):
                    flow = 1.0 if other == edge else -work.edge_shares[other] / rest
                    sample.flows[routes.targets[other]] += flow
                    cost += flow * routes.costs[other]
                cost += push(routes, work, sample.flows, routes.endings, routes.shared)
                settle(layout, work, sample.flows, sample.role_masses, sample.masses)
                _add_row(layout, block, row, work, sample, cost, drawn / prices.temperature)
            rest += share

    for role in range(len(layout.first) - 1):
        first, last = layout.first[role], layout.first[role + 1]
        for k in range(len(layout.centre) if last - first > 1 else 0):
            rest, warmth = 0.0, prices.temperature * prices.softness[role, k]
            for q in range(last - 1, first - 1, -1):
                share = work.shares[q, k]
                mass = work.masses[q, k] * rest / (share + rest) if rest > 0 else 0.0
                drawn = _drawn(sample, weight * mass) if mass > _NEGLIGIBLE else 0.0
                if drawn > 0:
                    for other in range(q, last):
                        sample.masses[other, k] = (
                            1.0 if other == q else -work.shares[other, k] / rest
                        )
                    _add_row(layout, block, row, work, sample, 0.0, drawn / warmth)
                rest += share


@compiled
def accumulate(
    layout: Layout,
    routes: Routes,
    prices: Charges,
    block: Block,
    work: Work,
    counter: Sample,
    out: Floats,
    totals: Floats,
    free: Floats,
) -> None:
    """Sum the features, and in `free` the first three moments of the mass that no edge stops."""
    for row in range(len(block.weights)):
        weight = block.weights[row]
        if weight == 0:
            continue
        moving = respond(layout, routes, prices, block, row, work)
        record(layout, routes, block, row, work, moving, out)
        for place in range(len(totals)):
            totals[place] += weight * work.features[place]
        x = block.amounts[row]
        for role in range(len(layout.first) - 1):
            for q in range(layout.first[role], layout.first[role + 1]):
                start, end = layout.edges[q + role], layout.edges[q + role + 1]
                for k in range(len(x)):
                    inside = (start[k] - x[k] < work.shifts[q, k]) & (
                        work.shifts[q, k] < end[k] - x[k]
                    )
                    mass, apart = weight * work.masses[q, k] * inside, x[k] - layout.centre[k]
                    free[0, q, k] += mass
                    free[1, q, k] += mass * apart
                    free[2, q, k] += mass * apart * apart
        counter.progress[0] = 0.0
        _visit_splits(layout, routes, prices, block, row, work, counter)
        out[SPREAD, row] = counter.progress[0]


@compiled
def draw_splits(
    layout: Layout,
    routes: Routes,
    prices: Charges,
    block: Block,
    work: Work,
    sample: Sample,
    starts: Floats,
) -> None:
    """`starts` holds the sum of the chances before each path."""
    for row in range(len(block.weights)):
        respond(layout, routes, prices, block, row, work)
        sample.progress[0] = starts[row]
        _visit_splits(layout, routes, prices, block, row, work, sample)
