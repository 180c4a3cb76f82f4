"""The softened pass along `Chains`: its sums and its plan.

A node's soft value is top + temperature × log(size), where top is its hard value. So links need no
logarithm, and a size of 1 means a single best route.
"""

import math
from typing import NamedTuple

from formulations.arrays import Floats, Integers
from formulations.dual.constrained.chains import Chains
from formulations.dual.constrained.kernel import (
    FORBIDDEN,
    HARD,
    MOVE_COST,
    SOFT,
    Prices,
    Tables,
    Work,
    add_path,
    cut_exp,
    load_path,
)
from formulations.dual.kernels.common import compiled, inlined


class Room(NamedTuple):
    """For one path. A link `keeps` a share for the link before it, and `takes` the rest."""

    tops: Floats  # by node
    sizes: Floats
    flows: Floats
    keeps: Floats  # by link
    takes: Floats
    taken: Floats
    shares: Floats  # by slot and atom
    best: Floats  # by atom
    size: Floats
    mass: Floats


@inlined
def _soften_links(chains: Chains, prices: Prices, worth: Floats, room: Room) -> None:
    count, keeps, takes, coldness = worth.size, room.keeps, room.takes, 1 / prices.temperature
    for j in range(count):
        room.tops[j], room.sizes[j] = worth[j], 1.0
    tops, sizes, top, size = room.tops[count:], room.sizes[count:], -FORBIDDEN, 0.0
    for i in range(keeps.size):
        before, here = top - prices.radius * chains.steps[i], worth[chains.moves[i]]
        top = before if before > here else here
        tops[i], takes[i] = top, here - before
    for i in range(keeps.size):
        lead = takes[i]
        lesser = cut_exp(-abs(lead) * coldness)
        keeps[i], takes[i] = lesser if lead > 0 else 1.0, 1.0 if lead > 0 else lesser
    for i in range(keeps.size):
        keeps[i] *= size
        size = keeps[i] + takes[i]
        sizes[i] = size
    for i in range(keeps.size):
        part = 1 / sizes[i]
        keeps[i] *= part
        takes[i] *= part


@inlined
def soften(
    tables: Tables, chains: Chains, prices: Prices, work: Work, room: Room, path: int
) -> None:
    """The shares of a path that is loaded. Those of the slots are left to be divided by `size`."""
    _soften_links(chains, prices, work.worth, room)
    best, size, coldness, price = room.best, room.size, 1 / prices.temperature, prices.radius
    law, weight = tables.law[path if len(tables.law) > 1 else 0], tables.weights[path]
    for s in range(best.size):
        best[s], size[s], room.mass[s] = -FORBIDDEN, 0.0, weight * law[s]
    for slot in range(len(chains.common)):
        shares, targets, costs = room.shares[slot], chains.targets[slot], chains.costs[slot]
        if chains.common[slot]:
            top = room.tops[targets[0]]
            for s in range(best.size):
                shares[s] = top - price * costs[s]
        else:
            for s in range(best.size):
                shares[s] = room.tops[targets[s]] - price * costs[s]
        for s in range(best.size):
            best[s] = shares[s] if shares[s] > best[s] else best[s]
    for slot in range(len(chains.common)):
        shares, targets = room.shares[slot], chains.targets[slot]
        routes = room.sizes[targets[0]] if chains.common[slot] else 1.0
        for s in range(best.size):
            shares[s] = routes * cut_exp((shares[s] - best[s]) * coldness)
        if not chains.common[slot]:
            for s in range(best.size):
                shares[s] *= room.sizes[targets[s]]
        for s in range(best.size):
            size[s] += shares[s]


@inlined
def send(chains: Chains, room: Room, masses: Floats) -> float:
    """Send `room.mass` times the slots' shares to the moves. Returns what that costs."""
    flows, mass, cost, count = room.flows, room.mass, 0.0, masses.size
    for node in range(flows.size):
        flows[node] = 0.0
    for slot in range(len(chains.common)):
        shares, targets, costs = room.shares[slot], chains.targets[slot], chains.costs[slot]
        total = 0.0
        for s in range(mass.size):
            total += mass[s] * shares[s]
            cost += mass[s] * shares[s] * costs[s]
        if chains.common[slot]:
            flows[targets[0]] += total
        elif total > 0:
            for s in range(mass.size):
                flows[targets[s]] += mass[s] * shares[s]
    for j in range(count):
        masses[j] = flows[j]
    entering, flow = flows[count:], 0.0
    for i in range(entering.size - 1, -1, -1):
        flow += entering[i]
        room.taken[i] = flow * room.takes[i]
        masses[chains.moves[i]] += room.taken[i]
        flow *= room.keeps[i]
        cost += flow * chains.steps[i]
    return cost


@compiled
def accumulate(
    tables: Tables,
    chains: Chains,
    prices: Prices,
    work: Work,
    room: Room,
    start: int,
    stop: int,
    spreads: Floats,
) -> None:
    """Add some paths to the sums. Each atom's mass off its best route is written out."""
    mass, size = room.mass, room.size
    for path in range(start, stop):
        hard = tables.weights[path] * load_path(tables, prices, work, path)
        soften(tables, chains, prices, work, room, path)
        softening, last, logarithm, spread = 0.0, 1.0, 0.0, spreads[path]
        for s in range(mass.size):
            if size[s] != last:  # neighbours are mostly split alike
                last, logarithm = size[s], math.log(size[s]) if size[s] > 1 else 0.0
            softening += mass[s] * logarithm
        for s in range(mass.size):
            hard += mass[s] * room.best[s]
            mass[s] /= size[s] if size[s] > 1 else 1.0
            spread[s] = mass[s] * (size[s] - 1) if size[s] > 1 else 0.0
        work.totals[MOVE_COST] += send(chains, room, work.masses)
        work.totals[HARD] += hard
        work.totals[SOFT] += hard + prices.temperature * softening
        add_path(tables, work, tables.weights[path])


@compiled
def write_plan(
    tables: Tables,
    chains: Chains,
    prices: Prices,
    work: Work,
    room: Room,
    atoms: Integers,
    moves: Integers,
    masses: Floats,
) -> int:
    """The moves with their atoms and masses, as far as there is room. Returns how many there are.

    The atoms in a common slot fill its moves in turn: each need not take a part of every one.
    """
    count, per_path, written = work.worth.size, room.mass.size, 0
    for path in range(tables.weights.size):
        load_path(tables, prices, work, path)
        soften(tables, chains, prices, work, room, path)
        for slot in range(len(chains.common)):
            sent, total = room.shares[slot], 0.0
            for s in range(per_path):
                sent[s] = sent[s] * room.mass[s] / room.size[s] if room.mass[s] > 0 else 0.0
                total += sent[s]
            link, space, beyond = -1, 0.0, 0.0
            for s in range(per_path):
                node, left = int(chains.targets[slot, s]), sent[s]
                if left > 0 and node >= count and (link < 0 or not chains.common[slot]):
                    link, space = node - count + 1, 0.0
                    beyond = total if chains.common[slot] else left
                while left > 0:
                    move, part = node, left
                    if node >= count:
                        while space <= 0 and beyond > 0:
                            link -= 1
                            space, beyond = beyond * room.takes[link], beyond * room.keeps[link]
                        move, part = int(chains.moves[link]), min(left, space) if beyond else left
                        space -= part
                    if written < atoms.size:
                        atoms[written], moves[written] = path * per_path + s, move
                        masses[written] = part
                    written, left = written + 1, left - part
    return written
