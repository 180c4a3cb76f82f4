"""Second derivatives of the softened dual.

They have two sources. Shifts answer to the prices, date by date. And an atom that is split among
moves adds the covariance of what those moves do to the constraints, over the temperature.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.dual.constrained import kernel, pair_kernel
from formulations.dual.constrained.chains import Chains
from formulations.dual.kernels.intrinsics import WIDTH
from formulations.dual.threads import for_parts
from formulations.model.problem import mass_by

if TYPE_CHECKING:
    from formulations.dual.constrained.softened import SoftenedDual, TunedIterate

_PARTS = 4


def curvature(dual: SoftenedDual, point: TunedIterate, samples: int) -> tuple[Floats, Floats]:
    """The Hessian, and the gradient's derivative in the temperature.

    With more than `samples` split atoms, or links, both are estimates. Steps need no more.
    """
    size, temperature = len(dual.active), point.prices.temperature
    covariance = np.zeros((size + 1, size + 1))
    if dual.chains is not None and dual.has_pairs:
        _add_pairs(covariance, dual, dual.chains, point, samples)
    else:
        atoms, chances = _sample(point.spreads, samples)
        weights = dual.problem.scenarios.atom_weights(atoms) / chances
        for rows in blocks(len(atoms), len(dual.outcome_of), 1 << 18):
            _add_covariance(covariance, dual, point, atoms[rows], weights[rows])
    hessian = covariance[:-1, :-1] / temperature
    _add_shifts(hessian, dual, point)
    return hessian, -covariance[-1, :-1] / temperature**2


def _sample(spreads: Floats, most: int) -> tuple[Integers, Floats]:
    """Split atoms or paths, drawn by the mass that they spread, and the chance that each had."""
    atoms = np.flatnonzero(spreads)
    if len(atoms) <= most:
        return atoms, np.ones(len(atoms))
    # The root keeps some atoms of rare outcomes, whose multipliers nothing else would bend.
    chances = np.sqrt(spreads[atoms])
    chances = np.minimum(chances * (most / chances.sum()), 1.0)
    drawn = np.diff(np.floor(chances.cumsum() + 1e-9), prepend=0) > 0
    return atoms[drawn], chances[drawn]


def _add_pairs(
    total: Floats, dual: SoftenedDual, chains: Chains, point: TunedIterate, samples: int
) -> None:
    """As `_add_covariance`, at a cost for each link drawn that is linear in the dates."""
    by_path = point.spreads.reshape(dual.problem.scenarios.n_paths, -1).sum(axis=1)
    paths, chances = _sample(by_path, samples // WIDTH)
    moves, nodes = len(dual.outcome_of), len(dual.outcome_of) + len(chains.moves)
    date = (np.arange(moves) - 1) % dual.problem.n_dates
    places = np.array([1 + dual.outcome_of, dual.mean.start + date, dual.square.start + date])
    places = places[: 3 if dual.active[dual.mean].any() else 1]
    draws = float(WIDTH * max(round(samples / WIDTH / max(len(paths), 1)), 1))

    def half_of(rows: slice) -> Floats:
        sums, features, room = np.zeros((4, moves)), np.zeros(places.shape), dual.room(chains)
        features[0] = 1
        pairs = pair_kernel.Pairs(
            np.zeros_like(total),
            places,
            features,
            sums[0],
            sums[1:],
            np.zeros(2 * WIDTH * nodes),
            np.zeros(3 * WIDTH * nodes),
            np.zeros(len(room.mass), np.int64),
            np.zeros(WIDTH, np.int64),
            np.zeros(WIDTH),
        )
        given = (dual.tables, chains, point.prices, dual.work(), room, pairs)
        pair_kernel.add_covariance(*given, paths[rows], 1 / chances[rows], draws)
        return pairs.half

    # Each part has a matrix of its own, so there are only a few.
    total += sum(for_parts(half_of, len(paths), _PARTS if len(paths) * nodes > 1 << 16 else 1))
    total += total.T


def _add_shifts(hessian: Floats, dual: SoftenedDual, point: TunedIterate) -> None:
    if dual.rises:
        hessian[0, 0] += point.sums[kernel.FREE] @ dual.rises.savings(
            point.prices.radius, point.temperature
        )
        return
    sums, omega = point.sums * point.prices.give, dual.tables.date_weights
    mean, square = (np.arange(part.start, part.stop) for part in (dual.mean, dual.square))
    hessian[0, 0] += 4 * omega**2 @ sums[kernel.FREE_DD]
    hessian[mean, mean] += sums[kernel.FREE]
    hessian[square, square] += 4 * sums[kernel.FREE_UU]
    for row, column, entries in (
        (0, mean, 2 * omega * sums[kernel.FREE_D]),
        (0, square, 4 * omega * sums[kernel.FREE_DU]),
        (mean, square, 2 * sums[kernel.FREE_U]),
    ):
        hessian[row, column] += entries
        hessian[column, row] += entries


def _add_covariance(
    total: Floats, dual: SoftenedDual, point: TunedIterate, atoms: Integers, weights: Floats
) -> None:
    """Of a move's cost, outcome, first and second moments and, in the last row, negated score."""
    moments, dates = bool(dual.active[dual.mean].any()), dual.problem.n_dates
    rows, (shares, costs, scores), steps = dual.describe(point, atoms, moments)
    weights = mass_by(rows, weights, 0)
    outcomes = len(dual.allowed)
    root = np.sqrt(weights)[:, None]

    def by_outcome(table: Floats) -> Floats:
        if table.shape[1] == outcomes:
            return table
        folded = table[:, :outcomes].copy()
        folded[:, 1 : 1 + dates] += table[:, outcomes:]
        return folded

    def by_switch(table: Floats, on: bool = True) -> Floats:
        """The sum over the moves that turn each switch on, or off, once for each moment."""
        if not dual.tables.funding:
            return np.tile(table[:, 1:outcomes], 2)
        sums = table[:, :0:-1].cumsum(axis=1)[:, ::-1] if on else table[:, :-1].cumsum(axis=1)
        return np.tile(sums, 2)

    def by_date(table: Floats) -> Floats:
        """The last axis, with the two switches of a date of `bcva` added up."""
        split = table.reshape(*table.shape[:-1], 2, -1, dates)
        folded: Floats = split.sum(axis=-2).reshape(*table.shape[:-1], -1)
        return folded

    # A date that is surely paid adds nothing, though its step grows without bound as the radius's
    # price falls to 0. So for funding no term is left to cancel.
    on = by_switch(shares) if moments else shares
    off = by_switch(shares, False) if moments and dual.tables.funding else None
    costs -= np.einsum("ij,ij->i", shares, costs)[:, None]
    scores -= np.einsum("ij,ij->i", shares, scores)[:, None]
    law, both = dual.law, slice(dual.mean.start, dual.square.stop)
    for row, centred in ((0, costs), (-1, -scores)):
        tilted = shares * centred
        total[row, 0] += weights @ np.einsum("ij,ij->i", tilted, costs)
        total[row, law] += by_outcome((weights @ tilted)[None])[0]
        if moments:
            pulls = by_switch(tilted)
            pulls = pulls if off is None else off * pulls - on * by_switch(tilted, False)
            total[row, both] += by_date(weights @ (pulls * steps))
    total[1:-1, 0] = total[0, 1:-1]

    reached = root * by_outcome(shares)
    total[law, law] += np.diag(root[:, 0] @ reached) - reached.T @ reached
    if not moments:
        return
    steps *= root
    means = on * steps
    switches = np.tile(np.arange(outcomes - 1), 2)
    if off is not None:  # two dates are both paid when the later one is
        missed, pays = off * steps, np.arange(outcomes)[:, None] > switches
        crossed = np.where(pays, reached.T @ missed, -reached.T @ means)
        pairs = missed.T @ means
        pairs = np.where(switches[:, None] <= switches, pairs, pairs.T)
    else:
        joint = (np.arange(outcomes)[:, None] == switches + 1) * (root[:, 0] @ means)
        halves = (len(weights), 2, -1)
        same = np.einsum("iak,ibk->akb", steps.reshape(halves), means.reshape(halves))
        pairs = (switches[:, None] == switches) * np.repeat(same.reshape(-1, 2), outcomes - 1, 1)
        means = by_date(means) if dual.tables.variants > 2 else means
        crossed = by_date(joint) - reached.T @ means
        pairs = by_date(by_date(pairs).T) - means.T @ means
    total[law, both] += crossed
    total[both, law] += crossed.T
    total[both, both] += pairs
