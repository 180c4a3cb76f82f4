"""The minimum of the dual over the multiplier of the radius.

The best moves cost less as the multiplier rises. Between two multipliers whose costs enclose the
radius, a mix of their moves falls short by at most the product of the two differences.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from formulations.arrays import Floats
from formulations.dual.general.lagrangian import OVERFLOW, Lagrangian
from formulations.dual.general.lean import Lean
from formulations.errors import InputError, SolverError

_EXACT = 1e-13  # of the value
_NARROW, _FINEST = 1e-9, 4e-15  # relative widths: enough for the multiplier, and all that there is
_LARGEST = 1e150
_PASSES = 400  # a bracket halves in every four, and 60 halvings close any
_UNSETTLED = "the search for the multiplier did not settle; try another unit"
_SUBSAMPLE_ABOVE, _SUBSAMPLE = 1 << 14, 1 << 12
_MODEL_ABOVE, _MOST_OPEN = 1 << 12, 0.25  # paths, and the share of them that a model may walk
_OVERSHOOT = 1.7  # how far the second pass is aimed, where 1 would meet the radius
_HELD = 4  # passes whose sums are kept by path
_BESIDE = 1e-11  # a relative step in the multiplier that outweighs a model's rounding


class Response(NamedTuple):
    """The expected payoff and cost when every atom makes its best move."""

    multiplier: float
    payoff: float
    cost: float


@dataclass(frozen=True)
class Solution:
    """The moves at `high` fit the radius, and those at `low` do not.

    With no `low`, the rest of the radius is worth nothing or, if it `escapes`, goes infinitely far.
    """

    value: float
    multiplier: float
    high: Response
    low: Response | None = None
    escapes: bool = False


class Search:
    """What is learnt for one radius serves the next."""

    def __init__(self, lagrangian: Lagrangian, baseline: float) -> None:
        self.lagrangian, self.baseline = lagrangian, baseline
        self.seen: list[Response] = []
        self._by_path: dict[float, Floats] = {}

    def at(self, multiplier: float) -> Response:
        if not 0 < multiplier < math.inf:
            raise InputError(OVERFLOW)
        sums = self.lagrangian.paid_and_spent(multiplier)
        self._by_path = dict([*self._by_path.items(), (multiplier, sums)][-_HELD:])
        self.seen.append(Response(multiplier, *sums.sum(axis=1).tolist()))
        return self.seen[-1]

    def _model(self, low: float, high: float) -> Callable[[float], Response] | None:
        """A cheap stand-in for `at` between two multipliers. It only says where to look.

        Under squares a path that keeps its choices pays C + 2B/α and spends A + B/α². So the ratio
        of its two changes is the multipliers' harmonic mean. Only the other paths are walked.
        """
        lagrangian, held = self.lagrangian, self._by_path
        if low not in held or high not in held or held[high].shape[1] <= _MODEL_ABOVE:
            return None
        ends, change = held[high], held[low] - held[high]
        mean = 2 / (1 / low + 1 / high)
        steady = np.abs(change[0] - mean * change[1]) <= _EXACT * (np.abs(ends[0]) + mean * ends[1])
        if len(walked := np.flatnonzero(~steady)) > _MOST_OPEN * len(steady):
            return None
        start, rise = (ends * steady).sum(axis=1), (change * steady).sum(axis=1)

        def at(multiplier: float) -> Response:
            share = (high - multiplier) / (high - low) * (low / multiplier)
            sums = start + rise * [share, share * (high / multiplier + 1) / (high / low + 1)]
            if len(walked):
                sums += lagrangian.paid_and_spent(multiplier, walked).sum(axis=1)
            return Response(multiplier, *sums.tolist())

        return at

    def _bears_out(self, found: Response, model: Callable[[float], Response]) -> bool:
        """Whether the model may stand in for the other end.

        A pass at `high` bounds the value from above, and the model's moves are feasible. Only a
        lean pass is spared, since the plan checks the ends of a lean search anyway.
        """
        if not isinstance(self.lagrangian, Lean):
            return False
        _, payoff, cost = np.abs(np.subtract(model(found.multiplier), found))
        return bool(payoff + found.multiplier * cost <= self._negligible(found))

    def _negligible(self, high: Response) -> float:
        size = max(abs(self.baseline), abs(high.payoff))
        return _EXACT * (size or min(self.lagrangian.payment, self.lagrangian.problem.size_of(), 1))

    def _ends(self, radius: float) -> tuple[Response | None, Response | None]:
        high = min((each for each in self.seen if each.cost <= radius), default=None)
        above = high.multiplier if high else math.inf
        over = (each for each in self.seen if each.cost > radius and each.multiplier < above)
        return max(over, default=None), high

    def solve(self, radius: float, rough: bool = False) -> Solution:
        least, step = self.lagrangian.least_multiplier, 2.0
        if not self.seen:
            step = self._start(radius)
        for _ in range(_PASSES):
            low, high = self._ends(radius)
            if low and high:
                return self._narrowed(low, high, radius, rough)
            if low:
                if low.multiplier >= _LARGEST:
                    raise InputError("the radius is too small beside the amounts to tell from 0")
                self.at(min(low.multiplier * step, _LARGEST))
            elif high:
                if high.multiplier <= least:
                    value = high.payoff + high.multiplier * (radius - high.cost)
                    return Solution(value, high.multiplier, high, escapes=True)
                lowest = max(self._negligible(high) / radius, 1e-300)
                if high.multiplier <= lowest:
                    return Solution(high.payoff, 0.0, high)
                self.at(max(high.multiplier / step, lowest / 2, least))
            step = min(step**3, 1e30)
        raise SolverError(_UNSETTLED)

    def _start(self, radius: float) -> float:
        """Make a first pass. Returns the factor by which the next multiplier should differ."""
        lagrangian, problem = self.lagrangian, self.lagrangian.problem
        scenarios, paths = problem.scenarios, problem.scenarios.n_paths
        if paths > _SUBSAMPLE_ABOVE:
            rows = np.sort(np.random.default_rng(0).choice(paths, _SUBSAMPLE, False))
            if scenarios.path_weights[rows].any():
                few = type(lagrangian)(replace(problem, scenarios=scenarios.take_paths(rows)))
                sample = Search(few, self.baseline)
                guess = sample.solve(radius, rough=True).high
                first = self._near(guess.multiplier)
                if not (guess.cost and first.cost):
                    return 1.03
                # The sample tells how the cost changes. Aim beyond the radius, to enclose it.
                aim = guess.cost * min(max(radius / first.cost, 0.5), 2) ** _OVERSHOOT
                step = sample.solve(aim, rough=True).high.multiplier / guess.multiplier
                return min(max(step, 1 / step) * 1.003, 2.0)
        shift = problem.cost.shift.size_at(radius, problem.n_dates) / problem.size_of()
        self._near(lagrangian.payment * max(shift / radius, 1 / (problem.cost.scale + radius)) / 2)
        return 2.0

    def _near(self, guess: float) -> Response:
        return self.at(min(max(guess, self.lagrangian.least_multiplier, 1 / _LARGEST), _LARGEST))

    def _narrowed(
        self,
        low: Response,
        high: Response,
        radius: float,
        rough: bool,
        model: Callable[[float], Response] | None = None,
    ) -> Solution:
        widths, smooth, may_model = [math.inf] * 3, True, not (rough or model)
        for _ in range(_PASSES):
            width, jump = math.log(high.multiplier / low.multiplier), low.cost - high.cost
            rate = min(max((low.payoff - high.payoff) / jump, low.multiplier), high.multiplier)
            share, spare = (low.cost - radius) / jump, radius - high.cost
            doubt = (high.multiplier - low.multiplier) * spare
            pinned = doubt <= self._negligible(high) / (4 if model else 1)
            if width <= (1e-3 if rough else _NARROW if pinned else _FINEST):
                return Solution(high.payoff + rate * spare, high.multiplier, high, low)
            if may_model and (cheap := self._model(low.multiplier, high.multiplier)):
                near, may_model = self._narrowed(low, high, radius, rough, cheap), False
                assert near.low
                # At a great kink, a longer step would leave the value open.
                loss = max(near.high.multiplier * (radius - near.high.cost), 1e-300)
                beside, borne_out = min(_BESIDE, self._negligible(high) / loss / 4), False
                for tried in (
                    near.high.multiplier * (1 + beside),
                    near.low.multiplier * (1 - beside),
                ):
                    if low.multiplier < tried < high.multiplier:
                        middle = cheap(tried) if borne_out else self.at(tried)
                        borne_out = self._bears_out(middle, cheap)
                        low, high = (middle, high) if middle.cost > radius else (low, middle)
                continue
            if width > widths[-3] / 2:
                place = 0.5
            elif smooth:  # the cost then goes about as a power of the multiplier
                powers = high.cost > 0 and width > 1e-3
                place = math.log(low.cost / radius, low.cost / high.cost) if powers else share
            else:  # at a kink, the two ends' tangents cross
                place = math.log(rate / low.multiplier) / width
            # An estimate next to one end is overshot, so that the far end is the one to move.
            margin = min(max(min(place, 1 - place), _FINEST / 4 / width, 1e-6), 0.25)
            place = 2 * margin if place < 0.1 else 1 - 2 * margin if place > 0.9 else place
            middle = (model or self.at)(low.multiplier * math.exp(place * width))
            low, high = (middle, high) if middle.cost > radius else (low, middle)
            widths.append(width)
            # At a kink the costs stay apart as the multipliers close in.
            closed = math.log(high.multiplier / low.multiplier) / width
            smooth = (low.cost - high.cost) / jump <= (1 + closed) / 2
        raise SolverError(_UNSETTLED)
