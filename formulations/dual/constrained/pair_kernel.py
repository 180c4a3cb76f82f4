"""The covariance of the routes along `Chains`, as a sum over pairs of routes of one atom.

No sample of such pairs is indefinite. A link stands for all the pairs in which one route ends by
taking its move, and one walk over the chains serves four links, side by side.
"""

import math
from typing import Any, NamedTuple

from formulations.arrays import Floats, Integers
from formulations.dual.constrained.chain_kernel import Room, send, soften
from formulations.dual.constrained.chains import Chains
from formulations.dual.constrained.kernel import (
    Prices,
    Tables,
    Work,
    load_path,
    shift_costs,
    switch_on,
)
from formulations.dual.kernels.common import compiled, inlined
from formulations.dual.kernels.intrinsics import WIDTH, get, lane, lanes, put, where_above

_GOLDEN = (math.sqrt(5) - 1) / 2


class Pairs(NamedTuple):
    """`half` plus its transpose is the covariance.

    Move j adds `features[f, j]` to the constraint `places[f, j]`. `sums` holds each move's weight,
    and its pull on the cost and on the score. The next two are by node, with a lane for each link.
    """

    half: Floats
    places: Integers
    features: Floats
    costs: Floats
    sums: Floats
    through: Floats  # the chance of ending at the link, and the cost on the way
    flows: Floats  # the pairs' weight, and its two moments in their difference in cost
    split: Integers
    links: Integers  # those drawn, and the weight of each
    weights: Floats


@inlined
def _by_lane(table: Any, places: Any) -> Any:
    return lanes(table[places[0]], table[places[1]], table[places[2]], table[places[3]])


@inlined
def _total(vector: Any) -> Any:
    return lane(vector, 0) + lane(vector, 1) + lane(vector, 2) + lane(vector, 3)


@inlined
def _add_flow(flows: Floats, node: int, part: Any, w: Any, wc: Any, wcc: Any) -> None:
    at = 3 * WIDTH * node
    put(flows, at, get(flows, at) + part * w)
    put(flows, at + WIDTH, get(flows, at + WIDTH) + part * wc)
    put(flows, at + 2 * WIDTH, get(flows, at + 2 * WIDTH) + part * wcc)


@inlined
def _take_flow(flows: Floats, node: int) -> tuple[Any, Any, Any]:
    """It leaves 0, ready for the next walk."""
    at, zero = 3 * WIDTH * node, lanes(0.0, 0.0, 0.0, 0.0)
    found = get(flows, at), get(flows, at + WIDTH), get(flows, at + 2 * WIDTH)
    for moment in range(3):
        put(flows, at + moment * WIDTH, zero)
    return found


@inlined
def _meet(chains: Chains, room: Room, pairs: Pairs, split: Integers, count: int) -> None:
    """Send each atom's chance of ending at the links along all its routes, to their moves."""
    flows, through, zero = pairs.flows, pairs.through, lanes(0.0, 0.0, 0.0, 0.0)
    drawn = pairs.links
    own = lanes(drawn[0], drawn[1], drawn[2], drawn[3])
    first, chance, way = get(pairs.weights, 0) * _by_lane(room.takes, drawn), zero, zero
    for i in range(room.keeps.size):
        chance = where_above(i, own, chance * room.keeps[i], where_above(own, i, 0.0, first))
        way = where_above(i, own, way + (chains.steps[i] if room.keeps[i] > 0 else 0.0), 0.0)
        put(through, 2 * WIDTH * (count + i), chance)
        put(through, 2 * WIDTH * (count + i) + WIDTH, way)
    for s in split:
        w = wc = wcc = zero
        for slot in range(len(chains.common)):
            node = int(chains.targets[slot, s])
            if node >= count and room.shares[slot, s] > 0:
                part = room.shares[slot, s] * get(through, 2 * WIDTH * node)
                cost = chains.costs[slot, s] + get(through, 2 * WIDTH * node + WIDTH)
                w, wc, wcc = w + part, wc + part * cost, wcc + part * cost * cost
        for slot in range(len(chains.common) if _total(w) > 0 else 0):
            if room.shares[slot, s] > 0:
                paid, share = chains.costs[slot, s], room.shares[slot, s] * room.mass[s]
                less = wc - w * paid
                _add_flow(flows, chains.targets[slot, s], share, w, less, wcc - paid * (wc + less))
    w = wc = wcc = zero
    taken = _by_lane(room.taken, drawn)
    for i in range(room.keeps.size - 1, -1, -1):
        entering = _take_flow(flows, count + i)
        w, wc, wcc = w + entering[0], wc + entering[1], wcc + entering[2]
        if room.taken[i] > 0:  # two links share their pair, most to the one more often drawn
            part = room.takes[i] * taken / (taken + room.taken[i])
            _add_flow(flows, chains.moves[i], part, w, wc, wcc)
        kept = room.keeps[i]
        paid = chains.steps[i] if kept > 0 else 0.0
        less = wc - w * paid
        w, wc, wcc = kept * w, kept * less, kept * (wcc - paid * (wc + less))


