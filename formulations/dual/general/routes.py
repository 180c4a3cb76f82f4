"""The default moves from each state to each ending, as a graph without cycles.

The first nodes are the endings. Every other node is a choice among edges to earlier nodes. Those
that all of a path's atoms share come first, and then one for each state that an atom starts from.
Sharing is what makes a pass linear in the dates. A route may be a dear way to its ending, so long
as the cheapest way is a route too.
"""

import itertools
from typing import NamedTuple

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.model.constraints import DEPENDENCE, LAW
from formulations.model.costs import ChangedIndicators, YearsApart, built_in_kind
from formulations.model.problem import Problem

_TABLE_LIMIT = 1 << 22  # edges

Edges = list[tuple[int, float]]


class Routes(NamedTuple):
    """Node `endings` + i has the edges `first[i]` up to `first[i + 1]`.

    The nodes up to `shared` serve every atom. `origins` holds the node of each path's first atom,
    or one such node for all paths, and a path's other atoms have the nodes that follow it.
    """

    endings: int
    shared: int
    first: Integers
    targets: Integers
    costs: Floats
    origins: Integers


def routes_of(problem: Problem) -> Routes:
    if DEPENDENCE in problem.keep:  # one ending, and nothing to choose
        return _Graph(1, 0.0).finished([[(0, 0.0)]], np.zeros(1, dtype=np.int64))
    dates, move, measure = problem.n_dates, problem.cost.default_move, problem.measure
    states, places = measure.default_indices(problem.states, dates), np.zeros(1, dtype=np.int64)
    sampled, endings = problem.scenarios.law is None, len(measure.ending_states(dates))
    if sampled:
        codes, places = np.unique(states[:, 0] * (dates + 1) + states[:, -1], return_inverse=True)
        states = np.column_stack(np.divmod(codes, dates + 1))[:, : states.shape[1]]
    kind, graph = built_in_kind(move), _Graph(endings, problem.cost.scale)
    # A path's one atom is served best by a plain row of all its moves.
    if not sampled or len(states) * endings > _TABLE_LIMIT:
        if kind is ChangedIndicators and not measure.is_funding:
            return graph.finished(_counted(graph, states, dates), places)
        if kind in (ChangedIndicators, YearsApart) and states.shape[1] == 1:
            positions = np.asarray(move.survival_positions(dates))
            return graph.finished(_along_a_line(graph, states, positions), places)
    costs = _cheapest(problem, states[:, None], np.arange(endings))[0]
    allowed = np.isfinite(costs)
    first = np.append(0, allowed.sum(axis=1).cumsum())
    targets = np.ascontiguousarray(allowed.nonzero()[1])
    return Routes(endings, endings, first, targets, costs[allowed], endings + places)


class _Graph:
    def __init__(self, endings: int, scale: float) -> None:
        self.endings, self.scale = endings, scale
        self.nodes: list[Edges] = []

    def add(self, *edges: tuple[int, float]) -> int:
        self.nodes.append(list(edges))
        return self.endings + len(self.nodes) - 1

    def finished(self, origins: list[Edges], places: Integers) -> Routes:
        shared, nodes = self.endings + len(self.nodes), self.nodes + origins
        targets, costs = map(np.array, zip(*(it for node in nodes for it in node), strict=True))
        first = np.cumsum([0, *map(len, nodes)])
        return Routes(self.endings, shared, first, targets, costs * self.scale, shared + places)


