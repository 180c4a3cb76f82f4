"""The softened pass along `Chains`: its sums, its second derivatives and its plan.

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
    shift_costs,
    switch_on,
)
from formulations.dual.kernels.common import compiled, inlined

_GOLDEN = (math.sqrt(5) - 1) / 2


class Room(NamedTuple):
    """For one path. A link `keeps` a share for the link before it, and `takes` the rest."""

    tops: Floats  # by node
    sizes: Floats
    flows: Floats  # three rows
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
def _soften(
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
def _flow(chains: Chains, room: Room, masses: Floats) -> float:
    """Send `room.mass` times the slots' shares to the moves. Returns what that costs."""
    flows, mass, cost, count = room.flows[0], room.mass, 0.0, masses.size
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
        _soften(tables, chains, prices, work, room, path)
        softening, last, logarithm, spread = 0.0, 1.0, 0.0, spreads[path]
        for s in range(mass.size):
            if size[s] != last:  # neighbours are mostly split alike
                last, logarithm = size[s], math.log(size[s]) if size[s] > 1 else 0.0
            softening += mass[s] * logarithm
        for s in range(mass.size):
            hard += mass[s] * room.best[s]
            mass[s] /= size[s] if size[s] > 1 else 1.0
            spread[s] = mass[s] * (size[s] - 1) if size[s] > 1 else 0.0
        work.totals[MOVE_COST] += _flow(chains, room, work.masses)
        work.totals[HARD] += hard
        work.totals[SOFT] += hard + prices.temperature * softening
        add_path(tables, work, tables.weights[path])


class Pairs(NamedTuple):
    """A covariance as a sum over pairs of routes of one atom, which no sample makes indefinite.

    `half` plus its transpose is the covariance. Move j adds `features[f, j]` to the constraint
    `places[f, j]`. `sums` holds each move's weight, and its pull on the cost and on the score.
    """

    half: Floats
    places: Integers
    features: Floats
    costs: Floats
    sums: Floats
    through: Floats  # by node: the chance of ending at one link, and the cost on the way
    split: Integers


@inlined
def _add_pair(
    pairs: Pairs, worth: Floats, price: float, i: int, j: int, w: float, wc: float, wcc: float
) -> None:
    """Routes to the moves i and j: their weight, and its moments in their difference in cost."""
    half, sums, places, features = pairs.half, pairs.sums, pairs.places, pairs.features
    dearer, better = pairs.costs[i] - pairs.costs[j], worth[i] - worth[j]
    cost, score, rest = w * dearer + wc, w * better - price * wc, dearer * wc + wcc
    half[0, 0] += (dearer * cost + rest) / 2
    half[len(half) - 1, 0] -= better * cost - price * rest
    if i != j:
        sums[0, i] += w
        sums[0, j] += w
        sums[1, i] += cost
        sums[1, j] -= cost
        sums[2, i] += score
        sums[2, j] -= score
        for f in range(len(places)):
            for g in range(len(places)):
                half[places[f, i], places[g, j]] -= w * features[f, i] * features[g, j]


