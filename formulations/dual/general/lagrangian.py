"""A problem laid out for the kernel, and the kernel's inputs at given multipliers."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from formulations.arrays import Flags, Floats, Integers, blocks
from formulations.dual.general import kernel, plan_kernel
from formulations.dual.general.kernel import BARRED, PAID, SPENT, Block, Charges, Layout, Work
from formulations.dual.general.pieces import Pieces
from formulations.dual.general.routes import Routes, possible_endings, routes_of
from formulations.dual.general.steps import Steps
from formulations.dual.threads import for_blocks
from formulations.errors import InputError
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.costs import ClosedFormShift
from formulations.model.problem import Problem

OVERFLOW = "the amounts or the radius overflow; use a larger unit"

Part = TypeVar("Part")
Tables = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


class Setting(NamedTuple):
    """The multipliers, with the weight of each payoff in the Lagrangian.

    No step along a piece without an end is longer than `farthest`.
    """

    charges: Charges
    weights: Floats
    farthest: float = math.inf


class Lagrangian:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.cost.shift, ClosedFormShift)
        self.problem, dates = problem, problem.n_dates
        self.pieces = Pieces(problem)
        self.steps, self.reach = Steps(problem.cost.shift), problem.cost.shift.reach(dates)
        self.n_roles = len(self.pieces.first) - 1

        # No default moves if the dependence is kept, so their law then keeps itself.
        keeps_law = LAW in problem.keep and not self.pieces.averaged
        sizes = [len(problem.outcome_law) if keeps_law else 0]
        sizes += [dates * (name in problem.keep) for name in (MEAN, VARIANCE)]
        *starts, self.n_features = np.cumsum([2 + len(problem.bands), *sizes]).tolist()
        self.layout = Layout(
            self.pieces.first,
            self.pieces.edges,
            self.pieces.anchors,
            1 / self.reach,
            problem.pinned,
            np.sum(problem.side_means(), axis=0) if sizes[2] else np.zeros(dates),
            problem.measure.ending_outcomes(dates),
            *(start if size else -1 for start, size in zip(starts, sizes, strict=True)),
        )

    @cached_property
    def routes(self) -> Routes:
        return routes_of(self.problem)

    @cached_property
    def possible(self) -> Flags:
        return possible_endings(self.problem, self.routes)

    @cached_property
    def payment(self) -> float:
        """About what one date pays."""
        return self.problem.value_size()

    @cached_property
    def movable(self) -> Flags:
        """For each piece and date: whether some mass can be there, and shift."""
        work, (pieces, dates) = self.work(), self.pieces.anchors.shape
        work.shares[:], work.flows[: len(self.possible)] = 1.0, self.possible
        masses = np.empty((pieces, dates))
        kernel.settle(self.layout, work, work.flows, work.role_masses, masses)
        movable: Flags = (masses > 0) & ~self.problem.pinned
        return movable

    @cached_property
    def least_multiplier(self) -> float:
        """Below it, under a cost of linear growth, some shift gains without end."""
        far = {side: self.steps.far_slope(side) for side in (1, -1)}
        least, weights = 0.0, self.problem.scenarios.path_weights
        paths = np.flatnonzero(weights) if self.pieces.differ_by_path else np.zeros(1, dtype=int)
        for rows in blocks(len(paths), self.movable.size) if min(far.values()) < math.inf else ():
            slopes = self.pieces.tables(paths[rows])[1, :, 0]
            slopes = slopes * (self.pieces.endless(slopes) & self.movable)
            for side, rate in far.items():
                if (steepest := float((side * slopes).max())) > 0 and rate == 0:
                    raise InputError(
                        f"the worst case is infinite: the payoff has no limit as amounts "
                        f"{'rise' if side > 0 else 'fall'}, and {self.steps.shift!r} charges "
                        "nothing more for going further that way"
                    )
                least = max(least, steepest / rate if steepest > 0 else 0.0)
        return least * (1 + 4e-15)

    def plain(self, multiplier: float, farthest: float = math.inf) -> Setting:
        """The setting of a problem whose only multiplier is that of the radius."""
        none = np.zeros(self.problem.n_dates)
        hard = (0.0, np.zeros((0, 0)), np.zeros((0, 0), dtype=bool))
        endings = np.where(self.possible, 0.0, -BARRED)
        charges = Charges(float(multiplier), endings, none, none, none, *hard)
        return Setting(charges, np.ones(1), farthest)

    def tables(self, setting: Setting, paths: slice | Integers = slice(None)) -> Tables:
        """The entries of a `Block` from `levels` to `step_charges`."""
        charges, tables = setting.charges, self.pieces.tables(paths)
        net = np.einsum("c,tpcqk->tpqk", setting.weights, tables, order="C")
        pull = (net[1] - charges.mean) * self.movable
        # A kept variance stiffens a squared cost, and is never met with any other.
        steps = self.steps.best(pull * (1 + charges.tilt), charges.radius)
        if setting.farthest < math.inf:
            within = steps.clip(-setting.farthest, setting.farthest)
            steps = np.where(self.pieces.endless(pull), within, steps)
        dues = self.steps.charge(steps) * self.reach
        return tables[0], tables[1], net[0], net[1], steps * self.reach, dues

    def for_blocks(
        self, setting: Setting, paths: Integers | None, work: Callable[[Block, slice], Part]
    ) -> list[Part]:
        """`work` on each block of `paths`, or of all paths, with the block's place among them."""
        problem, scenarios, edges = self.problem, self.problem.scenarios, self.pieces.edges
        shared = None if self.pieces.differ_by_path else self.tables(setting)
        law = np.ones((1, 1)) if scenarios.law is None or self.pieces.averaged else scenarios.law
        origins = self.routes.origins

        def on(rows: slice) -> Part:
            own = rows if paths is None else paths[rows]
            amounts = np.ascontiguousarray(problem.path_amounts(own))
            to_edges = np.empty((0, 0, 0))
            if not self.steps.is_square:
                distances = np.where(np.isfinite(edges), edges - amounts[:, None], 0) / self.reach
                to_edges = np.ascontiguousarray(self.steps.charge(distances) * self.reach)
            block = Block(
                amounts,
                np.array(scenarios.path_weights[own]),
                np.array(law[own] if len(law) > 1 else law, order="C"),
                origins[own] if len(origins) > 1 else origins,
                *(shared or self.tables(setting, own)),
                to_edges,
            )
            return work(block, rows)

        return for_blocks(on, scenarios.n_paths if paths is None else len(paths), edges.size)

    def work(self) -> Work:
        routes, (pieces, dates) = self.routes, self.pieces.anchors.shape
        by_piece, by_role = np.zeros((5, pieces, dates)), np.zeros((3, self.n_roles, dates))
        by_node = np.zeros((3, routes.endings + len(routes.first)))
        return Work(
            shifts=by_piece[0],
            charges=by_piece[1],
            gains=by_piece[2],
            shares=by_piece[3],
            role_hard=by_role[0],
            role_soft=by_role[1],
            best=np.zeros(dates, dtype=np.int64),
            hard=by_node[0],
            soft=by_node[1],
            edge_shares=np.empty(len(routes.costs)),
            flows=by_node[2],
            role_masses=by_role[2],
            masses=by_piece[4],
            features=np.zeros(self.n_features),
        )

    def walk(self, setting: Setting, block: Block, moves: int, groups: int) -> plan_kernel.Written:
        """With room for no `moves` only the sums are taken. Too little room is made more."""
        routes = self.routes
        whole, deep = np.zeros((3, moves), np.int64), 3 * routes.shared + 8
        out = plan_kernel.Written(
            by_path=np.zeros((len(kernel.BY_PATH), len(block.weights))),
            atoms=whole[0],
            endings=whole[1],
            groups=whole[2],
            weights=np.zeros(moves),
            table=np.empty((groups, self.n_roles, self.problem.n_dates)),
            counts=np.zeros(2, np.int64),
            cuts=np.empty(self.pieces.anchors.size + 2),
            jumps=np.empty(routes.shared, np.int64),
            stack=np.empty(deep, np.int64),
            stacked=np.empty(deep),
            found=np.empty(routes.endings, np.int64),
            reached=np.zeros(routes.endings),
        )
        plan_kernel.write(self.layout, routes, setting.charges, block, self.work(), out)
        needed = out.counts.tolist()
        return (
            out
            if needed[0] <= moves and needed[1] <= groups
            else self.walk(setting, block, *needed)
        )

    def by_path(self, setting: Setting, paths: Integers | None = None) -> Floats:
        """The rows `kernel.BY_PATH`, for each of `paths`, or of all, and times its weight."""
        parts = self.for_blocks(setting, paths, lambda it, _: self.walk(setting, it, 0, 0).by_path)
        return finite(np.hstack(parts))

    def paid_and_spent(self, multiplier: float, paths: Integers | None = None) -> Floats:
        """Those two rows of `by_path`, at the `plain` setting."""
        return self.by_path(self.plain(multiplier), paths)[[PAID, SPENT]]


def finite(by_path: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(by_path.sum(axis=1)).all():
            raise InputError(OVERFLOW)
    return by_path
