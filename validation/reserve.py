"""Each of the reserve's steps against its program."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
from scipy.special import rel_entr, softmax

from formulations.arrays import Floats
from formulations.errors import DroXvaError, NoRoomError
from formulations.methods import CONIC_SOLVERS, LP_SOLVERS, TOLERANCES, is_installed
from formulations.model.constraints import payment_size
from formulations.model.problem import mass_by
from formulations.model.reserve import DependenceStep, Stack, WeightedPaths, own_paths
from formulations.primal import reserve as primal
from formulations.reserve.steps import solve_stack
from validation.cases import Check
from validation.reserve_instances import ReserveInstance

_MODELS = 1e-6  # how far a step's model may be from its value, and from its limits
_LAST_DIGITS = 4 * np.finfo(float).eps


def check_reserve(instance: ReserveInstance, solvers: Sequence[str] = LP_SOLVERS) -> list[Check]:
    """The cone programs go to the first of `solvers` that takes them, and the LPs to HiGHS."""
    label = (instance.name, instance.problem.measure.name)

    def attempt(name: str, solver: str, run: Callable[[], float]) -> Check:
        tolerance = TOLERANCES.get(solver, _MODELS)
        try:
            return Check(*label, f"reserve {name}", solver, run(), tolerance)
        except NoRoomError:  # no verdict on the solvers
            raise
        except DroXvaError as fault:
            return Check(*label, f"reserve {name}", solver, math.inf, tolerance, str(fault))

    try:
        trial = _Trial(solve_stack(instance.problem))
    except NoRoomError:  # no verdict on the solvers
        raise
    except DroXvaError as fault:
        return [Check(*label, "value", "none", math.inf, 0, str(fault))]
    return [attempt(*each) for each in trial.checks(list(filter(is_installed, solvers)))]


class _Trial:
    def __init__(self, stack: Stack) -> None:
        self.stack, self.problem = stack, (problem := stack.problem)
        self.own, self.law = own_paths(problem), problem.outcome_law
        gross = self.own.weights @ np.abs(self.gains(self.own)) @ self.law
        typical = payment_size(problem.measure.by_role, problem.typical_amount)
        self.size = max(float(gross), typical, abs(stack.together)) or 1.0

    def gains(self, paths: WeightedPaths) -> Floats:
        return primal.gains_of(self.problem, paths.values)

    def error(self, value: float, expected: float) -> float:
        return float(abs(value - expected) / self.size)

    def checks(self, solvers: Sequence[str]) -> Iterator[tuple[str, str, Callable[[], float]]]:
        stack, problem, worst = self.stack, self.problem, self.stack.exposure.paths
        conic = next((solver for solver in solvers if solver in CONIC_SOLVERS), "")
        linear = "HIGHS" if "HIGHS" in solvers else conic

        def curves(paths: WeightedPaths) -> float:
            means = paths.weights @ self.gains(paths)
            return primal.worst_curves(means, self.law, problem.curve_error, linear)

        def coupled(paths: WeightedPaths, law: Floats) -> float:
            gains = self.gains(paths)
            return primal.worst_dependence(gains, paths.weights, law, problem.entropy, conic)

        # The worst paths and curves need not be unique, so the later steps start from the stack's.
        stacked_law = stack.stacked_curves.probabilities
        steps: dict[str, tuple[str, float, Callable[[], float]]] = {
            "exposure": (
                conic,
                stack.exposure.value,
                lambda: primal.worst_exposure(problem, conic),
            ),
            "curves": (linear, stack.curves.value, lambda: curves(self.own)),
            "dependence": (conic, stack.dependence.value, lambda: coupled(self.own, self.law)),
            "stacked curves": (linear, stack.stacked_curves.value, lambda: curves(worst)),
            "stacked dependence": (conic, stack.stacked.value, lambda: coupled(worst, stacked_law)),
        }

        @cache
        def answer(name: str) -> float:
            return steps[name][2]()

        def against(value: float, *names: str) -> Callable[[], float]:
            return lambda: self.error(value, max(map(answer, names)))

        for name, (solver, value, _) in steps.items():
            if solver:
                yield name, solver, against(value, name)
        if conic:
            names = ("exposure", "curves", "dependence", "stacked dependence")
            yield "together", conic, against(stack.together, *names)
        yield "models", "none", self.models

    def models(self) -> float:
        """Each step's own model has the step's value, and lies within the doubts."""
        stack, own, law, worst = self.stack, self.own, self.law, self.stack.exposure.paths
        apart = DependenceStep(0.0, math.inf, np.zeros(len(law)))
        models = [
            (stack.baseline, own, law, apart),
            (stack.exposure.value, worst, law, apart),
            (stack.curves.value, own, stack.curves.probabilities, apart),
            (stack.dependence.value, own, law, stack.dependence),
            (stack.stacked_curves.value, worst, stack.stacked_curves.probabilities, apart),
            (stack.stacked.value, worst, stack.stacked_curves.probabilities, stack.stacked),
            (stack.together, *stack.model),
        ]
        return float(np.max([list(self._misses(*model)) for model in models]))

    def _misses(
        self, value: float, paths: WeightedPaths, law: Floats, coupling: DependenceStep
    ) -> Iterator[float]:
        problem, own, market = self.problem, self.own, self.law
        sizes, shares = primal.date_scales(problem)
        shifts = (paths.values - own.values[paths.source]) / sizes
        yield np.abs(mass_by(paths.source, paths.weights, len(own.weights)) - own.weights).max()
        yield math.sqrt(paths.weights @ np.square(shifts) @ shares) - problem.exposure_error
        yield float(shifts[:, shares == 0].any())

        gains = self.gains(paths)
        means, changes = paths.weights @ gains, np.abs(law - market)
        yield max(abs(law.sum() - 1), -law.min(), -paths.weights.min())
        yield (changes - problem.curve_error * market)[1:].max(initial=0.0)
        # While "no default" has probability left, an outcome that pays the same keeps its own.
        alike = (means == means[0])[1:] & (law[0] > _MODELS)
        yield changes[1:][alike].max(initial=0.0)

        with np.errstate(divide="ignore", invalid="ignore"):
            chances = softmax((gains - coupling.prices) / coupling.penalty + np.log(law), axis=1)
        # Near the worst coupling the penalty is tiny, and a price's last digit moves the chances.
        rounding = _LAST_DIGITS * np.abs([*gains, coupling.prices]).max() / coupling.penalty
        yield np.abs(paths.weights @ chances - law).max() - rounding
        yield paths.weights @ rel_entr(chances, law).sum(axis=1) - problem.entropy
        # So the value is taken as if the prices had paid for what is left of the marginals' error.
        paid = paths.weights @ (chances * (gains - coupling.prices)).sum(axis=1)
        yield self.error(value, paid + law @ coupling.prices)
