"""The payoff and each kept expectation as tables of linear pieces, on the union of their knots."""

from collections.abc import Sequence

import numpy as np

from formulations.arrays import Flags, Floats, Integers
from formulations.model.constraints import DEPENDENCE
from formulations.model.measure_base import ByRole
from formulations.model.piecewise import PiecewiseLinear, edges_of
from formulations.model.problem import Problem


class Pieces:
    """Role r has the pieces `first[r]` up to `first[r + 1]`. Every table has a column a date.

    Piece q of role r runs from `edges[q + r]` to `edges[q + r + 1]`, and on it a function is
    level + slope·(u − `anchors[q]`). With the dependence kept only the first role has pieces: those
    of the default law's average over all the roles.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.averaged = problem, DEPENDENCE in problem.keep
        stated: list[ByRole] = [problem.measure.by_role]
        stated += [band.by_role for band in problem.bands.values()]
        in_role = list(zip(*stated, strict=True))
        if self.averaged:
            edges = [self._edges([each for role in in_role for each in role])]
            self._by_role = np.stack([_tables(role, edges[0]) for role in in_role])
            edges.append(edges[0][:1])
        else:
            edges = list(map(self._edges, in_role))
            self._shared = np.concatenate(list(map(_tables, in_role, edges)), axis=2)[:, None]
        self.edges = np.vstack(edges)
        self.first = np.cumsum([0, *(len(each) - 1 for each in edges)])
        self.role = np.repeat(np.arange(len(edges)), np.diff(self.first))
        places = np.arange(len(self.role)) + self.role
        self.starts, self.ends = self.edges[places], self.edges[places + 1]
        self.anchors = np.clip(0, self.starts, self.ends)
        law = problem.scenarios.law
        self.differ_by_path = self.averaged and law is not None and len(law) > 1
        if self.averaged and not self.differ_by_path:
            self._shared = self._average(slice(None))

    def _edges(self, payoffs: Sequence[Sequence[PiecewiseLinear]]) -> Floats:
        edges = edges_of((f for each in payoffs for f in each), self.problem.n_dates)
        within: Floats = np.unique(edges.clip(*self.problem.bounds), axis=0)
        return within

    def _average(self, paths: slice | Integers) -> Floats:
        chances = np.stack(self.problem.role_laws(paths))
        tables: Floats = np.einsum("rpk,rtcqk->tpcqk", chances, self._by_role, order="C")
        return tables

    def tables(self, paths: slice | Integers = slice(None)) -> Floats:
        """The levels and the slopes, each as (1 or paths) × payoffs × pieces × dates."""
        return self._average(paths) if self.differ_by_path else self._shared

    def endless(self, slopes: Floats) -> Flags:
        """Where a piece with these slopes goes on rising for ever."""
        rising: Flags = np.isinf(np.where(slopes > 0, self.ends, self.starts)) & (slopes != 0)
        return rising


def _tables(payoffs: Sequence[Sequence[PiecewiseLinear]], edges: Floats) -> Floats:
    anchors, tables = np.clip(0, edges[:-1], edges[1:]), []
    for functions in payoffs:
        parts = [(f(anchors), f.slopes_after(edges[:-1])) for f in functions]
        tables.append(np.sum(parts, axis=0) if parts else np.zeros((2, *anchors.shape)))
    return np.stack(tables, axis=1)
