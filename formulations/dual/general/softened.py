"""The general dual with every choice softened, as a function of all the multipliers.

Multiplier i charges `signs[i]` times the feature `columns[i]`, whose mean must then be at most, or
exactly, `limits[i]`. A band has a multiplier for each limit, and an equality has one.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.arrays import Flags, Floats
from formulations.dual.general import softened_kernel
from formulations.dual.general.kernel import (
    BARRED,
    BY_PATH,
    COST,
    DEFAULTED,
    HARD,
    PAYOFF,
    SOFT,
    SPREAD,
    Block,
    Charges,
)
from formulations.dual.general.lagrangian import Lagrangian, Setting
from formulations.dual.general.plan import joined, moves_at
from formulations.dual.newton import FEASIBLE, Iterate, date_moments
from formulations.model.constraints import LAW, MEAN, VARIANCE, payment_size
from formulations.model.problem import Problem, mass_by
from formulations.model.worst_case import WorstCase

_KEPT = 2e-10  # of an expectation's gross payments: a fifth of what the checker allows
_SMALL = 2000  # atoms × dates
_NARROW = 1e-6  # of the same; a narrower band is an equality


@dataclass(frozen=True, eq=False)
class GeneralIterate(Iterate):
    setting: Setting
    free: Floats
    spreads: Floats
    defaulted: float


class GeneralDual:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.lagrangian = problem, Lagrangian(problem)
        layout, dates = self.lagrangian.layout, problem.n_dates
        self.slopes = self.lagrangian.pieces.tables()[1, 0]
        self.steepest = float(np.abs(self.slopes[0]).max()) or 1 / problem.size_of()
        self.is_small = problem.scenarios.n_atoms * dates <= _SMALL
        self.softness, self.joins = self._kinks()
        self.deviations = date_moments(problem)[1]

        # Each entry is: column, sign, limit, whether it is an inequality, and the breach allowed.
        entries: list[tuple[Any, int, float, bool, float]] = [(COST, 1, 0.0, True, 0.0)]
        amount = problem.typical_amount or 1.0
        # What mends one constraint must not move an expectation out of its band.
        rooms = [
            min(it.high - it.reference, it.reference - it.low)
            / (payment_size(it.by_role, amount) or 1)
            for it in problem.bands.values()
        ]
        feasible = FEASIBLE * max(min([1.0, *(10 * room for room in rooms)]), 1e-3)
        for column, band in enumerate(problem.bands.values(), PAYOFF + 1):
            room = _KEPT * band.gross or 1e-15 * payment_size(band.by_role, amount)
            if band.high - band.low <= _NARROW * band.gross:
                entries.append((column, 1, band.reference, False, room))
                continue
            for sign, limit in ((1, band.high), (-1, -band.low)):
                if limit < math.inf:  # a barrier needs some room between it and the reference
                    limit = max(limit, sign * band.reference + room)
                    entries.append((column, sign, limit, True, room))
        if layout.law >= 0:
            law = problem.outcome_law
            room = feasible * min(1.0, 1e5 * (1 - law.max()) or 1.0) / math.sqrt(len(law))
            entries += [(layout.law + it, 1, law[it], False, room) for it in np.flatnonzero(law)]
        for start, power in ((layout.mean, 1), (layout.square, 2)):
            free = np.flatnonzero(~problem.pinned & (start >= 0))
            entries += [(start + k, 1, 0.0, power == 2, feasible * amount**power) for k in free]
        self.columns, self.signs, self.limits, self.signed, self._allowed = map(
            np.array, zip(*entries, strict=True)
        )
        self.active: Flags = np.ones(len(entries), dtype=bool)

    def _kinks(self) -> tuple[Floats, Flags]:
        """How soft each role's choice of a piece is on each date, and which pieces never mix.

        Only a convex kink makes a jump that needs softening, and what is at stake there goes as its
        square. An expectation's multiplier may have either sign, so any kink of its own counts.
        """
        pieces, turns = self.lagrangian.pieces, np.diff(self.slopes, axis=1, prepend=0.0)
        turns[0], steepest = np.maximum(turns[0], 0), np.abs(self.slopes).max(axis=(1, 2))
        turns[:, np.diff(pieces.role, prepend=-1) > 0] = 0
        kinks = np.square(turns / np.where(steepest, steepest, 1)[:, None, None]).max(axis=0)
        kinks *= self.lagrangian.movable
        softness = np.zeros((self.lagrangian.n_roles, self.problem.n_dates))
        np.maximum.at(softness, pieces.role, np.minimum(kinks, 1))
        if self.is_small:  # few cells can be split, and colder ones would only add noise
            softness = np.sign(softness)
        return softness, (kinks == 0) & (np.diff(pieces.role, prepend=-1) == 0)[:, None]

    def _by_feature(self, multipliers: Floats) -> Floats:
        return mass_by(self.columns, self.signs * multipliers, self.lagrangian.n_features)

    def _part(self, prices: Floats, start: int, size: int) -> Floats:
        return prices[start : start + size] if start >= 0 else np.zeros(size)

    def _setting(self, multipliers: Floats, temperature: float) -> Setting:
        lagrangian, layout, dates = self.lagrangian, self.lagrangian.layout, self.problem.n_dates
        prices = self._by_feature(multipliers)
        mean, square = (self._part(prices, start, dates) for start in (layout.mean, layout.square))
        law = prices[layout.law + layout.outcomes] if layout.law >= 0 else 0.0
        tilt = -square / (square + prices[COST] * layout.date_weights)
        endings = np.where(lagrangian.possible, law, -BARRED)
        soft = (float(temperature), self.softness, self.joins)
        charges = Charges(float(prices[COST]), endings, mean, square, tilt, *soft)
        return Setting(charges, np.append(1.0, -prices[PAYOFF + 1 : PAYOFF + len(self.slopes)]))

    def _sample(self, rate: float, rows: int) -> softened_kernel.Sample:
        work, table = self.lagrangian.work(), np.zeros((rows, self.lagrangian.n_features))
        flows = work.flows[: self.lagrangian.routes.shared]
        return softened_kernel.Sample(
            rate, np.zeros(2), table, flows, work.role_masses, work.masses
        )

    def at(self, multipliers: Floats, temperature: float, radius: float) -> GeneralIterate:
        lagrangian, setting = self.lagrangian, self._setting(multipliers, temperature)

        def add(block: Block, rows: slice) -> tuple[Floats, Floats, Floats]:
            out, totals = (
                np.zeros((len(BY_PATH), len(block.weights))),
                np.zeros(lagrangian.n_features),
            )
            free, work = np.zeros((3, *self.slopes.shape[1:])), lagrangian.work()
            given = (lagrangian.layout, lagrangian.routes, setting.charges, block, work)
            softened_kernel.accumulate(*given, self._sample(0.0, 0), out, totals, free)
            return out, totals, free

        outs, totals, frees = zip(*lagrangian.for_blocks(setting, None, add), strict=True)
        by_path, features = np.hstack(outs), np.sum(totals, axis=0)
        limits, sums = np.append(radius, self.limits[1:]), by_path.sum(axis=1)
        # An equality stands for a band of next to no width, all of which the bound must cover.
        hard = multipliers @ limits + sums[HARD]
        for band, weight in zip(self.problem.bands.values(), setting.weights[1:], strict=True):
            if band.high - band.low <= _NARROW * band.gross:
                hard -= weight * ((band.high if weight < 0 else band.low) - band.reference)
        return GeneralIterate(
            multipliers,
            temperature,
            float(multipliers @ limits + sums[SOFT]),
            float(hard),
            float(features[PAYOFF]),
            limits - self.signs * features[self.columns],
            setting,
            np.sum(frees, axis=0),
            by_path[SPREAD],
            float(sums[DEFAULTED]),
        )

    def start(self, radius: float) -> tuple[Floats, float]:
        """Prices at which shifts alone would spend the radius, and a part of a move's gain."""
        problem, lagrangian, layout = self.problem, self.lagrangian, self.lagrangian.layout
        pieces, dates, weights = lagrangian.pieces, problem.n_dates, problem.scenarios.path_weights
        chances = np.ones((1, dates))
        if not pieces.averaged:
            some = np.flatnonzero(weights)[:2000]
            chances = np.array([role.mean(axis=0) for role in problem.role_laws(some)])
        masses = (chances + 0.05 / dates)[pieces.role] / np.diff(pieces.first)[pieces.role, None]
        masses, slopes = masses * lagrangian.movable, self.slopes[0]
        low, high = -300.0, 300.0
        while high - low > 1:
            steps = lagrangian.steps.best(slopes, 2 ** (middle := (low + high) / 2))
            over = (masses * lagrangian.reach * lagrangian.steps.charge(steps)).sum() > radius
            low, high = (middle, high) if over else (low, middle)
        prices = np.zeros(lagrangian.n_features)
        prices[COST] = max(2**high, lagrangian.payment / (problem.cost.scale + radius) / 10)
        if layout.mean >= 0:
            prices[layout.mean : layout.mean + dates] = (masses * slopes).sum(axis=0)
        if layout.square >= 0:
            paid = np.minimum((masses * (slopes != 0)).sum(axis=0), 0.1) + 1e-4
            prices[layout.square :] = 0.1 * np.sqrt(paid) * self.steepest / self.deviations
        steps = lagrangian.tables(self._setting(prices[self.columns], 0.0))[-2][0]
        gain = float((np.abs(steps * slopes) * lagrangian.movable).max(axis=0).mean()) / 2
        temperature = 0.3 * (lagrangian.payment + gain)

        start = prices[self.columns]
        for column, band in enumerate(problem.bands.values(), PAYOFF + 1):
            size = max(payment_size(band.by_role, problem.size_of()), band.gross) or 1.0
            start[(self.columns == column) & self.signed] = 0.01 * temperature / size
        return start, temperature

    def metric(self, point: GeneralIterate, radius: float) -> Floats:
        problem, layout = self.problem, self.lagrangian.layout
        parts = [np.array([radius / point.multipliers[0], 0.0])]
        for band in problem.bands.values():
            size = payment_size(band.by_role, problem.size_of()) or 1.0
            parts.append(np.array([size * max(band.gross, 1e-6 * size) / point.temperature]))
        parts += [problem.outcome_law / point.temperature] * (layout.law >= 0)
        parts += [self.deviations / self.steepest] * (layout.mean >= 0)
        parts += [self.deviations**3 / self.steepest] * (layout.square >= 0)
        metric: Floats = np.concatenate(parts)[self.columns]
        return metric

    def is_feasible(self, breaches: Floats, radius: float) -> bool:
        return bool((breaches <= np.append(FEASIBLE * radius, self._allowed[1:])).all())

    def largest_term(self, point: GeneralIterate) -> float:
        charges, weights = point.setting.charges, np.abs(point.setting.weights[1:])
        gross = np.array([band.gross for band in self.problem.bands.values()])
        return float(np.abs(charges.endings[self.lagrangian.possible]).max() + weights @ gross)

    def most_samples(self, point: GeneralIterate) -> int:
        return 200 * len(self.columns) + 2000

    def curvature(self, point: GeneralIterate, samples: int) -> tuple[Floats, Floats]:
        lagrangian, setting = self.lagrangian, point.setting
        rate = (4 * samples + 1000) / (point.spreads.sum() or 1.0)
        sums = np.append(0.5, 0.5 + rate * point.spreads.cumsum())
        counts = np.diff(np.floor(sums))
        paths = np.flatnonzero(counts)

        def draw(block: Block, rows: slice) -> Floats:
            sample = self._sample(rate, int(counts[paths[rows]].sum()) + 2)
            given = (lagrangian.layout, lagrangian.routes, setting.charges, block)
            softened_kernel.draw_splits(*given, lagrangian.work(), sample, sums[paths[rows]])
            drawn = sample.rows[: int(sample.progress[1])]
            return drawn.T @ drawn

        parts = lagrangian.for_blocks(setting, paths, draw)
        covariance = sum(parts, np.zeros((lagrangian.n_features,) * 2))
        # Scaling the payoff, the multipliers and the temperature together changes no choice.
        prices = self._by_feature(point.multipliers)
        prices[PAYOFF] = -1.0
        drift = -self.signs * (covariance @ prices)[self.columns] / point.temperature
        hessian = (covariance + self._shift_curvature(point))[np.ix_(self.columns, self.columns)]
        return hessian * self.signs * self.signs[:, None], drift

    def _shift_curvature(self, point: GeneralIterate) -> Floats:
        """A shift that no edge stops gives way to each multiplier, as its feature's slope."""
        lagrangian, layout, charges = self.lagrangian, self.lagrangian.layout, point.setting.charges
        pull = np.einsum("c,cqk->qk", point.setting.weights, self.slopes) - charges.mean
        nudge = 1e-4 * np.abs(pull) + 1e-9 * self.steepest
        ahead, behind = (lagrangian.steps.best(pull + it, charges.radius) for it in (nudge, -nudge))
        stretch = lagrangian.reach * (1 + charges.tilt) * lagrangian.movable
        give = stretch * (ahead - behind) / (2 * nudge)
        mass, first, second = point.free
        q, k = np.nonzero(mass * give)
        mean = first[q, k] / mass[q, k]
        spread = np.sqrt(np.maximum(second[q, k] / mass[q, k] - mean * mean, 0))
        steps, tilt = lagrangian.tables(point.setting)[-2][0, q, k], charges.tilt[k]

        # The slopes are linear in the amount: one row at its mean, and one for its spread.
        rows, each = np.zeros((2, len(q), lagrangian.n_features)), np.arange(len(q))
        squares = 2 * np.array([steps + (1 + tilt) * mean, (1 + tilt) * spread])
        rows[0, :, COST] = pull[q, k]
        rows[..., COST] = (rows[..., COST] - charges.square[k] * squares) / charges.radius
        rows[0, :, PAYOFF : PAYOFF + len(self.slopes)] = self.slopes[:, q, k].T
        if layout.mean >= 0:
            rows[0, each, layout.mean + k] = 1
        if layout.square >= 0:
            rows[:, each, layout.square + k] = squares
        flat = (rows * np.sqrt(mass * give)[q, k, None]).reshape(-1, lagrangian.n_features)
        curvature: Floats = flat.T @ flat
        return curvature

    def can_gain(self) -> bool:
        """Whether the payoff is above 0 anywhere."""
        pieces, (levels, slopes) = self.lagrangian.pieces, self.lagrangian.pieces.tables()[:, 0, 0]
        peaks = np.where(slopes > 0, pieces.ends, np.where(slopes < 0, pieces.starts, 0))
        return bool((levels + slopes * (peaks - pieces.anchors) > 0).any())

    def named(self, multipliers: Floats) -> dict[str, Floats]:
        """The prices of the plain moments, which the kernel takes about the mean."""
        problem, layout, prices = (
            self.problem,
            self.lagrangian.layout,
            self._by_feature(multipliers),
        )
        square = self._part(prices, layout.square, problem.n_dates)
        found: dict[str, Floats] = {
            LAW: self._part(prices, layout.law, len(problem.outcome_law)),
            MEAN: self._part(prices, layout.mean, problem.n_dates) - 2 * square * layout.centre,
            VARIANCE: square,
            **{name: prices[[at]] for at, name in enumerate(problem.bands, PAYOFF + 1)},
        }
        return {each.name: found.get(each.name, np.zeros(0)) for each in problem.keep}

    def plan_value(self, point: GeneralIterate) -> float:
        """Less what rounding in the constraints is worth, which could lift it above a cap."""
        breaches = np.where(self.signed, np.maximum(-point.slack, 0), np.abs(point.slack))
        return point.payoff - 2 * float(np.abs(point.multipliers) @ breaches)

    def plan(self, point: GeneralIterate, tolerance: float) -> WorstCase:
        paths = np.arange(self.problem.scenarios.n_paths)
        return joined(moves_at(self.lagrangian, point.setting, paths))

    def default_probability(self, point: GeneralIterate) -> float:
        averaged = self.lagrangian.pieces.averaged
        return min(float(self.problem.default_curve.sum()) if averaged else point.defaulted, 1.0)
