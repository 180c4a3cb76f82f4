"""The exact minimum of the dual over the multiplier, for many radii at once.

The best moves cost less as the multiplier rises, and the minimum is where that cost crosses the
radius. Brackets close in on the crossing, and drop the paths that can no longer change. The last
step is a closed form, which a probe on each side of it confirms.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from formulations.arrays import Integers
from formulations.dual.bracket import Bracket, Probe, enclose
from formulations.dual.cuts import RESOLUTION, cuts_between, inner_cuts
from formulations.dual.responses import Responses
from formulations.errors import InputError

SMALLEST, LARGEST = 1e-150, 1e150  # SMALLEST stands for 0: among best payoffs, the least cost
SUBSAMPLE_ABOVE = 1 << 15
_SUBSAMPLE = 1 << 13
_SAFETY = 3.5  # standard errors
_FEW_RADII = 3  # a pass for each costs less than dealing them into groups


@dataclass(frozen=True)
class Optimum:
    """The minimum, and multipliers just below and above the minimiser.

    Only the paths `rows` can have other moves at `low` than at `high`.
    """

    value: float
    low: float
    high: float
    rows: Integers

    @property
    def multiplier(self) -> float:
        return 0.0 if self.high == SMALLEST else self.high


def minimise(responses: Responses, radii: Sequence[float]) -> dict[float, Optimum]:
    """The optimum for each of some rising, positive radii."""
    if not radii:
        return {}
    if responses.problem.scenarios.n_paths > SUBSAMPLE_ABOVE:
        cuts = _cuts_from_subsample(responses, radii)
        if len(cuts) == 2 and cuts[0] > SMALLEST:
            bracket = enclose(responses, *map(responses.point, cuts))
            if bracket.holds(radii[0]) and bracket.holds(radii[-1]):
                return _search(responses, radii, bracket, 1.05)
        return _search(responses, radii, cuts, 1.05)
    return _search(responses, radii, _first_cut(responses, radii), 4.0)


def _first_cut(responses: Responses, radii: Sequence[float]) -> list[float]:
    """The multiplier at which a single shifted date would spend the radius."""
    guess = responses.shift.multiplier_at(radii[len(radii) // 2], SMALLEST, LARGEST)
    return [guess if guess > 2 * SMALLEST else 1.0]


def _cuts_from_subsample(responses: Responses, radii: Sequence[float]) -> list[float]:
    """Multipliers that probably enclose every minimiser. A wrong guess costs only time."""
    problem = responses.problem
    scenarios = problem.scenarios
    size = min(_SUBSAMPLE, scenarios.n_paths // 16)
    rows = np.sort(np.random.default_rng(0).choice(scenarios.n_paths, size, replace=False))
    weights = scenarios.path_weights[rows]
    if not weights.any():
        return _first_cut(responses, radii)
    sample = Responses(replace(problem, scenarios=scenarios.take_paths(rows)))
    # The sample's cost at one multiplier tells its standard error at those nearby.
    rough = _search(sample, radii[:1], _first_cut(sample, radii), 4.0, precision=0.1)[radii[0]]
    point = sample.point(rough.high)
    costs = point.path_costs(sample.pieces(sample.all_rows(), [point])[0])
    error = costs.std() / costs.mean() if costs.any() else 0.0
    margin = 1 + (0.1 + _SAFETY * error) / math.sqrt(size)
    outer = [radii[0] / margin, radii[-1] * margin]
    found = _search(sample, outer, sorted({rough.low, rough.high}), 1.5, precision=3e-3)
    return sorted({found[outer[1]].low, found[outer[0]].high})


def _search(
    responses: Responses,
    radii: Sequence[float],
    start: list[float] | Bracket,
    first_step: float,
    precision: float = 3 * RESOLUTION,
) -> dict[float, Optimum]:
    """Search from some first cuts, or from a bracket that holds all the radii."""
    optima: dict[float, Optimum] = {}

    def split(bracket: Bracket, cuts: list[float], radii: Sequence[float], step: float) -> None:
        """Queue the part of `bracket` that each radius falls in."""
        for part in bracket.split(responses, cuts, radii):
            least = 0.0 if part.high is None else part.high.cost
            inside = [radius for radius in radii if radius >= least]
            radii = radii[: len(radii) - len(inside)]
            if inside:
                waiting.append((part, inside, bracket.width, step))

    waiting: list[tuple[Bracket, Sequence[float], float, float]] = []
    if isinstance(start, Bracket):
        waiting.append((start, radii, math.inf, first_step))
    else:
        split(Bracket(None, None, responses.all_rows(), np.zeros(3)), start, radii, first_step)
    while waiting:
        bracket, inside, last_width, step = waiting.pop()
        high = bracket.high
        if high is not None and (high.multiplier == SMALLEST or bracket.width <= precision):
            optima.update({radius: _optimum(bracket, high, radius) for radius in inside})
        elif cuts := _outward_cuts(bracket, step):
            split(bracket, cuts, inside, min(step**3, 1e30))
        else:
            bracket = bracket.narrowed(responses)
            assert bracket.low is not None and bracket.high is not None
            if bracket.narrow and 1 < len(inside) <= _FEW_RADII:
                waiting.extend((bracket, [radius], last_width, step) for radius in inside)
                continue
            median = inside[len(inside) // 2]
            cuts = cuts_between(bracket.low, bracket.high, inside, last_width)
            cuts = cuts or inner_cuts(responses, bracket.low, bracket.high, median, last_width)
            split(bracket, cuts, inside, step)
    return optima


def _outward_cuts(bracket: Bracket, step: float) -> list[float]:
    """Ever longer steps towards an end that is not known yet."""
    low, high = bracket.low, bracket.high
    if high is None:
        assert low is not None
        if low.multiplier >= LARGEST:
            raise InputError("the radius is too small beside the amounts to tell from 0")
        if low.multiplier == SMALLEST:
            return [1.0]
        return [min(low.multiplier * step, LARGEST)]
    lower = high.multiplier / step
    if low is None:
        return [SMALLEST] if step > 1e3 or lower <= SMALLEST else [lower]
    return [lower] if low.multiplier == SMALLEST and lower > 2 * SMALLEST else []


def _optimum(bracket: Bracket, high: Probe, radius: float) -> Optimum:
    """The moves at `high`, and the rest of the radius spent at the price of the multiplier."""
    value, low = high.point.payoff(high.total), bracket.low
    if low is None:
        return Optimum(value, high.multiplier, high.multiplier, bracket.rows)
    price = high.multiplier if math.isinf(low.cost) else (low.multiplier + high.multiplier) / 2
    value += price * (radius - high.cost)
    return Optimum(value, low.multiplier, high.multiplier, bracket.rows)
