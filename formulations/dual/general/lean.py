"""The usual large problem, laid out for a kernel that only adds up. It writes no plan."""

import numpy as np

from formulations.arrays import Floats, Integers, read_only
from formulations.dual.general.lagrangian import Lagrangian, finite
from formulations.dual.general.lean_kernel import Sampled, best_moves, unmoved
from formulations.dual.threads import for_blocks
from formulations.model.costs import ChangedIndicators, Squared, built_in_kind
from formulations.model.problem import Problem

_FEWEST = 1 << 10  # paths; fewer do not repay the loading of a second kernel
_FEW = 1 << 16  # paths; fewer go in smaller blocks, so that the cores still share them


def suits(problem: Problem) -> bool:
    scenarios, cost = problem.scenarios, problem.cost
    kinds = built_in_kind(cost.shift), built_in_kind(cost.default_move)
    plain = scenarios.law is None and not problem.keep and not problem.measure.is_funding
    return plain and kinds == (Squared, ChangedIndicators) and scenarios.n_paths >= _FEWEST


class Lean(Lagrangian):
    """For a problem that it `suits`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        pieces, scenarios = self.pieces, problem.scenarios
        levels, slopes = pieces.tables()[:, 0, 0]
        pays = np.isin(pieces.role, pieces.role[levels.any(axis=1) | slopes.any(axis=1)])
        table = np.stack([pieces.starts, pieces.ends, pieces.anchors, levels, slopes])
        self._table = table.compress(pays, axis=1)
        rising = [(np.diff(it, axis=0) >= 0).all() for it in np.split(slopes, pieces.first[1:-1])]
        self._sampled = Sampled(
            read_only(scenarios.values),
            read_only(scenarios.path_weights),
            *problem.factors,
            1 / self.reach,
            problem.states,
            np.bincount(pieces.role[pays], minlength=self.n_roles),
            np.array(rising) & (not problem.side.any()),
            problem.cost.scale,
        )

    def baseline(self) -> float:
        """The expected payoff if nothing moves."""
        problem, dates = self.problem, self.problem.n_dates

        def on(rows: slice) -> float:
            endings = np.array(problem.measure.ending(problem.states[rows], dates))
            return unmoved(self._sampled, self._table, endings, rows.start, np.empty(dates))

        return sum(for_blocks(on, problem.scenarios.n_paths, dates))

    def paid_and_spent(self, multiplier: float, paths: Integers | None = None) -> Floats:
        levels, slopes = self._table[-2:]
        steps = self.steps.best(slopes, multiplier) * self.reach
        gains = levels + steps * (slopes - multiplier * steps / self.reach)
        table = np.concatenate([self._table, [steps, gains, steps * steps]]).T.ravel()
        sums = np.empty((2, self.problem.scenarios.n_paths if paths is None else len(paths)))

        def on(block: slice) -> None:
            rows = np.arange(block.start, block.stop) if paths is None else paths[block]
            best_moves(self._sampled, table, float(multiplier), rows, *sums[:, block])

        count = sums.shape[1]
        for_blocks(on, count, self.problem.n_dates * (4 if count < _FEW else 1))
        return finite(sums)
