"""One pass over some paths: the best moves at given multipliers, and what they add up to.

Given its role, each date takes its best piece. Running sums turn these gains into one for each
ending, and the graph of routes into one for each atom. At a positive temperature every such choice
is a soft maximum, which spreads the mass. The mass then flows back: from the atoms to the endings,
to the roles, and to the pieces, where `tally` adds up its *features*.

The features are the cost, the payoff, each kept expectation, and then any kept outcomes, mean
shifts and rises in the square.
"""

import math
from typing import NamedTuple

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.dual.general.routes import Routes
from formulations.dual.kernels.common import compiled
from formulations.model.measure_base import AFTER, BEFORE, EVENT

COST, PAYOFF = range(2)
#: What is kept of each path. `SPREAD` sums the roots of the masses that its choices split.
SPENT, PAID, DEFAULTED, SOFT, HARD, SPREAD = BY_PATH = range(6)
BARRED = -1e300  # the gain of what is not allowed
_FAINT = -30.0  # temperatures below the best, beyond which a choice gets no mass


class Layout(NamedTuple):
    """What no multiplier changes. The last three are where features start, or −1 if not kept."""

    first: Integers
    edges: Floats
    anchors: Floats
    date_weights: Floats
    pinned: Flags
    centre: Floats
    outcomes: Integers
    law: int
    mean: int
    square: int


class Charges(NamedTuple):
    """The multipliers. A cell's temperature is `temperature` times its `softness`.

    A piece that `joins` the one before it is never mixed with it, since their kink is concave.
    """

    radius: float
    endings: Floats
    mean: Floats
    square: Floats
    tilt: Floats
    temperature: float
    softness: Floats
    joins: Flags


class Block(NamedTuple):
    """Some paths. Each table but the first two has a row for each of them, or one for all.

    `levels` and `slopes` are those of the payoffs, and `net_` those of the Lagrangian. A free
    shift is its step, plus the tilt times the amount's distance from the centre. `to_edges` is
    the charge for going to each edge, and is empty for squares.
    """

    amounts: Floats
    weights: Floats
    law: Floats
    origins: Integers
    levels: Floats
    slopes: Floats
    net_levels: Floats
    net_slopes: Floats
    steps: Floats
    step_charges: Floats
    to_edges: Floats


class Work(NamedTuple):
    """One path's choices, by piece, role, node and edge. The last four hold a flow of mass."""

    shifts: Floats
    charges: Floats
    gains: Floats
    shares: Floats
    role_hard: Floats
    role_soft: Floats
    best: Integers
    hard: Floats
    soft: Floats
    edge_shares: Floats
    flows: Floats
    role_masses: Floats
    masses: Floats
    features: Floats


@compiled
def _shift(layout: Layout, prices: Charges, block: Block, row: int, work: Work) -> None:
    """Each piece's best shift on each date."""
    x, own, edges = block.amounts[row], row % len(block.steps), layout.edges
    pins = False
    for k in range(len(x)):
        pins |= layout.pinned[k]
    for role in range(len(layout.first) - 1):
        for q in range(layout.first[role], layout.first[role + 1]):
            shifts, charges, gains = work.shifts[q], work.charges[q], work.gains[q]
            steps, start, end = block.steps[own, q], edges[q + role], edges[q + role + 1]
            # Each loop writes one array, or it would not be vectorised.
            for k in range(len(x) if layout.square >= 0 else 0):
                gains[k] = steps[k] + prices.tilt[k] * (x[k] - layout.centre[k])
            free = gains if layout.square >= 0 else steps
            for k in range(len(x)):
                shifts[k] = min(max(free[k], start[k] - x[k]), end[k] - x[k])
            for k in range(len(x)):
                charges[k] = layout.date_weights[k] * shifts[k] * shifts[k]
            if block.to_edges.size:
                for k in range(len(x)):
                    charges[k] = block.step_charges[own, q, k]
                    if shifts[k] != steps[k]:
                        charges[k] = block.to_edges[row, q + role + (shifts[k] < steps[k]), k]
            levels, slopes = block.net_levels[own, q], block.net_slopes[own, q]
            anchors = layout.anchors[q]
            for k in range(len(x)):
                paid = levels[k] + slopes[k] * (x[k] + shifts[k] - anchors[k])
                gains[k] = paid - prices.radius * charges[k]
            for k in range(len(x) if layout.mean >= 0 else 0):
                w = shifts[k]
                gains[k] -= w * (
                    prices.mean[k] + prices.square[k] * (2 * (x[k] - layout.centre[k]) + w)
                )
            for k in range(len(x) if pins else 0):
                if layout.pinned[k] and shifts[k] != 0:
                    gains[k] = BARRED


