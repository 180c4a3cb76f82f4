"""A sampled credit problem on the four dates of each path that can matter.

A sweep comes back to a path many times, and a short row is far quicker to read. Under the paper's
count of indicators, and with all dates alike, the best moves use only a path's own defaults, its
peak, and its peak before the firm's default. None of these depends on the multiplier.
"""

from dataclasses import replace

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.dual.kernels.common import Paths, compiled, load, peak_of
from formulations.dual.kernels.credit import own_dates
from formulations.dual.responses import Responses
from formulations.model.costs import ChangedIndicators, built_in_kind
from formulations.overrides import overridden

_DATES = 4


def can_condense(responses: Responses) -> bool:
    problem = responses.problem
    # A subclass may have its own view of four dates.
    own = overridden(responses.shift) & {"reach", "check_dates"}
    alike = not own and problem.cost.shift.n_dates is None and (responses.reach == 1).all()
    counted = built_in_kind(problem.cost.default_move) is ChangedIndicators
    return bool(
        alike and counted and problem.scenarios.law is None and not problem.measure.is_funding
    )


def condensed(responses: Responses) -> Responses:
    """Its paths have the same pieces at every multiplier."""
    problem = responses.problem
    scenarios, measure = problem.scenarios, problem.measure
    amounts, states = (
        np.empty((scenarios.n_paths, _DATES)),
        np.empty((scenarios.n_paths, 2), np.int64),
    )

    def work(rows: slice) -> None:
        parties, row = (measure.uses_positive, measure.uses_negative), np.empty(problem.n_dates)
        _condense(responses.paths, *parties, rows.start, row, amounts[rows], states[rows])

    responses.over_blocks(work, scenarios.n_paths)
    short = type(scenarios).from_paths(
        amounts,
        dict(zip(scenarios.state_names, states.T, strict=True)),
        weights=scenarios.path_weights,
    )
    return Responses(replace(problem, scenarios=short))


@compiled
def _condense(
    paths: Paths,
    counterparty: bool,
    firm: bool,
    start: int,
    row: Floats,
    amounts: Floats,
    states: Integers,
) -> None:
    for at in range(len(amounts)):
        load(paths, start + at, row)
        own_c, own_f = own_dates(paths.states, start + at, counterparty, firm)
        peak = row[peak_of(row, row.size)]
        for k in range(_DATES):
            amounts[at, k] = peak
        first = 1  # the new date of the earlier default
        if own_f > 1:
            amounts[at, 0], first = row[peak_of(row, own_f - 1)], 2
        new_c = first + (0 < own_f < own_c) if own_c else 0
        new_f = first + (0 < own_c < own_f) if own_f else 0
        if own_c:
            amounts[at, new_c - 1] = row[own_c - 1]
        if own_f:
            amounts[at, new_f - 1] = row[own_f - 1]
        states[at, 0], states[at, 1] = new_c, new_f