def _counted(graph: _Graph, states: Integers, dates: int) -> list[Edges]:
    """A party stays, or pays 1 to drop the default that it has and 1 to take a new one."""

    def ending(event: int, date: int) -> int:
        return 1 + event * dates + date if date < dates else 0

    if states.shape[1] == 1:
        anew = graph.add(*((ending(0, date), 1.0) for date in range(dates)))
        return [
            [(ending(0, own), 0.0), (0, 1.0), (anew, 1.0)] if own < dates else [(0, 0), (anew, 0)]
            for (own,) in states.tolist()
        ]

    # For a party, and each date that the other stays on: its best new default before that date.
    earlier: list[dict[int, int]] = [{}, {}]
    for party, chain in enumerate(earlier):
        since = 0
        for date in sorted({*states[:, 1 - party].tolist(), dates} - {0}):
            edges = [(ending(party, each), 1.0) for each in range(since, date)]
            chain[date] = graph.add(*edges, *([(chain[since], 0.0)] if since else []))
            since = date
    tied = graph.add(*((ending(2, date), 2.0) for date in range(dates)))
    anew = graph.add((0, 0.0), (earlier[0][dates], 0.0), (earlier[1][dates], 0.0), (tied, 0.0))

    origins = []
    for state in states.tolist():
        drops = [float(date < dates) for date in state]
        edges = [(ending(2 if state[0] == state[1] else state[0] > state[1], min(state)), 0.0)]
        sides = list(enumerate((state, state[::-1])))
        # Of equally good edges the first is taken, and dropping a default is the plainest move.
        edges += [(ending(1 - it, b), 1.0) for it, (a, b) in sides if a < dates and a <= b]
        for party, (own, other) in sides:
            if 0 < other < dates:
                edges.append((earlier[party][other], drops[party]))
            if own != other < dates:
                edges.append((ending(2, other), drops[party] + 1))
        origins.append([*edges, (anew, sum(drops))])
    return origins


def _along_a_line(graph: _Graph, states: Integers, positions: Floats) -> list[Edges]:
    """A default moves by one date at a time, all in one direction."""
    last, onward = len(positions) - 1, []
    for order in (range(last + 1), range(last, -1, -1)):
        beyond: dict[int, Edges] = {order[0]: []}
        for near, date in itertools.pairwise(order):
            node = graph.add(((near + 1) % (last + 1), 0.0), *beyond[near])
            beyond[date] = [(node, abs(positions[date] - positions[near]))]
        onward.append(beyond)
    return [
        [((own + 1) % (last + 1), 0.0), *onward[0][own], *onward[1][own]]
        for (own,) in states.tolist()
    ]


def _cheapest(problem: Problem, origins: Integers, endings: Integers) -> tuple[Floats, Integers]:
    """The least cost from default indices to endings, which broadcast, and the indices reached."""
    dates, parties = problem.n_dates, origins.shape[-1]
    matrix = problem.move_matrix
    matrix = matrix if problem.measure.is_funding else np.roll(matrix, -1, (0, 1))
    event, date = np.divmod(endings - 1, dates)
    date = np.where(endings > 0, date, dates)
    reached = [np.broadcast_to(date, np.broadcast_shapes(date.shape, origins.shape[:-1]))] * parties
    if parties == 2:  # for one party to be first on a date, the other goes to its best later one
        later, every = np.full(matrix.shape, dates), np.arange(dates + 1)
        for k in range(dates - 2, -1, -1):
            nearer = matrix[:, k + 1] < matrix[every, later[:, k + 1]]
            later[:, k] = np.where(nearer, k + 1, later[:, k + 1])
        reached = [np.where(event == 1 - it, later[origins[..., it], date], date) for it in (0, 1)]
    costs = sum(matrix[origins[..., it], reached[it]] for it in range(parties))
    return problem.cost.scale * np.asarray(costs), np.stack(reached, axis=-1)


def states_reached(problem: Problem, atoms: Integers, endings: Integers) -> Integers:
    """The state in which each atom has its ending at the least cost."""
    dates, measure, states = problem.n_dates, problem.measure, problem.atom_states(atoms)
    moved = np.flatnonzero(measure.ending(states, dates) != endings)
    if len(moved):
        reached = _cheapest(problem, measure.default_indices(states[moved], dates), endings[moved])
        states[moved] = reached[1] if measure.is_funding else (reached[1] + 1) % (dates + 1)
    return states


def possible_endings(problem: Problem, routes: Routes) -> Flags:
    """Those that some mass can reach, and in which a kept default law lets it stay."""
    scenarios, reached = problem.scenarios, np.zeros(routes.endings + len(routes.first), dtype=bool)
    if DEPENDENCE in problem.keep:
        return np.ones(1, dtype=bool)
    nodes = routes.origins + (0 if scenarios.law is None else np.arange(scenarios.atoms_per_path))
    reached[nodes[scenarios.state_weights > 0]] = True
    for place in range(len(routes.first) - 2, -1, -1):
        if reached[routes.endings + place]:
            reached[routes.targets[routes.first[place] : routes.first[place + 1]]] = True
    possible = reached[: routes.endings]
    if LAW in problem.keep:
        possible &= problem.outcome_law[problem.measure.ending_outcomes(problem.n_dates)] > 0
    return possible
