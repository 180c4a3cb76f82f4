"""Each large step asks for its room before it takes it."""

import tracemalloc

import numpy as np
import pytest

from dro_xva import (
    ConvexShift,
    Curves,
    Mahalanobis,
    MoveMatrix,
    TransportCost,
    build_scenarios,
    model_reserve,
    robust_xva,
)
from dro_xva.files.options import ReadOptions
from dro_xva.run.study import PAPER_STUDIES
from formulations import room
from formulations.dual.general.plan import joined
from formulations.errors import NoRoomError
from formulations.model.costs import ChangedIndicators, Shift, YearsApart
from validation.checker.coupled import Coupled
from validation.checker.reserve.dependence import _balanced


@pytest.fixture
def free(monkeypatch):
    def set_to(size, of="memory"):
        monkeypatch.setattr(room, "_SMALL", 0)
        monkeypatch.setattr(room, f"free_{of}", lambda *_: size)

    return set_to


def inputs(paths, dates):
    times = np.linspace(1, 10, dates)
    curves = Curves(times, counterparty_survival=np.exp(-times / 50), counterparty_recovery=0.4)
    return np.random.default_rng(0).normal(size=(paths, dates)), times, curves, "cva"


@pytest.mark.parametrize(
    ("paths", "dates", "cause"),
    [(200, 9, "a table of 200 paths × 10 outcomes"), (5, 49, "coupling 50 outcomes")],
)
def test_a_reserves_tables(free, paths, dates, cause):
    free(10_000)
    with pytest.raises(NoRoomError, match=cause):
        model_reserve(*inputs(paths, dates), correlation=0.3)


def test_a_plan(free):
    scenarios = build_scenarios(*inputs(200, 4))
    plan = robust_xva(scenarios, "cva", 0.1, TransportCost(1)).worst_case
    free(10_000)
    with pytest.raises(NoRoomError, match=r"a plan of [\d,]+ moves.*--defaults sampled"):
        robust_xva(scenarios, "cva", 0.1, TransportCost(1)).worst_case  # noqa: B018
    with pytest.raises(NoRoomError, match=f"a plan of {2 * len(plan):,} moves"):
        joined([plan, plan])


@pytest.mark.parametrize(
    "build",
    [
        lambda: ChangedIndicators().matrix(99, funding=False),
        lambda: ChangedIndicators().matrix(99, funding=True),
        lambda: YearsApart(np.arange(1, 100)).matrix(99, funding=False),
        lambda: MoveMatrix(1 - np.eye(100)),
    ],
)
def test_a_matrix_of_moves(free, build):
    free(80_000)
    build()
    free(79_999)
    with pytest.raises(NoRoomError, match="among 99 dates would take at least 80 kB"):
        build()


def test_the_probes_of_a_convex_cost(free):
    import cvxpy

    free(100_000)
    with pytest.raises(NoRoomError, match="probing the cost on 100 dates"):
        ConvexShift(cvxpy.sum_squares).check_dates(100)


def test_the_cost_of_one_date_needs_no_square_of_dates():
    class Weighted(Shift):
        def cost(self, shifts):
            return shifts @ np.arange(4001.0)

    tracemalloc.start()
    try:
        assert Weighted().date_cost(3, 4001) == 3 * 2000
        assert tracemalloc.get_traced_memory()[1] < 8 * 4001**2 / 2
    finally:
        tracemalloc.stop()


def test_the_checkers_squares(free):
    shift = Mahalanobis(np.eye(100))
    free(100_000)
    with pytest.raises(NoRoomError, match="checking a covariance of 100 dates"):
        Coupled(shift)
    with pytest.raises(NoRoomError, match="checking a coupling of 100 outcomes"):
        _balanced(np.linspace([0.9], [1.1], 100).T, np.ones(1), np.full(100, 0.01))


def test_a_simulations_files(free, cli, tmp_path):
    free(100, "disk")
    said = cli("simulate", PAPER_STUDIES[0], "--paths 20 --out", tmp_path / "out", code=2).err
    assert "of disk" in said and "--paths" in said and not list(tmp_path.glob("out/*"))


def test_the_default_limits_admit_a_banks_cube():
    paths, dates = 100_000, 600
    row = f"{'N' * 64},{'N' * 64},{dates},2056-12-31,{paths},0,{-np.pi * 1e-9!r}\r\n"
    ReadOptions().require_bytes(paths * (dates + 1) * len(row))
    ReadOptions().require_cells(paths * (dates + 1) * 7, "the rows of netcube.csv, as Parquet")