@inlined
def _add_links(chains: Chains, price: float, worth: Floats, pairs: Pairs) -> None:
    """Add the pairs that `_meet` left at the moves."""
    half, sums, places, features = pairs.half, pairs.sums, pairs.places, pairs.features
    moves, drawn = chains.moves, pairs.links
    own = int(moves[drawn[0]]), int(moves[drawn[1]]), int(moves[drawn[2]]), int(moves[drawn[3]])
    numbers = lanes(own[0], own[1], own[2], own[3])
    own_cost, own_worth = _by_lane(pairs.costs, own), _by_lane(worth, own)
    by_cost = by_score = weights = costs = scores = lanes(0.0, 0.0, 0.0, 0.0)
    for j in range(worth.size):
        w, wc, wcc = _take_flow(pairs.flows, j)
        if _total(w) == 0:
            continue
        dearer, better = own_cost - pairs.costs[j], own_worth - worth[j]
        cost, score, rest = w * dearer + wc, w * better - price * wc, dearer * wc + wcc
        by_cost, by_score = by_cost + dearer * cost + rest, by_score + better * cost - price * rest
        # Two routes to one move differ only in cost. The rest would cancel, but for rounding.
        other = where_above((numbers - 1.0 * j) * (numbers - 1.0 * j), 0.0, 1.0, 0.0)
        w, cost, score = other * w, other * cost, other * score
        weights, costs, scores = weights + w, costs + cost, scores + score
        sums[0, j] += _total(w)
        sums[1, j] -= _total(cost)
        sums[2, j] -= _total(score)
        for g in range(len(places)):
            part = w * _by_lane(features[g], own)
            for f in range(len(places)):
                row, parts = half[places[f, j]], part * features[f, j]
                for each in range(WIDTH):
                    row[places[g, own[each]]] -= lane(parts, each)
    half[0, 0] += _total(by_cost) / 2
    half[len(half) - 1, 0] -= _total(by_score)
    for each in range(WIDTH):
        sums[0, own[each]] += lane(weights, each)
        sums[1, own[each]] += lane(costs, each)
        sums[2, own[each]] += lane(scores, each)


@inlined
def _add_direct(
    chains: Chains, price: float, worth: Floats, room: Room, pairs: Pairs, split: Integers
) -> None:
    """The pairs of slots that lead straight to their moves."""
    half, sums, places, features = pairs.half, pairs.sums, pairs.places, pairs.features
    for a in range(len(chains.common)):
        for s in split:
            i = int(chains.targets[a, s])
            for b in range(a if room.shares[a, s] > 0 and i < worth.size else 0):
                j = int(chains.targets[b, s])
                if room.shares[b, s] == 0 or j >= worth.size:
                    continue
                w = room.mass[s] * room.shares[a, s] * room.shares[b, s] / room.size[s]
                moving = chains.costs[a, s] - chains.costs[b, s]
                cost = moving + pairs.costs[i] - pairs.costs[j]
                score = worth[i] - worth[j] - price * moving
                half[0, 0] += w * cost * cost / 2
                half[len(half) - 1, 0] -= w * score * cost
                for row, pull in enumerate((w, w * cost, w * score)):
                    sums[row, i] += pull
                    sums[row, j] += -pull if row else pull
                for f in range(len(places)):
                    for g in range(len(places)):
                        half[places[f, i], places[g, j]] -= w * features[f, i] * features[g, j]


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
    worth, price = work.worth, prices.radius
    for place in range(paths.size):
        load_path(tables, prices, work, paths[place])
        soften(tables, chains, prices, work, room, paths[place])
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
        _add_direct(chains, price, worth, room, pairs, split)
        send(chains, room, work.masses)
        for s in split:  # a pair's weight has the sum of the shares twice below it
            room.mass[s] /= room.size[s]

        roots, last, waiting = 0.0, -1, 0
        progress = paths[place] * _GOLDEN % 1.0  # paths that are alike draw other links
        for link in range(room.taken.size):
            roots += math.sqrt(room.taken[link])
            last = max(last, link if room.taken[link] > 0 else -1)
        for link in range(last + 1):
            chance = min(draws * math.sqrt(room.taken[link]) / roots, 1.0)
            progress += chance
            if progress >= 1:
                progress -= 1
                for each in range(waiting, WIDTH):  # lanes left over repeat it, with no weight
                    pairs.links[each] = link
                    pairs.weights[each] = (each == waiting) / chance
                waiting += 1
            if waiting == WIDTH or (waiting and link == last):
                _meet(chains, room, pairs, split, worth.size)
                _add_links(chains, price, worth, pairs)
                waiting = 0
        for j in range(worth.size):
            for f in range(len(places) if sums[0, j] > 0 else 0):
                half[0, places[f, j]] += sums[1, j] * features[f, j]
                half[len(half) - 1, places[f, j]] -= sums[2, j] * features[f, j]
                for g in range(len(places)):
                    own = sums[0, j] * features[f, j] * features[g, j]
                    half[places[f, j], places[g, j]] += own / 2
            sums[0, j] = sums[1, j] = sums[2, j] = 0.0
