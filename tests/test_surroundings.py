"""The same numbers from threads and forked processes, and nothing left changed."""

import datetime
import multiprocessing
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import call
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import QuantLib as ql
from matplotlib.figure import Figure
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import dro_xva as dx
from dro_xva.files.exports import write_rows
from dro_xva.market import read_market, simulate
from dro_xva.report.page import _image
from formulations.dual import threads
from formulations.model.constraints import LAW
from formulations.shared import ignoring

ROOT = Path(__file__).parents[1]
TIMES = np.arange(1, 5) / 2
VALUES = np.random.default_rng(0).standard_normal((12, 4)).cumsum(axis=1)
CURVES = dx.Curves.flat(TIMES, counterparty_spread=0.015)
SCENARIOS = dx.build_scenarios(VALUES, TIMES, CURVES, "cva")
forking = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")


def price(**options):
    return dx.robust_xva(SCENARIOS, "cva", 0.01, **options).value


def reserve():
    return dx.model_reserve(VALUES, TIMES, CURVES).together


def blas_threads():
    return {it["filepath"]: it["num_threads"] for it in threadpool_info()}


def surroundings():
    today = ql.Settings.instance().evaluationDate
    return warnings.filters[:], blas_threads(), np.geterr(), matplotlib.rcParams.copy(), today


def assert_same_in_threads(*jobs):
    alone, interval = list(map(call, jobs)), sys.getswitchinterval()
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = surroundings()
        sys.setswitchinterval(1e-4)
        try:
            assert list(pool.map(call, jobs * 3)) == alone * 3
        finally:
            sys.setswitchinterval(interval)
        assert surroundings() == before


def test_threads_simulate_on_their_own_dates():
    def cube(days):
        today = market.today - datetime.timedelta(days)
        return simulate(replace(market, today=today), 3).cube.values.tobytes()

    market = read_market(ROOT / "dro_xva/market/paper/bcva_high_yield.toml")
    market = replace(market, normal_volatilities={}, mean_reversion=0.03, volatility=0.008)
    assert_same_in_threads(partial(cube, 0), partial(cube, 35))


def test_threads_price_and_reserve():
    cones = [partial(price, method=dx.ConeProgram(solver)) for solver in ("CLARABEL", "SCS")]
    assert_same_in_threads(price, partial(price, keep=[LAW]), reserve, *cones)


def test_a_constrained_price_ignores_the_limit_that_another_thread_set():
    def kept(limit):
        with threadpool_limits(limit):
            scenarios = dx.build_scenarios(values, TIMES / 2, CURVES, "cva")
            return dx.robust_xva(scenarios, "cva", 0.01, dx.TransportCost(1.0), keep=[LAW]).value

    # BLAS splits a sum of over 10,000 terms among its threads.
    values = np.random.default_rng(0).standard_normal((12_000, 4)).cumsum(axis=1)
    assert kept(1) == kept(2)


def test_threads_draw():
    def draw():
        (figure := Figure()).text(0, 0, "相手")
        return _image(figure)

    assert_same_in_threads(draw, draw)


class Elsewhere:
    """Enters a block in another thread, and leaves it when told to."""

    def __init__(self, block):
        self.block, self.thread = block, ThreadPoolExecutor(1)
        self.run(block.__enter__)

    def run(self, *job):
        return self.thread.submit(*job).result(60)

    def leave(self):
        self.run(self.block.__exit__, None, None, None)


@pytest.mark.filterwarnings("error")
def test_a_warning_is_ignored_only_in_the_thread_that_asked():
    before, other = warnings.filters[:], Elsewhere(ignoring())
    other.run(warnings.warn, "theirs")
    with pytest.raises(UserWarning):
        warnings.warn("ours", stacklevel=1)
    with ignoring(message="our"):
        other.leave()
        warnings.warn("ours", stacklevel=1)
        with pytest.raises(UserWarning):
            warnings.warn("another", stacklevel=1)
    assert warnings.filters == before


def test_only_the_command_line_swaps_the_warnings_filters():
    words = ("catch_warnings(", "simplefilter(", "filterwarnings(")
    files = [
        it for top in ("dro_xva", "formulations", "validation") for it in (ROOT / top).rglob("*.py")
    ]
    swapping = [it for it in files if any(word in it.read_text("utf-8") for word in words)]
    assert {it.parent for it in swapping} == {ROOT / "dro_xva/cli"}


@pytest.mark.parametrize("scope", [type("Process", (), {}), threading.local])
def test_blas_has_one_thread_until_the_last_user_is_done(scope, monkeypatch):
    """OpenBLAS has one limit for the process, and MKL one for each thread."""

    def limit():
        return getattr(state, "limit", 8)

    state = scope()
    for kind in {type(it) for it in ThreadpoolController().select(user_api="blas").lib_controllers}:
        monkeypatch.setattr(kind, "num_threads", property(lambda _: limit()))
        monkeypatch.setattr(kind, "set_num_threads", lambda _, n: setattr(state, "limit", n))
    monkeypatch.setattr(threads, "_libraries", threads.cache(threads._libraries.__wrapped__))
    other = Elsewhere(threads.one_blas_thread())
    with threads.one_blas_thread():
        assert other.run(limit) == limit() == 1
        other.leave()
        assert limit() == 1
    assert other.run(limit) == limit() == 8


@forking
def test_a_forked_child_prices_and_refuses_tables_at_once(example, tmp_path):
    cubes, result = dx.read_cubes(example[0]), dx.robust_xva(SCENARIOS, "cva", 0.01)
    prices = [price, partial(price, keep=[LAW]), reserve, partial(price, method="primal")]
    tables = [
        partial(dx.read_cubes, example[0]),
        partial(dx.read_curves, example[2]),
        partial(dx.write_cubes, tmp_path / "cube.csv", cubes),
        partial(dx.write_curves, tmp_path / "curves.csv", {"A": CURVES}),
        partial(dx.write_worst_case, tmp_path / "worst.csv", result),
        partial(write_rows, tmp_path / "rows.csv", [{"a": 1}]),
    ]
    expected, context = list(map(call, prices)), multiprocessing.get_context("fork")
    with threadpool_limits(2):
        usual, busy = blas_threads(), Elsewhere(threads.one_blas_thread())
        with context.Pool(1, _JOBS.extend, (prices + tables,)) as pool:
            busy.leave()
            assert pool.apply_async(blas_threads).get(60) == usual
            assert pool.map_async(_job, range(len(prices))).get(60) == expected
            for place in range(len(tables)):
                with pytest.raises(dx.DroXvaError, match=r'get_context\("spawn"\)'):
                    pool.apply_async(_job, (len(prices) + place,)).get(60)
    assert list(tmp_path.iterdir()) == []


_JOBS = []


def _job(place):
    return _JOBS[place]()


@forking
def test_a_forked_child_reads_until_its_parent_has_used_polars(example):
    code = """
import multiprocessing, sys, polars, dro_xva
def read():
    try:
        return len(dro_xva.read_curves(sys.argv[1]))
    except dro_xva.DroXvaError:
        return "refused"
dro_xva.read_curves
for _ in range(2):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(read).get(60))
    polars.read_csv(sys.argv[1])
"""
    found = subprocess.check_output([sys.executable, "-c", code, example[2]], cwd=ROOT)
    assert found.split() == [b"1", b"refused"]