@inlined
def _add_link(
    chains: Chains,
    price: float,
    worth: Floats,
    room: Room,
    pairs: Pairs,
    split: Integers,
    link: int,
    weight: float,
) -> None:
    """The pairs in which one route ends by taking this link's move."""
    count, links, flows, through = worth.size, room.keeps.size, room.flows, pairs.through
    for node in range(count + links):
        flows[0, node] = flows[1, node] = flows[2, node] = through[0, node] = 0.0
    chance, way = weight * room.takes[link], 0.0
    for i in range(link, links):
        if i > link:
            chance, way = chance * room.keeps[i], way + chains.steps[i]
        if chance == 0:
            break
        through[0, count + i], through[1, count + i] = chance, way
    for s in split:
        w = wc = wcc = 0.0
        for slot in range(len(chains.common)):
            node = chains.targets[slot, s]
            part = room.shares[slot, s] * through[0, node]
            if part > 0:
                cost = chains.costs[slot, s] + through[1, node]
                w, wc, wcc = w + part, wc + part * cost, wcc + part * cost * cost
        for slot in range(len(chains.common) if w > 0 else 0):
            if room.shares[slot, s] > 0:
                node, cost = chains.targets[slot, s], chains.costs[slot, s]
                part = room.shares[slot, s] * room.mass[s] / room.size[s]
                flows[0, node] += part * w
                flows[1, node] += part * (wc - w * cost)
                flows[2, node] += part * (wcc - cost * (2 * wc - w * cost))
    w = wc = wcc = 0.0
    for i in range(links - 1, -1, -1):
        w, wc, wcc = w + flows[0, count + i], wc + flows[1, count + i], wcc + flows[2, count + i]
        if w > 0:
            if room.taken[i] > 0:  # two links share their pair, most to the one more often drawn
                part = room.takes[i] * room.taken[link] / (room.taken[link] + room.taken[i])
                flows[0, chains.moves[i]] += part * w
                flows[1, chains.moves[i]] += part * wc
                flows[2, chains.moves[i]] += part * wcc
            part = room.keeps[i]
            cost = chains.steps[i] if part > 0 else 0.0
            w, wc, wcc = part * w, part * (wc - w * cost), part * (wcc - cost * (2 * wc - w * cost))
    own = int(chains.moves[link])
    for j in range(count):
        if flows[0, j] > 0:
            _add_pair(pairs, worth, price, own, j, flows[0, j], flows[1, j], flows[2, j])


@compiled
def add_covariance(
    tables: Tables,
    chains: Chains,
    prices: Prices,
    work: Work,
    room: Room,
    pairs: Pairs,
    paths: Integers,
    weights: Floats,
    draws: float,
) -> None:
    """Of some paths, each times its weight. Up to about `draws` of a path's links stand for all."""
    half, sums, places, features = pairs.half, pairs.sums, pairs.places, pairs.features
    worth, price, slots = work.worth, prices.radius, len(chains.common)
    for place in range(paths.size):
        load_path(tables, prices, work, paths[place])
        _soften(tables, chains, prices, work, room, paths[place])
        shift_costs(tables, work, pairs.costs)
        for v in range(1, tables.variants if len(places) > 1 else 0):
            for k in range(work.amounts.size):
                j = 1 + (v - 1) * work.amounts.size + k
                features[1, j], features[2, j] = switch_on(tables, work, v, k)
        count = 0
        for s in range(room.mass.size):
            room.mass[s] = weights[place] * room.mass[s] / room.size[s] if room.size[s] > 1 else 0.0
            pairs.split[count] = s
            count += room.mass[s] > 0
        split = pairs.split[:count]
        for a in range(slots):
            for s in split:
                i = int(chains.targets[a, s])
                for b in range(a if room.shares[a, s] > 0 and i < worth.size else 0):
                    j = int(chains.targets[b, s])
                    if room.shares[b, s] > 0 and j < worth.size:
                        w = room.mass[s] * room.shares[a, s] * room.shares[b, s] / room.size[s]
                        cost = chains.costs[a, s] - chains.costs[b, s]
                        _add_pair(pairs, worth, price, i, j, w, w * cost, w * cost * cost)
        _flow(chains, room, work.masses)
        roots, progress = 0.0, place * _GOLDEN % 1.0  # paths that are alike draw other links
        for link in range(room.taken.size):
            roots += math.sqrt(room.taken[link])
        for link in range(room.taken.size):
            if room.taken[link] > 0:
                chance = min(draws * math.sqrt(room.taken[link]) / roots, 1.0)
                progress += chance
                if progress >= 1:
                    progress -= 1
                    _add_link(chains, price, worth, room, pairs, split, link, 1 / chance)
        for j in range(worth.size):
            for f in range(len(places) if sums[0, j] > 0 else 0):
                half[0, places[f, j]] += sums[1, j] * features[f, j]
                half[len(half) - 1, places[f, j]] -= sums[2, j] * features[f, j]
                for g in range(len(places)):
                    own = sums[0, j] * features[f, j] * features[g, j]
                    half[places[f, j], places[g, j]] += own / 2
            sums[0, j] = sums[1, j] = sums[2, j] = 0.0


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
        _soften(tables, chains, prices, work, room, path)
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
