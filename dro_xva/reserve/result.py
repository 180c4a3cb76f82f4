"""The reserve of one netting set under one measure."""

import datetime
from dataclasses import dataclass

import numpy as np

from dro_xva.reserve.allocation import TradeShare
from dro_xva.reserve.challengers import Challenger
from dro_xva.reserve.doubts import NOT_THE_WORST, percent
from dro_xva.reserve.sensitivities import Sensitivity
from dro_xva.reserve.statement import ReserveInputs
from formulations.arrays import Floats, blocks
from formulations.display import amount_texts, html_block, html_note, html_table
from formulations.model.measure_base import FIRM
from formulations.model.reserve import Ceiling, Stack

_SHOWN_ROWS = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reserve:
    """The adjustment under each doubt and under all three, from `model_reserve`.

    These are values, not add-ons. They are in currency, with the sign that the measure is reported
    in. A reserve can be pickled, shows as a table in a notebook, and goes into `to_frame`.

    Attributes:
        measure: The measure's name.
        baseline: The value with no doubt.
        exposure: The worst value if only the exposures are doubted.
        curves: The worst value if only the default probabilities are.
        dependence: The worst value if only the dependence is.
        together: The value of one explicit model within the three doubts, not of the worst one.
        ceiling: A bound on every model that shifts whole paths; None if it was not asked for, or
            there is none.
        standard_error: The baseline's Monte Carlo error.
        exposure_error: The fraction that was used, after the challengers.
        curve_error: The fraction that was used.
        correlation: The correlation that was used.
        entropy: The relative entropy of the copula at `correlation`, which bounds the dependence.
        copula: The value under that copula, with the paths ordered by their exposure.
        challengers: A `Challenger` for each one given.
        trades: If trades were given: each one's `trade`, and its share of `baseline`, `exposure`
            and `together`. Each of the three sums to the reserve's value of that name.
        sensitivities: If buckets were given: each one's `bucket`, and the change in `baseline` and
            in `together`.
        netting_set: The name of the `Cube`; empty for an array.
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
        """The expected exposure given a default on each date.

        The default is the counterparty's, and the exposure V⁺; if only the firm counts, they are
        the firm's and −V⁻.

        Returns:
            Three arrays with an entry for each date: the times in years, the market's exposure,
            and that of the model behind `together`, which is NaN where that default has no chance.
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

    def _repr_html_(self) -> str:
        steps = [
            ("baseline", "", self.baseline),
            ("exposures alone", f"{percent(self.exposure_error)} off", self.exposure),
            ("curves alone", f"{percent(self.curve_error)} off", self.curves),
            ("dependence alone", f"correlation {self.correlation:.6g}", self.dependence),
            ("the three together", "", self.together),
        ]
        if self.ceiling is not None:
            steps.append(("ceiling", "a proved bound", self.ceiling))
        values = [value for *_, value in steps]
        held, *texts = amount_texts(self.reserve, *values, *(it - self.baseline for it in values))
        add_ons = ["", *texts[len(steps) + 1 :]]
        rows = [(*step[:2], *own) for step, *own in zip(steps, texts, add_ons, strict=False)]
        whose = f" of {self.netting_set}" * bool(self.netting_set)
        caption = f"The reserve for {self.measure}{whose} is {held}."
        parts = [html_table(caption, ("", "doubt", "value", "add-on"), rows, left=2)]
        parts.append(html_note(NOT_THE_WORST))
        shares = sorted(self.trades, key=lambda it: -abs(it.together - it.baseline))
        for caption, key, entries in (
            ("Shares of the trades, by size of add-on.", "trade", shares),
            ("Changes for 1 bp more of the counterparty's hazard.", "bucket", self.sensitivities),
        ):
            if shown := entries[:_SHOWN_ROWS]:
                cells = amount_texts(*(x for it in shown for x in (it.baseline, it.together)))
                lines = zip(
                    (getattr(it, key) for it in shown), cells[::2], cells[1::2], strict=True
                )
                more = len(entries) - len(shown)
                caption += f" to_frame gives the other {more:,}." * bool(more)
                parts.append(html_table(caption, (key, "baseline", "together"), lines))
        parts += [html_note(f"Warning: {it.warning}") for it in self.challengers if it.warning]
        return html_block(*parts)

    def __repr__(self) -> str:
        return (
            f"Reserve({self.measure}, reserve={self.reserve:.10g}, baseline={self.baseline:.10g}, "
            f"together={self.together:.10g}: "
            "one explicit model within the three doubts, not the worst)"
        )
