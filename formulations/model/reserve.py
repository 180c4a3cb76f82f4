"""The reserve's problem, and the models that answer it.

Three things are doubted, one at a time and then in turn: the exposures, the probabilities of the
outcomes, and how the two depend on each other. Every value here is a largest expected payoff, in
currency and before the measure's sign.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks
from formulations.errors import InputError
from formulations.model.payoffs import Payoff
from formulations.model.problem import Reference
from formulations.pickling import Portable

DEAD = 1e-9  # of the largest root mean square


def root_mean_squares(values: Floats, weights: Floats) -> Floats:
    """ρ, date by date."""
    squares = np.zeros(values.shape[1])
    with np.errstate(over="ignore"):
        for rows in blocks(*values.shape):
            squares += weights[rows] @ np.square(values[rows], dtype=np.float64)
    if not (1e-200 < squares.max() < 1e200) and values[weights > 0].any():
        raise InputError("the values are too large or too small to square; use another unit")
    return np.sqrt(squares)


@dataclass(frozen=True, eq=False)
class ReserveProblem(Reference):
    """A payoff on the values themselves, with one default law for all paths, and three doubts.

    A shift w of a path costs Σ `shift_weights`·w², and the mean cost is at most `exposure_error`².
    Each outcome but "no default", which is outcome 0, may be off by the share `curve_error`.
    The joint law of paths and outcomes may have the relative `entropy` from independence.
    """

    measure: Payoff
    times: Floats
    exposure_error: float
    curve_error: float
    entropy: float

    @cached_property
    def baselines(self) -> Floats:
        return self.path_baselines()

    @cached_property
    def sizes(self) -> Floats:
        return root_mean_squares(self.scenarios.values, self.scenarios.path_weights)

    @cached_property
    def live(self) -> Flags:
        """The other dates are *dead*, and never shift."""
        live: Flags = self.sizes > DEAD * self.sizes.max()
        return live

    @cached_property
    def shift_weights(self) -> Floats:
        """ω/ρ², where ω is a period's share of the live periods' length; 0 on a dead date."""
        live, periods = self.live, np.diff(self.times, prepend=0)
        weights = np.zeros(self.n_dates)
        weights[live] = periods[live] / periods[live].sum() / self.sizes[live] ** 2
        return weights

    @cached_property
    def outcome_endings(self) -> Integers:
        """The first ending of each outcome."""
        return np.unique(self.measure.ending_outcomes(self.n_dates), return_index=True)[1]


@dataclass(frozen=True, eq=False)
class WeightedPaths(Portable):
    """Row j of `values` has the mass `weights[j]`, from the reference's path `source[j]`."""

    source: Integers
    weights: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class ExposureStep:
    """The worst paths. `multiplier` prices the squared error, and is infinite if that is 0."""

    value: float
    multiplier: float
    paths: WeightedPaths


@dataclass(frozen=True, eq=False)
class CurveStep:
    """The worst probability of each outcome.

    An outcome is raised if it pays more than "no default" by over `threshold`, and lowered if by
    less. The threshold is 0 unless "no default" has run out of probability.
    """

    value: float
    probabilities: Floats
    threshold: float


@dataclass(frozen=True, eq=False)
class DependenceStep:
    """Path i has outcome s with a chance in proportion to p_s·exp((g_is − `prices[s]`)/`penalty`).

    Here g is the payoff. An infinite penalty is independence.
    """

    value: float
    penalty: float
    prices: Floats


@dataclass(frozen=True, eq=False)
class Stack:
    """Each doubt alone; then the curves on the worst paths, and the dependence on both."""

    problem: ReserveProblem
    baseline: float
    exposure: ExposureStep
    curves: CurveStep
    dependence: DependenceStep
    stacked_curves: CurveStep
    stacked: DependenceStep

    @property
    def together(self) -> float:
        """One step can undo another, so a single doubt stands in where it is worse."""
        steps = (self.stacked, self.exposure, self.curves, self.dependence)
        return max(step.value for step in steps)

    @property
    def model(self) -> tuple[WeightedPaths, Floats, DependenceStep]:
        """The paths, the outcomes' probabilities and the coupling whose value is `together`."""
        own, law = own_paths(self.problem), self.problem.outcome_law
        apart = DependenceStep(self.together, math.inf, np.zeros(len(law)))
        if self.together == self.stacked.value:
            return self.exposure.paths, self.stacked_curves.probabilities, self.stacked
        if self.together == self.exposure.value:
            return self.exposure.paths, law, apart
        if self.together == self.curves.value:
            return own, self.curves.probabilities, apart
        return own, law, self.dependence


@dataclass(frozen=True, eq=False)
class Ceiling:
    """An upper bound on the CVA of every model that shifts whole paths within the three doubts.

    `multiplier` is α, `penalty` η, `date_prices` λ and `path_prices` μ, in the reference's order.
    """

    value: float
    multiplier: float
    penalty: float
    date_prices: Floats
    path_prices: Floats


def own_paths(reference: Reference) -> WeightedPaths:
    scenarios = reference.scenarios
    return WeightedPaths(np.arange(scenarios.n_paths), scenarios.path_weights, scenarios.values)
