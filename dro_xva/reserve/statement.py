"""From a cube, its curves and three doubts to the reserve's problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_xva.inputs.curves import SURVIVALS, Curves
from dro_xva.inputs.reference import build_scenarios
from dro_xva.reserve.copula import Copula, copula_of
from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.measure_base import Measure
from formulations.model.payoffs import Payoff
from formulations.model.problem import Reference
from formulations.model.reserve import DEAD, ReserveProblem, root_mean_squares
from formulations.model.scenarios import SurvivalAt
from formulations.pickling import Portable


@dataclass(frozen=True, eq=False)
class ReserveInputs(Portable):
    """All that a reserve depends on. `curves` are on the cube's dates, and give their times."""

    values: Floats
    weights: Floats
    curves: Curves
    measure: Measure
    survival_at: SurvivalAt
    exposure_error: float
    curve_error: float
    correlation: float

    @cached_property
    def payoff(self) -> Payoff:
        """The measure as a payoff on the value, on all of the cube's dates."""
        curves = self.curves
        if any(np.ndim(getattr(curves, name)) > 1 for name in SURVIVALS):
            raise InputError(
                "a reserve doubts the dependence itself, so it needs one survival curve for all "
                "paths, not one for each"
            )
        one = build_scenarios(
            self.values[:1], curves.times, curves, self.measure, survival_at=self.survival_at
        )
        assert one.terms is not None
        return self.measure.on_value(one.terms).fitted_to(one)

    @cached_property
    def n_dates(self) -> int:
        """Those that are left without the last ones that are dead and pay nothing; at least 1."""
        sizes = root_mean_squares(self.values, self.weights)
        counts = sizes > DEAD * sizes.max()
        for function in self.payoff.parts.values():
            counts |= function.at_zero != 0
        return int(np.flatnonzero(counts).max(initial=0)) + 1

    @cached_property
    def kept_curves(self) -> Curves:
        return self.curves.at(self.curves.times[: self.n_dates])

    def reference(self, values: Floats, weights: Floats) -> Reference:
        """Of our paths or a challenger's, on our curves and the dates that are kept."""
        curves, dates = self.kept_curves, np.arange(self.n_dates)
        payoff = self.payoff.changed(
            **{name: part.on_dates(dates) for name, part in self.payoff.parts.items()}
        )
        scenarios = build_scenarios(
            values[:, : self.n_dates], curves.times, curves, payoff, weights=weights
        )
        return Reference(scenarios, payoff)

    @cached_property
    def _independent(self) -> ReserveProblem:
        own = self.reference(self.values, self.weights)
        assert isinstance(own.measure, Payoff)
        errors = (self.exposure_error, self.curve_error, 0.0)
        return ReserveProblem(own.scenarios, own.measure, self.kept_curves.times, *errors)

    @cached_property
    def copula(self) -> Copula:
        return copula_of(self._independent, self.kept_curves, self.correlation)

    @cached_property
    def problem(self) -> ReserveProblem:
        return replace(self._independent, entropy=self.copula.entropy)