@compiled
def _choose_pieces(layout: Layout, prices: Charges, work: Work) -> None:
    gains, shares, best = work.gains, work.shares, work.best
    for role in range(len(layout.first) - 1):
        first, stop = layout.first[role], layout.first[role + 1]
        hard, soft = work.role_hard[role], work.role_soft[role]
        for k in range(len(best) if stop > first else 0):
            best[k], hard[k] = first, gains[first, k]
        for q in range(first + 1, stop):
            for k in range(len(best)):
                gain, top, leader = gains[q, k], hard[k], best[k]
                best[k], hard[k] = leader + (q - leader) * (gain > top), max(gain, top)
        for q in range(first, stop):
            for k in range(len(best)):
                shares[q, k] = 1.0 if best[k] == q else 0.0
        for k in range(len(best) if prices.temperature > 0 else 0):
            soft[k], warmth = hard[k], prices.temperature * prices.softness[role, k]
            if warmth == 0:
                continue
            total, leader = 0.0, first
            for q in range(first, stop):
                shares[q, k] = 0.0
                if not prices.joins[q, k] or gains[q, k] > gains[leader, k]:
                    leader = q
                if q + 1 == stop or not prices.joins[q + 1, k]:
                    behind = gains[leader, k] - hard[k]
                    if behind > _FAINT * warmth:
                        shares[leader, k] = math.exp(behind / warmth) if behind < 0 else 1.0
                        total += shares[leader, k]
            if total > 1:
                soft[k] += warmth * math.log(total)
                for q in range(first, stop):
                    shares[q, k] /= total


@compiled
def _sum_endings(by_role: Floats, prices: Floats, gains: Floats) -> None:
    dates, events = by_role.shape[1], len(by_role) - EVENT
    before, after, running = by_role[BEFORE], by_role[AFTER], 0.0
    if not events:
        for k in range(dates):
            running += before[k]
        gains[0] = running - prices[0]
        return
    others = gains[1 : 1 + dates]  # what the other dates add; the first event overwrites it last
    for k in range(dates):
        others[k] = running
        running += before[k]
    gains[0], running = running - prices[0], 0.0
    for k in range(dates):
        others[np.uint64(dates - 1 - k)] += running
        running += after[np.uint64(dates - 1 - k)]
    for event in range(events - 1, 0, -1):
        own, charged = gains[1 + event * dates :], prices[1 + event * dates :]
        for k in range(dates):
            own[k] = others[k] + by_role[EVENT + event, k] - charged[k]
    for k in range(dates):
        others[k] += by_role[EVENT, k] - prices[1 + k]


@compiled
def _choose_routes(routes: Routes, prices: Charges, work: Work, start: int, stop: int) -> None:
    hard, soft, shares, warmth = work.hard, work.soft, work.edge_shares, prices.temperature
    targets, costs = routes.targets, routes.costs
    for node in range(start, stop):
        first, last = routes.first[node - routes.endings], routes.first[node - routes.endings + 1]
        top, best = -math.inf, first
        for edge in range(first, last):
            gain = hard[targets[edge]] - prices.radius * costs[edge]
            shares[edge] = 0.0
            if gain > top:
                top, best = gain, edge
        hard[node], shares[best] = top, 1.0
        if warmth == 0:
            continue
        top, total = -math.inf, 0.0
        for edge in range(first, last):
            shares[edge] = soft[targets[edge]] - prices.radius * costs[edge]
            top = max(top, shares[edge])
        for edge in range(first, last):
            behind = shares[edge] - top
            shares[edge] = 1.0 if behind == 0 else 0.0
            if _FAINT * warmth < behind < 0:
                shares[edge] = math.exp(behind / warmth)
            total += shares[edge]
        soft[node] = top
        if total > 1:
            soft[node] += warmth * math.log(total)
            for edge in range(first, last):
                shares[edge] /= total


@compiled
def push(routes: Routes, work: Work, flows: Floats, start: int, stop: int) -> float:
    """Send on the flows of some nodes, the last first. Returns the cost of the edges taken."""
    cost = 0.0
    for node in range(stop - 1, start - 1, -1):
        if flows[node] != 0:
            place = node - routes.endings
            for edge in range(routes.first[place], routes.first[place + 1]):
                if work.edge_shares[edge] > 0:
                    mass = flows[node] * work.edge_shares[edge]
                    flows[routes.targets[edge]] += mass
                    cost += mass * routes.costs[edge]
    return cost


