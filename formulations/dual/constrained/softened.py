"""The dual with its maximum softened, as a function of all the multipliers.

The multipliers are one vector: α, then λ for each outcome, then μ and ν for each date. Only those
marked `active` are free; the rest stay 0. The gradient is the slack of each constraint under the
softmax weights, which are therefore a feasible plan at the minimum.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks, read_only
from formulations.dual.constrained import chain_kernel, kernel
from formulations.dual.constrained.chains import Chains, chains_of
from formulations.dual.constrained.curvature import curvature
from formulations.dual.constrained.kernel import FORBIDDEN, Prices, Tables, Work
from formulations.dual.constrained.rises import rises_of
from formulations.dual.newton import FEASIBLE, Iterate, date_moments
from formulations.dual.threads import for_blocks
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.costs.squared import Squared
from formulations.model.problem import Problem, mass_by
from formulations.model.worst_case import PricedShifts, WorstCase

_DRAWS = 40  # links of each path that the finest curvature looks at


@dataclass(frozen=True, eq=False)
class TunedIterate(Iterate):
    prices: Prices
    sums: Floats
    choices: Integers
    spreads: Floats


class SoftenedDual:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        scenarios, dates, shift = problem.scenarios, problem.n_dates, problem.cost.shift
        bilateral = len(problem.measure.state_names) > 1
        outcomes = len(problem.outcome_law)
        self.outcome_of = np.append(np.arange(outcomes), np.arange(1, 1 + dates * bilateral))
        origins, origin_of = np.unique(problem.states, axis=0, return_inverse=True)
        costs, self.targets = problem.routes(origins)
        self.allowed: Flags = np.logical_or.reduce(np.isfinite(costs))
        self.chains, self.rises = chains_of(problem), rises_of(problem)
        centre, self.deviations = date_moments(problem)
        weights = scenarios.path_weights
        self.tables = Tables(
            read_only(scenarios.values),
            read_only(weights),
            *problem.factors,
            read_only(
                np.ones((1, 1)) if scenarios.law is None else np.ascontiguousarray(scenarios.law)
            ),
            origin_of.ravel(),
            np.ascontiguousarray(np.minimum(costs, FORBIDDEN)[:, self.outcome_of]),
            problem.side,
            1 / shift.reach(dates) if isinstance(shift, Squared) else np.ones(dates),
            centre,
            1.0 * (np.arange(dates) < self.allowed.argmax() * problem.measure.is_funding),
            scenarios.law is None,
            problem.measure.is_funding,
            2 + bilateral,
            self.rises is None,
            self.rises.to_zero() if self.rises else np.empty((0, 0)),
            MEAN in problem.keep or VARIANCE in problem.keep,
        )

        self.law = slice(1, 1 + outcomes)
        self.mean = slice(self.law.stop, self.law.stop + dates)
        self.square = slice(self.mean.stop, self.mean.stop + dates)
        self.active = np.zeros(self.square.stop, dtype=bool)
        self.active[0] = True
        if LAW in problem.keep:
            self.active[self.law] = problem.outcome_law > 0
        for name, part in ((MEAN, self.mean), (VARIANCE, self.square)):
            self.active[part] = ~problem.pinned & (name in problem.keep)
        self.signed = self.active.copy()
        self.signed[1 : self.square.start] = False

    def start(self, radius: float) -> tuple[Floats, float]:
        """Prices at which shifts alone would spend the radius, and a tenth of a move's gain."""
        problem = self.problem
        dates, funding = problem.n_dates, problem.measure.is_funding
        amount = problem.typical_amount or problem.size_of()
        paid = 1.0 if funding else max(float(problem.default_curve.sum()), 0.05) / dates
        movable = float((~problem.pinned / self.tables.date_weights).sum())
        price = max(
            self.rises.price(radius / paid)
            if self.rises
            else 0.5 * math.sqrt(paid * movable / radius),
            amount / (problem.cost.scale + radius) / 10,
        )
        start = np.zeros(len(self.active))
        start[0] = price
        start[self.square] = 0.1 * min(paid, 0.1) ** 0.5 / self.deviations
        start[self.mean] = paid * funding
        start *= self.active
        bends = start[self.square] + price * self.tables.date_weights
        shifted = float((~problem.pinned / (4 * bends)).mean())
        if self.rises:
            shifts, charges, _ = self.rises.at(price, 0.0)
            shifted = float((shifts - price * charges).mean())
            self.rises.begin(radius / paid, 0.3 * (amount + shifted))
        return start, 0.3 * (amount + shifted)

    def metric(self, point: TunedIterate, radius: float) -> Floats:
        law, sizes = self.problem.outcome_law / point.temperature, self.deviations
        return np.concatenate([[radius / point.prices.radius], law, sizes, sizes**3])

    def is_feasible(self, breaches: Floats, radius: float) -> bool:
        amount = self.problem.typical_amount or 1.0
        return bool(
            breaches[0] <= FEASIBLE * radius
            and breaches[self.law].sum() <= FEASIBLE
            and breaches[self.mean].max() <= FEASIBLE * amount
            and breaches[self.square].max() <= FEASIBLE * amount**2
        )

    def largest_term(self, point: TunedIterate) -> float:
        return float(np.abs(point.multipliers[self.law]).max())

    def most_samples(self, point: TunedIterate) -> int:
        if not self.has_pairs:
            return len(point.spreads)
        # Far from the end a rough curvature will do, and that is when the most links are in use.
        closeness = 1e-2 * abs(point.hard) / max(point.soft - point.hard, 1e-300)
        draws = min(closeness, _DRAWS) * self.problem.scenarios.n_paths
        return int(max(draws, 32 * self.active.sum(), 4000))

    @property
    def has_pairs(self) -> bool:
        """Whether the curvature follows the chains. A funding move changes many dates' moments."""
        many = self.tables.funding and self.active[self.mean].any()
        return self.chains is not None and not many

    def curvature(self, point: TunedIterate, samples: int) -> tuple[Floats, Floats]:
        return curvature(self, point, samples)

    def work(self) -> Work:
        dates, moves = self.problem.n_dates, len(self.outcome_of)
        by_variant, by_move = np.zeros((5, 3, dates)), np.zeros((4, moves))
        return Work(
            np.zeros(dates),
            *by_variant,
            *by_move[:3],
            np.zeros(4),
            np.zeros((9, dates)),
            by_move[3],
        )  # type: ignore[call-arg]

    def room(self, chains: Chains) -> chain_kernel.Room:
        links, (slots, atoms) = len(chains.moves), chains.targets.shape
        by_node = np.zeros((3, len(self.outcome_of) + links))
        by_link, by_atom = np.zeros((3, links)), np.zeros((3 + slots, atoms))
        parts = (*by_node, *by_link, by_atom[3:], *by_atom[:3])
        return chain_kernel.Room(*parts)

    def at(self, multipliers: Floats, temperature: float, radius: float) -> TunedIterate:
        point = self._pass(multipliers, temperature, radius, temperature)
        if point.prices.easing.any():  # only the best shifts give a bound
            return replace(point, hard=self._pass(multipliers, temperature, radius, 0.0).hard)
        return point

    def _pass(
        self, multipliers: Floats, temperature: float, radius: float, eased_at: float
    ) -> TunedIterate:
        problem, tables, scenarios = self.problem, self.tables, self.problem.scenarios
        price, law, square = float(multipliers[0]), multipliers[self.law], multipliers[self.square]
        give = np.where(problem.pinned, 0.0, 0.5 / (square + price * tables.date_weights))
        chains, spreads = self.chains, np.empty(scenarios.n_atoms)
        shifts = self.rises.at(price, eased_at) if self.rises else (give, give[:0], give[:0])
        charges = law if chains is None else np.where(self.allowed, law, FORBIDDEN)
        prices = Prices(
            price,
            temperature,
            charges[self.outcome_of],
            multipliers[self.mean],
            square,
            *shifts,
        )
        choices = np.zeros(scenarios.n_atoms if chains is None else 0, np.int64)

        def add(rows: slice) -> Work:
            work = self.work()
            if chains is None:
                kernel.accumulate(tables, prices, work, rows.start, rows.stop, choices, spreads)
            else:
                given = (tables, chains, prices, work, self.room(chains), rows.start, rows.stop)
                chain_kernel.accumulate(*given, spreads.reshape(scenarios.n_paths, -1))
            return work

        width = len(self.outcome_of) * (1 + scenarios.atoms_per_path // 4 if chains is None else 8)
        total, *others = for_blocks(add, scenarios.n_paths, width)
        for work in others:
            for name in ("totals", "sums", "reached"):
                getattr(total, name)[:] += getattr(work, name)
        totals, sums = total.totals, total.sums
        slack = np.concatenate(
            [
                [radius - totals[kernel.MOVE_COST] - tables.date_weights @ sums[kernel.SQUARE]],
                problem.outcome_law - mass_by(self.outcome_of, total.reached, 0),
                -sums[kernel.SHIFT],
                -sums[kernel.RISE],
            ]
        )
        fixed = price * radius + law @ problem.outcome_law
        soft, hard = (float(fixed + totals[row]) for row in (kernel.SOFT, kernel.HARD))
        payoff, slack = float(totals[kernel.PAYOFF]), slack * self.active
        return TunedIterate(
            multipliers, temperature, soft, hard, payoff, slack, prices, sums, choices, spreads
        )

    def describe(
        self, point: TunedIterate, atoms: Integers, switches: bool
    ) -> tuple[Integers, Floats, Floats]:
        """`kernel.describe` for some atoms: the row of each, and the two tables."""
        rows, by_move = np.empty_like(atoms), np.empty((3, len(atoms), len(self.outcome_of)))
        by_switch = np.empty((len(atoms), 2 * (len(self.allowed) - 1) * switches))
        kernel.describe(self.tables, point.prices, self.work(), atoms, rows, by_move, by_switch)
        return rows, by_move[:, : rows[-1] + 1], by_switch[: rows[-1] + 1]

    def can_gain(self) -> bool:
        """Whether any move that is allowed can have a positive payoff."""
        problem = self.problem
        roles = problem.measure.roles(self.targets[0, self.allowed], problem.n_dates)
        positive, _ = problem.measure.paying_in(roles)
        never = (problem.side < 0) | problem.pinned & (problem.path_amounts().max(axis=0) <= 0)
        return bool((positive & ~never).any())

    def named(self, multipliers: Floats) -> dict[str, Floats]:
        """The prices of the plain moments, which the kernel takes about the mean."""
        square = multipliers[self.square]
        mean = multipliers[self.mean] - 2 * square * self.tables.centre
        prices = {LAW: multipliers[self.law], MEAN: mean, VARIANCE: square}
        return {name.name: it for name, it in prices.items() if name in self.problem.keep}

    def plan_value(self, point: TunedIterate) -> float:
        return point.payoff

    def _chained_moves(
        self, point: TunedIterate, chains: Chains
    ) -> tuple[Integers, Integers, Floats]:
        given = (self.tables, chains, point.prices, self.work(), self.room(chains))
        none = np.empty(0, np.int64)
        count = chain_kernel.write_plan(*given, none, none, np.empty(0))
        (source, moves), masses = np.empty((2, count), np.int64), np.empty(count)
        chain_kernel.write_plan(*given, source, moves, masses)
        return source, moves, masses

    def _listed_moves(self, point: TunedIterate) -> tuple[Integers, Integers, Floats]:
        scenarios = self.problem.scenarios
        whole = np.flatnonzero((point.spreads == 0) & (scenarios.weights > 0))
        parts = [(whole, point.choices[whole], np.ones(len(whole)))]
        split = np.flatnonzero(point.spreads)
        for rows in blocks(len(split), len(self.outcome_of)):
            places, by_move, _ = self.describe(point, split[rows], False)
            shares = by_move[0][places]
            atoms, moves = np.nonzero(shares)
            parts.append((split[rows][atoms], moves, shares[atoms, moves]))
        source, moves, shares = (np.concatenate(part) for part in zip(*parts, strict=True))
        return source, moves, scenarios.atom_weights(source) * shares

    def plan(self, point: TunedIterate, tolerance: float) -> WorstCase:
        """The softmax weights as moves."""
        problem, tables, prices, chains = self.problem, self.tables, point.prices, self.chains
        scenarios = problem.scenarios
        source, moves, masses = (
            self._listed_moves(point) if chains is None else self._chained_moves(point, chains)
        )
        order = np.argsort(source, kind="stable")
        source, moves = source[order], moves[order]
        origins = tables.origins[source if tables.sampled else source % scenarios.atoms_per_path]
        rule = PricedShifts(
            levels=np.where(moves < len(self.allowed), 1.0, 0.0),
            reach=prices.give,
            offset=2 * prices.square * tables.centre - prices.mean,
            slope=-2 * prices.square,
        )
        return WorstCase(
            problem, source, masses[order], self.targets[origins, self.outcome_of[moves]], rule
        )

    def default_probability(self, point: TunedIterate) -> None:
        return None
