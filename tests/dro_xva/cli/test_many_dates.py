"""Memory is linear in the dates."""

import tracemalloc

import numpy as np
import pytest

import dro_xva as dx
from formulations.model.measures import MEASURES
from formulations.model.problem import Problem

CURVES = (
    "--counterparty-spread 0.03 --firm-spread 0.02 --borrowing-spread 0.01 --lending-spread 0.005"
)


@pytest.mark.parametrize("defaults", ["integrated", "sampled"])
def test_four_paths_on_twenty_thousand_dates(cli, tmp_path, defaults):
    def price(dates):
        values = np.random.default_rng(0).standard_normal((4, dates)).cumsum(axis=1)
        values[:, dates * 3 // 4 :] = 0  # so that what is paid after maturity is judged
        np.save(tmp_path / "cube.npy", values)
        np.savetxt(tmp_path / "dates.txt", np.linspace(0, 10, dates + 1)[1:], fmt="%.6f")
        options = f"{CURVES} --defaults {defaults} --radius 50%"
        return cli("price", tmp_path / "cube.npy", "--dates", tmp_path / "dates.txt", options)

    price(20)  # loads the kernels
    tracemalloc.start()
    try:
        output, peak = price(20_000), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert all(measure in output.out.lower() for measure in MEASURES)
    assert peak < 20_000**2 / 4  # a quarter of the least table of dates × dates


@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
def test_the_usual_move_cost_is_that_of_its_matrix(measure):
    times = np.arange(1.0, 5)
    curves = dx.Curves.flat(
        times, counterparty_spread=0.1, firm_spread=0.1, borrowing_spread=0.1, lending_spread=0.1
    )
    scenarios = dx.build_scenarios(np.ones((1, 4)), times, curves, measure.name)
    states, matrix = measure.all_states(4), dx.ChangedIndicators().matrix(4, measure.is_funding)
    usual, listed = (
        Problem(scenarios, measure, cost).move_cost(states[:, None], states)
        for cost in (
            dx.TransportCost(0.3),
            dx.TransportCost(0.3, default_move=dx.MoveMatrix(matrix)),
        )
    )
    assert np.array_equal(usual, listed)
