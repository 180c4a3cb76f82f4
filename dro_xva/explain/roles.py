"""A plan date by date, in time that is linear in the cube and not in its moves × dates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks
from formulations.model.problem import mass_by, role_masses
from formulations.model.worst_case import WorstCase


@dataclass(frozen=True, eq=False)
class Groups:
    """Some groups of moves. Those of a group share a path, and shift a date alike in each role.

    `moves` are rows of the plan, `group` says whose each is, and `leaders` has one move of each.
    """

    plan: WorstCase
    moves: Integers
    group: Integers
    leaders: Integers

    @property
    def origins(self) -> Floats:
        return self.plan.problem.atom_amounts(self.plan.source[self.leaders])

    def amounts(self) -> list[Floats]:
        """For each role: the amounts of the dates that have it, as groups × dates."""
        problem, rule, origins = self.plan.problem, self.plan.rule, self.origins
        return [
            origins + rule.shifts(problem, self.leaders, origins, np.full(origins.shape, role))
            for role in range(len(problem.measure.by_role))
        ]

    def masses(self, states: Integers, chosen: Flags | bool = True) -> list[Floats]:
        """For each role: the mass that has it, as groups × dates, if the moves are in `states`."""
        measure, dates = self.plan.problem.measure, self.plan.problem.n_dates
        shape = len(self.leaders), len(measure.ending_states(dates))
        cells = self.group * shape[1] + measure.ending(states, dates)
        by_ending = mass_by(cells, self.plan.weights[self.moves] * chosen, shape[0] * shape[1])
        return role_masses(by_ending.reshape(shape), dates)


def in_groups(plan: WorstCase) -> Iterator[Groups] | None:
    """None where few moves share a group, as with sampled defaults: dense rows are then faster."""
    problem = plan.problem
    paths, labels = plan.source // problem.scenarios.atoms_per_path, plan.rule.labels
    order = np.lexsort((labels, paths))
    paths, labels = paths[order], labels[order]
    new = np.append(True, (paths[1:] != paths[:-1]) | (labels[1:] != labels[:-1]))
    starts, group = np.append(np.flatnonzero(new), len(plan)), new.cumsum() - 1
    count, roles = len(starts) - 1, len(problem.measure.by_role)
    if count * roles > len(plan):
        return None

    def groups(block: slice) -> Groups:
        own = slice(starts[block.start], starts[block.stop])
        return Groups(plan, order[own], group[own] - block.start, order[starts[block]])

    return map(groups, blocks(count, roles * problem.n_dates))
