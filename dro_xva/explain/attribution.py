"""Where an add-on comes from."""

from dataclasses import dataclass

import numpy as np

from dro_xva.explain.plans import plan_of
from dro_xva.explain.roles import Groups, in_groups
from formulations.arrays import Flags, Floats, Integers
from formulations.model.problem import Problem
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase


@dataclass(frozen=True, eq=False)
class Attribution:
    """Four parts of the add-on, each by the date on which it is paid. Together they sum to it.

    Defaults change first, at the reference's amounts, and the amounts then grow in the new default
    states. Each part has shape (dates,), and is in the scenarios' unit.

    Attributes:
        larger_exposures: All that the shifts add, also where a payoff gains from a lower amount.
        added_defaults: From moves that give a party a default, even if they remove the other's.
        removed_defaults: From moves that take a default away.
        moved_defaults: From moves that only change the date of a default.
    """

    larger_exposures: Floats
    added_defaults: Floats
    removed_defaults: Floats
    moved_defaults: Floats

    @property
    def totals(self) -> dict[str, float]:
        """Each part's sum over the dates, by its name."""
        return {name: float(part.sum()) + 0.0 for name, part in vars(self).items()}


def attribute_add_on(result: RobustResult) -> Attribution:
    """The parts of the worst case's add-on, with the sign that the measure is reported in.

    Args:
        result: A `RobustResult`.

    Returns:
        An `Attribution`.

    Example:
        >>> from dro_xva import CreditScenarios, TransportCost, attribute_add_on, robust_xva
        >>> defaulted = CreditScenarios([[1.0]], counterparty_default=[1])
        >>> result = robust_xva(defaulted, "cva", 0.25, TransportCost(1.0))
        >>> round(attribute_add_on(result).totals["larger_exposures"], 6)  # √0.25
        0.5
    """
    plan, problem = plan_of(result), result.problem
    parts = np.zeros((4, problem.n_dates))
    if (grouped := in_groups(plan)) is None:
        for rows in plan.blocks():
            parts += _of_moves(plan, rows)
    else:
        for groups in grouped:
            parts += _of_groups(groups)
    return Attribution(*(problem.measure.sign * parts))


def _of_moves(plan: WorstCase, rows: slice) -> Floats:
    problem, measure = plan.problem, plan.problem.measure
    weights, after, source = plan.weights[rows], plan.states[rows], plan.source[rows]
    before, amounts = problem.atom_states(source), problem.atom_amounts(source)
    unshifted = measure.payments(amounts, after)
    larger = weights @ (measure.payments(plan.amounts(rows), after) - unshifted)
    kinds = _kinds(problem, before, after) * weights
    return np.vstack([larger, kinds @ (unshifted - measure.payments(amounts, before))])


def _of_groups(groups: Groups) -> Floats:
    plan, problem, origins = groups.plan, groups.plan.problem, groups.origins
    before, after = problem.atom_states(plan.source[groups.moves]), plan.states[groups.moves]
    by_role, parts = problem.measure.by_role, np.zeros((4, problem.n_dates))
    for functions, amounts, masses in zip(
        by_role, groups.amounts(), groups.masses(after), strict=True
    ):
        for paid in functions:
            parts[0] += (masses * (paid(amounts) - paid(origins))).sum(axis=0)
    for part, kind in zip(parts[1:], _kinds(problem, before, after), strict=True):
        if kind.any():
            new, old = groups.masses(after, kind), groups.masses(before, kind)
            for role, functions in enumerate(by_role):
                for paid in functions:
                    part += ((new[role] - old[role]) * paid(origins)).sum(axis=0)
    return parts


def _kinds(problem: Problem, before: Integers, after: Integers) -> Flags:
    """Which moves add a default, remove one, and only move one."""
    had, has = (problem.measure.has_defaulted(each, problem.n_dates) for each in (before, after))
    added = (has & ~had).any(axis=1)
    removed = (had & ~has).any(axis=1) & ~added
    return np.array([added, removed, ~added & ~removed & (before != after).any(axis=1)])
