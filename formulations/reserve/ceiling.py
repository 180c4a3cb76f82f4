"""A bound on the CVA of every model that shifts whole paths within the three doubts at once.

More defaults, drawn apart from the paths, neither lower CVA nor raise the entropy. So the default
probabilities p are all raised. With x the loss on default and a the cost of shifting it, any α > 0,
η > 0, λ and μ give the bound

    α·e² + η·r + Σ p_k·λ_k + Σ w_i·[μ_i + η·p_0·exp(−μ_i/η − 1) + Σ_k max of h_ik(q)].

It is convex in them. Each μ has a search of its own, and L-BFGS moves the rest on a softened bound.
"""

import math
from dataclasses import replace

import numpy as np

from formulations import progress
from formulations.arrays import Floats, Integers
from formulations.dual.threads import for_blocks
from formulations.model.reserve import Ceiling, Stack
from formulations.reserve import ceiling_kernel
from formulations.reserve.ceiling_kernel import CHANCES, ENTROPY, HARD, SHIFTING, SOFT, Market
from formulations.reserve.gains import order_by_value

_TEMPERATURES = (1e-1, 2e-2, 4e-3, 8e-4, 1e-4)  # as shares of the stack's value
_SAMPLE = 4000  # paths, on which all but the last temperature are run
# A doubt of 0 has an infinite multiplier. Those of a doubt this small come near enough.
_LEAST_ERROR, _LEAST_ENTROPY = 1e-6, 1e-10


@progress.step("the ceiling")
def solve_ceiling(stack: Stack) -> Ceiling | None:
    """There is none if the raised default probabilities sum to 1 or more."""
    problem = stack.problem
    if problem.default_curve.sum() * (1 + problem.curve_error) >= 1:
        return None
    scenarios = problem.scenarios
    order = order_by_value(scenarios.values, scenarios.path_weights, problem.times)
    order = order[scenarios.path_weights[order] > 0]
    whole = search = _Search(stack, order)
    if len(order) > _SAMPLE:
        search = _Search(stack, order[np.linspace(0, len(order) - 1, _SAMPLE).astype(int)])
    point = search.start()
    for temperature in _TEMPERATURES:
        point = search.descend(point, temperature, 200)
    if search is not whole:
        whole.descend(point, _TEMPERATURES[2], 15)
    found = whole.best
    # Room for the rounding of whoever checks it.
    return replace(found, value=found.value + 2e-9 * abs(found.value) + 1e-11 * found.penalty)


class _Search:
    """A point is log α, log η and each λ, with amounts in multiples of `size`."""

    def __init__(self, stack: Stack, paths: Integers) -> None:
        problem, self.paths = stack.problem, paths
        self.problem, payment = problem, problem.measure.on_counterparty_default
        assert payment is not None
        loss, self.dates = float(payment.slopes[0, -1]), np.flatnonzero(problem.default_curve)
        self.defaults = problem.default_curve[self.dates] * (1 + problem.curve_error)
        typical = loss * float(self.defaults @ problem.sizes[self.dates])
        self.size = max(stack.together, 1e-6 * typical) or 1e-6 * float(problem.sizes.max()) or 1e-9
        self.losses = np.array(problem.scenarios.values[np.ix_(paths, self.dates)], np.float64)
        self.losses *= loss / self.size
        weights, costs = problem.scenarios.path_weights[paths], problem.shift_weights[self.dates]
        self.weights = weights / weights.sum()
        self.ease = np.divide((loss / self.size) ** 2, costs, np.zeros(len(costs)), where=costs > 0)
        self.path_prices = np.zeros(len(paths))
        self.budgets = np.array(
            [max(problem.exposure_error, _LEAST_ERROR) ** 2, max(problem.entropy, _LEAST_ENTROPY)]
        )
        self.best = Ceiling(math.inf, 1.0, 1.0, np.zeros(0), np.zeros(0))

    def start(self) -> Floats:
        """As if every path paid, and the dependence were weak."""
        paid = np.maximum(self.losses, 0)
        means = self.weights @ paid
        variance = self.weights @ np.square(paid - means) @ self.defaults
        scales = np.sqrt([self.defaults**2 @ self.ease / 4, variance / 2] / self.budgets)
        return np.append(np.log(np.maximum(scales, 1e-3)), means)

    def at(self, point: Floats, temperature: float) -> tuple[float, Floats]:
        """The softened bound and its gradient. The least true bound so far is kept."""
        problem, scales, prices = self.problem, np.exp(point[:2]), np.array(point[2:])
        never, gives = 1 - float(self.defaults.sum()), self.ease / (4 * scales[0])
        logs, penalty = np.log(self.defaults), float(scales[1])
        market = Market(never, self.defaults, logs, gives, prices, penalty, temperature)

        def add(rows: slice) -> Floats:
            sums, totals = np.zeros((2, CHANCES + len(prices)))
            given = (self.losses[rows], self.weights[rows], self.path_prices[rows])
            ceiling_kernel.add_paths(market, *given, sums, totals)
            return totals

        totals = np.sum(for_blocks(add, len(self.paths), 64 * len(prices)), axis=0)
        fixed = float(self.defaults @ prices)
        stated = scales @ [problem.exposure_error**2, problem.entropy]
        if (bound := self.size * float(stated + fixed + totals[HARD])) < self.best.value:
            by_date, by_path = np.zeros(problem.n_dates), np.zeros(problem.scenarios.n_paths)
            by_date[self.dates], by_path[self.paths] = prices, self.path_prices - penalty
            multiplier, penalty = (self.size * scales).tolist()
            self.best = Ceiling(
                bound, multiplier, penalty, self.size * by_date, self.size * by_path
            )
        slopes = scales * self.budgets - [totals[SHIFTING], scales[1] * totals[ENTROPY]]
        soft = float(scales @ self.budgets + fixed + totals[SOFT])
        return soft, np.append(slopes, self.defaults - totals[CHANCES:])

    def descend(self, point: Floats, temperature: float, steps: int) -> Floats:
        from scipy.optimize import minimize

        # In these units the bound bends about alike in every direction.
        scales = np.exp(point[:2])
        units = np.append(
            np.maximum(2 * scales * self.budgets, 1e-2) ** -0.5,
            np.sqrt((scales[1] + temperature) / self.defaults),
        )
        units /= 4

        def scaled(step: Floats) -> tuple[float, Floats]:
            value, gradient = self.at(point + units * step, temperature)
            return value, gradient * units

        limits = [(-8 / unit, 8 / unit) for unit in units[:2]] + [(None, None)] * len(self.dates)
        options = {"maxiter": steps, "ftol": 1e-8, "gtol": 1e-6, "maxcor": 30}
        found = minimize(scaled, 0 * point, (), "L-BFGS-B", True, bounds=limits, options=options)
        moved: Floats = point + units * found.x
        return moved
