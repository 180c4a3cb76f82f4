"""The default moves that a path's atoms share, which make a pass linear in the dates.

The first nodes are the moves. Each later one is a link: a choice between one move and the link
before it, so a running soft maximum. An atom chooses among a few slots, each of which leads to a
node. A route may be a dear way to its move, so long as the cheapest way is a route too.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from formulations.arrays import Flags, Floats, Integers
from formulations.dual.constrained.kernel import FORBIDDEN
from formulations.model.costs import ChangedIndicators, YearsApart, built_in_kind
from formulations.model.problem import Problem

Slot = tuple[Any, Any]  # a node and its cost, for all states or for each


class Chains(NamedTuple):
    """Link i offers `moves[i]`, or link i − 1 at the cost `steps[i]`.

    `targets` and `costs` are by slot and state. A slot is `common` if all its targets are one node.
    Indices have no sign, which spares the kernels a test at each use.
    """

    moves: NDArray[np.uint32]
    steps: Floats
    targets: NDArray[np.uint32]
    costs: Floats
    common: Flags


def chains_of(problem: Problem) -> Chains | None:
    """None where each atom needs a row of all its moves, or is alone on its path."""
    dates, move, states = problem.n_dates, problem.cost.default_move, problem.states
    if problem.scenarios.law is None:
        return None
    if problem.measure.is_funding and built_in_kind(move) in (ChangedIndicators, YearsApart):
        positions = np.asarray(move.survival_positions(dates), dtype=np.float64)
        moves, steps, slots = _along_a_line(states[:, 0], positions)
    elif built_in_kind(move) is not ChangedIndicators:
        return None
    elif states.shape[1] == 1:
        moves, steps, slots = _one_party(states[:, 0], dates)
    elif states.min(axis=1).any():  # a second default, which curves never mark
        return None
    else:
        moves, steps, slots = _first_default(states, dates)
    targets, costs = (
        np.array([np.broadcast_to(it, len(states)) for it in part])
        for part in zip(*slots, strict=True)
    )
    return Chains(
        moves.astype(np.uint32),
        np.minimum(problem.cost.scale * steps, FORBIDDEN),
        targets.astype(np.uint32),
        np.minimum(problem.cost.scale * costs, FORBIDDEN),
        (targets == targets[:, :1]).all(axis=1),
    )


def _free_chain(links: int) -> Floats:
    return np.append(np.inf, np.zeros(links - 1))


def _one_party(own: Integers, dates: int) -> tuple[Integers, Floats, list[Slot]]:
    """Stay, drop the default, or take the path's best date."""
    slots: list[Slot] = [
        (own, 0.0),
        (0, np.where(own > 0, 1.0, np.inf)),
        (2 * dates, 1.0 + (own > 0)),
    ]
    return np.arange(1, dates + 1), _free_chain(dates), slots


def _first_default(states: Integers, dates: int) -> tuple[Integers, Floats, list[Slot]]:
    """As for one party, and the other may also default earlier, with no need to drop a default."""
    counterparty, firm = states.T
    own, each = counterparty + firm, np.arange(1, dates + 1)
    moves = np.append(np.column_stack([each, 2 * dates + each]), dates + each)
    start, anew = 3 * dates, 1.0 + (own > 0)  # the node before the first link
    earlier = np.where(firm > 0, start + 2 * (own - 1), start + 2 * dates + own - 1)
    slots: list[Slot] = [
        (np.where(firm > 0, dates + firm, counterparty), 0.0),
        (2 * dates + counterparty, np.where(counterparty > 0, 0.0, np.inf)),
        (0, np.where(own > 0, 1.0, np.inf)),
        (earlier, np.where(own > 1, 1.0, np.inf)),
        (start + 2 * dates, anew),
        (start + 3 * dates, anew),
    ]
    return moves, np.append(_free_chain(2 * dates), _free_chain(dates)), slots


def _along_a_line(own: Integers, positions: Floats) -> tuple[Integers, Floats, list[Slot]]:
    """Stay, or move by one date at a time, all in one direction."""
    count, apart = len(positions), np.abs(np.diff(positions))
    down, up = np.append(np.inf, apart), np.append(apart, np.inf)
    slots: list[Slot] = [
        (own, 0.0),
        (count + own - 1, down[own]),
        (3 * count - own - 2, up[own]),
    ]
    each = np.arange(count)
    return np.append(each, each[::-1]), np.append(down, up[::-1]), slots
