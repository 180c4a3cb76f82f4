"""The cheapest joint law with two given marginals, whatever the range of the costs.

The network simplex cannot see differences below about 1e-12 of its largest cost. So costs far above
the answer are capped. Capping makes no plan dearer, so a best plan that avoids the capped pairs is
also best at the true costs.
"""

from collections.abc import Callable

import numpy as np

from formulations.arrays import Floats
from formulations.errors import SolverError

_HEADROOM = 100.0  # of a cap over the plan's mean cost
_LEAK, _LEAK_SHARE = 1e-14, 1e-6  # a flow this small, and this share of its two ends, is rounding

#: From costs between 0 and 1 and the two marginals: the cheapest plan, and the columns' prices.
Solver = Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]


def simplex(costs: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    import ot

    plan, log = ot.emd(left, right, costs, numItermax=10**9, log=True)
    if log["warning"] is not None:
        raise SolverError(f"the transport problem was not solved: {log['warning']}")
    return np.asarray(plan, dtype=np.float64), log["v"]


def optimal_coupling(left: Floats, right: Floats, costs: Floats, solve: Solver = simplex) -> Floats:
    """A pair of infinite cost is used only if every plan must use one."""
    for axis in (1, 0):  # every plan pays each row's and each column's least cost
        least = costs.min(axis=axis, keepdims=True)
        costs = costs - np.where(np.isfinite(least), least, 0.0)
    finite = np.isfinite(costs)
    top = float(costs.max(where=finite, initial=0.0)) or 1.0
    if not finite.all():  # dearer than any detour
        top = min(top * sum(costs.shape), float(np.finfo(float).max))
    cap, raised = top, False
    while True:
        plan = solve(np.minimum(costs, cap) / cap, left, right)[0]
        rows, columns = np.nonzero(plan)
        flows, paid = plan[rows, columns], costs[rows, columns]
        # The last bit of a weight, carried at a huge cost, could outweigh all the rest.
        leaks = flows < np.minimum(_LEAK, _LEAK_SHARE * np.minimum(left[rows], right[columns]))
        plan[rows[leaks], columns[leaks]] = 0.0
        flows, paid = flows[~leaks], paid[~leaks]
        if paid.max() > cap:
            if cap == top:
                return plan
            cap, raised = min(cap * _HEADROOM, top), True
        elif raised or not 0 < (enough := _HEADROOM * float(flows @ paid)) < cap / _HEADROOM:
            return plan
        else:
            cap = enough
