"""A path's choices, written out as moves.

The choices of pieces on different dates need only keep their own shares. So one draw decides them
all: the unit interval is cut wherever a date before or after the default changes its piece. Moves
in one part of it, and with the same rank of piece at the default, share a row of shifts by role.
"""

from typing import NamedTuple

from formulations.arrays import Floats, Integers
from formulations.dual.general.kernel import Block, Charges, Layout, Work, record, respond
from formulations.dual.general.routes import Routes
from formulations.dual.kernels.common import compiled
from formulations.model.measure_base import EVENT

_NEGLIGIBLE = 1e-15  # of an atom


class Written(NamedTuple):
    """The moves, with atoms counted within the block, and room to work in.

    `counts` goes on counting moves and groups when the tables are full.
    """

    by_path: Floats
    atoms: Integers
    endings: Integers
    groups: Integers
    weights: Floats
    table: Floats
    counts: Integers
    cuts: Floats
    jumps: Integers
    stack: Integers
    stacked: Floats
    found: Integers
    reached: Floats


@compiled
def _cut(layout: Layout, work: Work, cuts: Floats) -> int:
    """The rising ends of the parts, after a 0. Returns the number of parts."""
    cuts[0], cuts[1], parts = 0.0, 1.0, 1
    for role in range(EVENT):
        for k in range(work.shares.shape[1]):
            below = 0.0
            for q in range(layout.first[role], layout.first[role + 1] - 1):
                below += work.shares[q, k]
                if work.masses[q, k] > 0 and _NEGLIGIBLE < below < 1 - _NEGLIGIBLE:
                    at = parts
                    while cuts[at - 1] > below:
                        at -= 1
                    if cuts[at - 1] < below:
                        for later in range(parts, at - 1, -1):
                            cuts[later + 1] = cuts[later]
                        cuts[at], parts = below, parts + 1
    return parts


@compiled
def _follow(routes: Routes, work: Work, origin: int, out: Written) -> int:
    """List the endings of one atom in `found`, with their shares in `reached`."""
    out.stack[0], out.stacked[0], depth, count = origin, 1.0, 1, 0
    while depth:
        depth -= 1
        node, mass = out.stack[depth], out.stacked[depth]
        if node < routes.endings:
            if out.reached[node] == 0:
                out.found[count], count = node, count + 1
            out.reached[node] += mass
            continue
        place = node - routes.endings
        for edge in range(routes.first[place], routes.first[place + 1]):
            if mass * work.edge_shares[edge] > _NEGLIGIBLE:
                out.stack[depth] = out.jumps[routes.targets[edge]]
                out.stacked[depth], depth = mass * work.edge_shares[edge], depth + 1
    return count


@compiled
def _write_shifts(layout: Layout, work: Work, draw: float, rank: int, shifts: Floats) -> None:
    for role in range(len(shifts)):
        for k in range(shifts.shape[1]):
            shifts[role, k], below, passed = 0.0, 0.0, 0
            for q in range(layout.first[role], layout.first[role + 1]):
                if work.shares[q, k] > 0:
                    if below < draw if role < EVENT else passed <= rank:
                        shifts[role, k] = work.shifts[q, k]
                    below, passed = below + work.shares[q, k], passed + 1


@compiled
def write(
    layout: Layout, routes: Routes, prices: Charges, block: Block, work: Work, out: Written
) -> None:
    """Fill `out.by_path` and, unless `out` has no room for any, write the moves.

    The search and the plan both come here. Compiled twice, a tie could round two ways.
    """
    dates, counts = len(layout.centre), out.counts
    for row in range(len(block.weights)):
        if block.weights[row] == 0:
            continue
        moving = respond(layout, routes, prices, block, row, work)
        record(layout, routes, block, row, work, moving, out.by_path)
        if not len(out.atoms):
            continue
        for node in range(routes.shared):  # a node with one way on need not be walked
            out.jumps[node], place = node, max(node - routes.endings, 0)
            for edge in range(routes.first[place], routes.first[place + (node >= routes.endings)]):
                if work.edge_shares[edge] == 1:
                    out.jumps[node] = out.jumps[routes.targets[edge]]
        parts, ranks = _cut(layout, work, out.cuts), 1
        law, origin = block.law[row % len(block.law)], block.origins[row % len(block.origins)]
        for atom in range(len(law)):
            for at in range(_follow(routes, work, origin + atom, out) if law[atom] > 0 else 0):
                ending, rank = out.found[at], 0
                mass = block.weights[row] * law[atom] * out.reached[ending]
                out.reached[ending] = 0.0
                role, k = EVENT + (ending - 1) // dates, (ending - 1) % dates
                first, stop = (layout.first[role], layout.first[role + 1]) if ending else (0, 1)
                for q in range(first, stop):
                    share = work.shares[q, k] if ending else 1.0
                    for part in range(parts if share > 0 else 0):
                        move = counts[0]
                        if move < len(out.atoms):
                            out.atoms[move], out.endings[move] = row * len(law) + atom, ending
                            out.groups[move] = counts[1] + rank * parts + part
                            out.weights[move] = mass * share * (out.cuts[part + 1] - out.cuts[part])
                        counts[0] += 1
                    rank += share > 0
                ranks = max(ranks, rank)
        for group in range(ranks * parts):
            if counts[1] < len(out.table):
                draw = (out.cuts[group % parts] + out.cuts[group % parts + 1]) / 2
                _write_shifts(layout, work, draw, group // parts, out.table[counts[1]])
            counts[1] += 1
