"""Where an add-on comes from."""

from dataclasses import dataclass

import numpy as np

from dro_xva.explain.plans import plan_of
from formulations.arrays import Floats
from formulations.model.result import RobustResult


@dataclass(frozen=True, eq=False)
class Attribution:
    """Four parts of the add-on, each by the date on which it is paid. Together they sum to it.

    Defaults change first, at the reference's amounts, and the amounts then grow in the new default
    states. A move that gives a party a default counts as added, even if it removes the other's.
    `larger_exposures` is all that the shifts add, also where a payoff gains from a lower amount.
    """

    larger_exposures: Floats
    added_defaults: Floats
    removed_defaults: Floats
    moved_defaults: Floats

    @property
    def totals(self) -> dict[str, float]:
        return {name: float(part.sum()) + 0.0 for name, part in vars(self).items()}


def attribute_add_on(result: RobustResult) -> Attribution:
    """The parts of the worst case's add-on, with the sign that the measure is reported in."""
    plan, problem = plan_of(result), result.problem
    measure, dates = problem.measure, problem.n_dates
    parts = np.zeros((4, dates))
    for rows in plan.blocks():
        weights, after = plan.weights[rows], plan.states[rows]
        before, amounts = (
            problem.atom_states(plan.source[rows]),
            problem.atom_amounts(plan.source[rows]),
        )
        unshifted = measure.payments(amounts, after)
        parts[0] += weights @ (measure.payments(plan.amounts(rows), after) - unshifted)
        had, has = measure.has_defaulted(before, dates), measure.has_defaulted(after, dates)
        added = (has & ~had).any(axis=1)
        removed = (had & ~has).any(axis=1) & ~added
        kinds = np.array([added, removed, ~added & ~removed])
        parts[1:] += (kinds * weights) @ (unshifted - measure.payments(amounts, before))
    return Attribution(*(measure.sign * parts))
