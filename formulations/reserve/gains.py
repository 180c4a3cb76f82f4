"""What each path pays in each outcome, and an order of the paths that breaks ties."""

import numpy as np

from formulations.arrays import Floats, Integers, blocks
from formulations.model.measure_base import AFTER, BEFORE, EVENT
from formulations.model.problem import Reference
from formulations.room import require_memory


def outcome_gains(reference: Reference, amounts: Floats, outcomes: Integers) -> Floats:
    """As paths × `outcomes`."""
    from formulations.dual.threads import for_blocks  # this loads numba

    measure = reference.measure
    endings = np.unique(measure.ending_outcomes(reference.n_dates), return_index=True)[1][outcomes]
    table = f"a table of {len(amounts):,} paths × {len(endings):,} outcomes"
    require_memory(8 * len(amounts) * len(endings), table, "use fewer paths or dates")
    gains = np.empty((len(amounts), len(endings)))

    def fill(rows: slice) -> None:
        block = amounts[rows]
        paid = [sum((f(block) for f in role), np.zeros(block.shape)) for role in measure.by_role]
        others = np.zeros(block.shape)
        if measure.by_role[BEFORE]:
            others[:, 1:] += paid[BEFORE][:, :-1].cumsum(axis=1)
        if measure.by_role[AFTER]:
            others[:, :-1] += paid[AFTER][:, :0:-1].cumsum(axis=1)[:, ::-1]
        never = paid[BEFORE].sum(axis=1, keepdims=True)
        gains[rows] = np.hstack([never, *(others + event for event in paid[EVENT:])])[:, endings]

    for_blocks(fill, len(amounts), 4 * amounts.shape[1])
    return gains


def order_by_value(values: Floats, weights: Floats, times: Floats) -> Integers:
    """By the mean over time, then date by date, then by weight: never by position."""
    periods, means = np.diff(times, prepend=0), np.empty(len(values))
    for rows in blocks(*values.shape):
        means[rows] = np.ascontiguousarray(values[rows] * periods).sum(axis=1)
    order = np.argsort(means)
    same = np.diff(means[order]) == 0
    tied = np.append(same, False) | np.append(False, same)
    rows = order[tied]
    order[tied] = rows[np.lexsort((weights[rows], *values[rows].T[::-1], means[rows]))]
    return order
