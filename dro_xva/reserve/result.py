"""The reserve of one netting set under one measure."""

import datetime
from dataclasses import dataclass

import numpy as np

from dro_xva.reserve.allocation import TradeShare
from dro_xva.reserve.challengers import Challenger
from dro_xva.reserve.sensitivities import Sensitivity
from dro_xva.reserve.statement import ReserveInputs
from formulations.arrays import Floats, blocks
from formulations.model.measure_base import FIRM
from formulations.model.reserve import Ceiling, Stack


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reserve:
    """The adjustment under each doubt and under all three. These are values, not add-ons.

    They are in currency, with the sign that the measure is reported in. `together` is the value of
    one explicit model within the three doubts, and not that of the worst such model. `ceiling`,
    if it was asked for and there is one, bounds every model that shifts whole paths.

    `standard_error` is the baseline's Monte Carlo error. `copula` is the value under the ordered
    copula at the `correlation`, and `entropy` its relative entropy, which bounds the dependence.

    `trades` and `sensitivities` are empty unless trades or buckets were given.
    """

    measure: str
    baseline: float
    exposure: float
    curves: float
    dependence: float
    together: float
    ceiling: float | None
    standard_error: float
    exposure_error: float
    curve_error: float
    correlation: float
    entropy: float
    copula: float
    challengers: tuple[Challenger, ...]
    trades: tuple[TradeShare, ...] = ()
    sensitivities: tuple[Sensitivity, ...] = ()
    netting_set: str = ""

    _inputs: ReserveInputs
    _stack: Stack
    _ceiling: Ceiling | None
    _ceiling_asked: bool = False
    _dates: tuple[datetime.date, ...] | None = None

    @property
    def add_on(self) -> float:
        """`together` − `baseline`. It is negative for DVA, a benefit that falls."""
        return self.together - self.baseline

    @property
    def reserve(self) -> float:
        """The amount to hold: the size of `add_on`."""
        return abs(self.add_on)

    def exposure_given_default(self) -> tuple[Floats, Floats, Floats]:
        """The times, and the expected exposure given a default on each: the market's, and ours.

        Ours is that of the model behind `together`. The default is the counterparty's, and the
        exposure V⁺; if only the firm counts, they are the firm's and −V⁻. A date with no chance of
        that default has NaN.
        """
        from formulations.reserve.coupling import chances
        from formulations.reserve.gains import outcome_gains

        problem, (paths, law, coupling) = self._stack.problem, self._stack.model
        sign = -1 if problem.measure.state_names == (FIRM,) else 1
        outcomes = problem.measure.ending_outcomes(problem.n_dates)[1 : 1 + problem.n_dates]
        masses, sums = np.zeros((2, problem.n_dates))
        for rows in blocks(*paths.values.shape):
            gains = outcome_gains(problem, paths.values[rows], np.arange(len(law)))
            joint = chances(gains, law, coupling)[:, outcomes] * paths.weights[rows, None]
            masses += joint.sum(axis=0)
            sums += (joint * np.maximum(sign * paths.values[rows], 0)).sum(axis=0)
        possible = (masses > 0) & (problem.default_curve > 0)
        ours = np.divide(sums, masses, out=np.full(len(sums), np.nan), where=possible)
        return problem.times, np.abs(problem.side_means()[sign < 0]), ours

    def __repr__(self) -> str:
        return (
            f"Reserve({self.measure}, baseline={self.baseline:.10g}, "
            f"together={self.together:.10g}: "
            "one explicit model within the three doubts, not the worst)"
        )