@compiled
def settle(layout: Layout, work: Work, flows: Floats, by_role: Floats, masses: Floats) -> None:
    """From the mass of each ending to that of each role and of each piece."""
    dates, events = by_role.shape[1], len(by_role) - EVENT
    before, after = by_role[BEFORE], by_role[AFTER]
    for k in range(dates):
        before[k], after[k] = flows[0], 0.0
    for event in range(events):  # for now, `after` holds the mass that ends on each date
        own, ending = by_role[EVENT + event], flows[1 + event * dates :]
        for k in range(dates):
            own[k] = ending[k]
            after[k] += ending[k]
    running = flows[0]
    for k in range(dates if events else 0):
        before[np.uint64(dates - 1 - k)] = running
        running += after[np.uint64(dates - 1 - k)]
    running = 0.0
    for k in range(dates if events else 0):
        after[k], running = running, running + after[k]
    for role in range(len(by_role)):
        for q in range(layout.first[role], layout.first[role + 1]):
            for k in range(dates):
                masses[q, k] = by_role[role, k] * work.shares[q, k]


@compiled
def tally(
    layout: Layout, block: Block, row: int, work: Work, flows: Floats, masses: Floats, out: Floats
) -> None:
    """Add the features of a flow to `out`, but for the cost of its default moves."""
    x, own = block.amounts[row], row % len(block.levels)
    for q in range(len(masses)):
        mass, shifts, anchors, total = masses[q], work.shifts[q], layout.anchors[q], 0.0
        for k in range(len(x)):
            total += mass[k] * work.charges[q, k]
        out[COST] += total
        for payoff in range(block.levels.shape[1]):
            levels, slopes, total = block.levels[own, payoff, q], block.slopes[own, payoff, q], 0.0
            for k in range(len(x)):
                total += mass[k] * (levels[k] + slopes[k] * (x[k] + shifts[k] - anchors[k]))
            out[PAYOFF + payoff] += total
        for k in range(len(x) if layout.mean >= 0 else 0):
            out[layout.mean + k] += mass[k] * shifts[k]
        for k in range(len(x) if layout.square >= 0 else 0):
            out[layout.square + k] += (
                mass[k] * shifts[k] * (2 * (x[k] - layout.centre[k]) + shifts[k])
            )
    for ending in range(len(layout.outcomes) if layout.law >= 0 else 0):
        out[layout.law + layout.outcomes[ending]] += flows[ending]


@compiled
def respond(
    layout: Layout, routes: Routes, prices: Charges, block: Block, row: int, work: Work
) -> float:
    """Fill `work` with a path's choices and its flow. Returns the cost of its default moves."""
    _shift(layout, prices, block, row, work)
    _choose_pieces(layout, prices, work)
    _sum_endings(work.role_hard, prices.endings, work.hard)
    if prices.temperature > 0:
        _sum_endings(work.role_soft, prices.endings, work.soft)
    law, origin = block.law[row % len(block.law)], block.origins[row % len(block.origins)]
    _choose_routes(routes, prices, work, routes.endings, routes.shared)
    _choose_routes(routes, prices, work, origin, origin + len(law))
    for node in range(routes.shared):
        work.flows[node] = 0.0
    for atom in range(len(law)):
        work.flows[origin + atom] = law[atom]
    cost = push(routes, work, work.flows, origin, origin + len(law))
    cost += push(routes, work, work.flows, routes.endings, routes.shared)
    settle(layout, work, work.flows, work.role_masses, work.masses)
    return cost


@compiled
def record(
    layout: Layout, routes: Routes, block: Block, row: int, work: Work, moving: float, out: Floats
) -> None:
    """After `respond`: the path's features into `work`, and its weighted column into `out`."""
    features, weight = work.features, block.weights[row]
    for place in range(len(features)):
        features[place] = 0.0
    features[COST] = moving
    tally(layout, block, row, work, work.flows, work.masses, features)
    law, origin = block.law[row % len(block.law)], block.origins[row % len(block.origins)]
    defaulted = soft = hard = 0.0
    for ending in range(1, min(routes.endings, 1 + len(layout.centre))):
        defaulted += work.flows[ending]
    for atom in range(len(law)):
        if law[atom] > 0:
            soft += law[atom] * work.soft[origin + atom]
            hard += law[atom] * work.hard[origin + atom]
    out[SPENT, row], out[PAID, row] = weight * features[COST], weight * features[PAYOFF]
    out[DEFAULTED, row] = weight * defaulted
    out[SOFT, row], out[HARD, row] = weight * soft, weight * hard
