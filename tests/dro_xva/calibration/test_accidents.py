"""No radius hangs on the order of the paths, or on the range of the costs."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm, qmc

import dro_xva as dx
from dro_xva.calibration.matching import _transport
from dro_xva.wrong_way.transport import richest_plan

FAULTS = Path(__file__).parents[2] / "data/faults/files"
TIMES = np.arange(1, 13) / 4
CURVES = dx.Curves.flat(TIMES, counterparty_spread=0.01)


def walks(paths, seed=0):
    return np.random.default_rng(seed).normal(size=(paths, 12)).cumsum(axis=1)


def matched(*cubes, **options):
    first, *other = (dx.build_scenarios(v, TIMES, CURVES, "cva", defaults="sampled") for v in cubes)
    return dx.calibrate_radius(first, "cva", dx.TransportCost(1.0), *other, **options)


@pytest.mark.parametrize(
    "key",
    [
        lambda v: v[:, -1],
        lambda v: -v[:, 0],
        lambda v: v.mean(axis=1),
        lambda v: v.max(axis=1),
        lambda v: np.abs(v).max(axis=1),
        lambda v: np.abs(v[:, 4]),
        lambda v: v[:, 7] - v[:, 6],
        lambda v: np.abs(v[:, 7] - v[:, 6]),
        lambda v: v[:, 9] - v[:, 3],
        lambda v: np.median(v, axis=1),
        lambda v: np.maximum(v, 0) @ np.exp(-TIMES),
    ],
)
def test_sorted_paths_give_the_mean_radius_of_any_order(key):
    values, rng = walks(200), np.random.default_rng(0)
    plain = [matched(rng.permutation(values)) for _ in range(20)]
    found = [matched(values[np.argsort(key(values))], seed=seed) for seed in range(20)]
    assert all(it.shuffled for it in found) and not any(it.shuffled for it in plain)
    ours, theirs = (np.array([it.radius for it in each]) for each in (found, plain))
    assert abs(ours.mean() - theirs.mean()) < 3 * np.sqrt((ours.var() + theirs.var()) / 19)


def test_blocks_and_small_sorted_cubes_are_found():
    values, few = walks(400), walks(16)
    assert matched(np.vstack([values, -values]) + 1).shuffled
    assert matched(np.vstack([values, 1.25 * walks(400, 1)])).shuffled
    assert matched(few[np.argsort(few[:, 3])]).shuffled
    assert not matched(np.vstack([values, walks(400, 1)])).shuffled
    assert not matched(np.stack([values, -values], axis=1).reshape(800, 12)).shuffled


@pytest.mark.parametrize("bump", [1, 1.0001, 1.02])
def test_paths_that_come_again_in_the_other_half_are_found(bump):
    values, rng = walks(100), np.random.default_rng(0)
    assert matched(np.vstack([values, bump * values])).shuffled
    assert matched(np.vstack([values, bump * rng.permutation(values)])).shuffled
    assert not matched(rng.permutation(np.vstack([values, bump * values]))).shuffled


@pytest.mark.parametrize("factors", [1, 2, 12])
def test_sobol_paths_and_antithetic_pairs_keep_their_halves(factors):
    draws = norm.ppf(qmc.Sobol(factors, scramble=False).random(512)[1:])
    values = np.resize(draws.T, (12, 511)).T.cumsum(axis=1)
    pairs = np.stack([walks(200), -walks(200)], axis=1).reshape(400, 12)
    # With one factor and 300 paths, the second half really mirrors the first.
    for cube in (values, pairs, pairs**2, *[values[:300]] * (factors > 1)):
        assert not matched(cube).shuffled


def test_capped_sobol_paths_keep_their_halves():
    values = norm.ppf(qmc.Sobol(12, scramble=False).random(4096)[1:]).cumsum(axis=1)
    assert not matched(values[:3400], max_paths=340).shuffled


def test_a_cap_does_not_take_the_low_end_of_sorted_paths():
    first, second = (v[np.argsort(v[:, -1])] for v in (walks(600), walks(600, 1)))
    assert not matched(first, second).shuffled
    assert matched(walks(600, 2), second, max_paths=150).shuffled
    assert matched(np.vstack([first, second]), max_paths=150).shuffled


def test_independent_paths_keep_their_halves_even_if_mostly_zero():
    for seed in range(120):
        values = walks([2, 5, 20, 101][seed % 4], seed)
        assert not matched(np.maximum(values - 3 * (seed % 3), 0) ** 3).shuffled


def test_the_output_says_that_the_split_is_random_and_the_seed_sets_it(cli, tmp_path):
    values, cube = walks(100), tmp_path / "cube.csv"
    rows = np.column_stack([np.arange(1, 101), values[np.argsort(values[:, -1])]])
    np.savetxt(cube, rows, "%g", ",", header=",".join(["path", *map(str, TIMES)]), comments="")
    flags = "--measure cva --counterparty-spread 0 --scale 1 --radius 100%"
    assert "at random" in " ".join(cli("price", cube, flags).out.split())
    one, same, other = (
        json.loads(cli("price", cube, flags, f"--json --seed {seed}").out)["results"][0]["matching"]
        for seed in (0, 0, 1)
    )
    assert one["shuffled"] and one == same != other


def test_one_huge_cost_does_not_spoil_a_weighted_matching(cli):
    flags = "--netting-set N --measure cva --counterparty-spread 0 --counterparty-recovery 0"
    cubes = FAULTS / "outlier_a.csv", "--second-cube", FAULTS / "outlier_b.csv"
    output = cli("price", *cubes, flags, "--scale 1 --radius 100% --json").out
    assert json.loads(output)["results"][0]["radius"] == pytest.approx(3 * 0.5**2 / 5)


def exact_cost(costs, left, right):
    """In whole numbers: cancel negative cycles, from the north-west corner's plan."""
    (rows, columns), costs = costs.shape, [[int(it) for it in row] for row in costs]
    supply, demand, plan = list(left * right.sum()), list(right * left.sum()), {}
    for i, j in np.ndindex(rows, columns):
        plan[i, j] = flow = int(min(supply[i], demand[j]))
        supply[i], demand[j] = supply[i] - flow, demand[j] - flow
    while True:
        arcs = [(i, rows + j, costs[i][j], (i, j), 1) for i, j in plan]
        arcs += [(rows + j, i, -costs[i][j], (i, j), -1) for i, j in plan if plan[i, j]]
        distance, before = [0] * (rows + columns), {}
        for _ in distance:
            moved = None
            for arc in arcs:
                if distance[arc[0]] + arc[2] < distance[arc[1]]:
                    distance[arc[1]], before[arc[1]], moved = distance[arc[0]] + arc[2], arc, arc[1]
        if moved is None:
            total = sum(flow * costs[i][j] for (i, j), flow in plan.items())
            return float(Fraction(total, int(left.sum() * right.sum())))
        for _ in distance:
            moved = before[moved][0]
        cycle = [before[moved]]
        while cycle[-1][0] != moved:
            cycle.append(before[cycle[-1][0]])
        flow = min(plan[pair] for *_, pair, sign in cycle if sign < 0)
        for *_, pair, sign in cycle:
            plan[pair] += sign * flow


def wide_case(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 9)
    left, right = rng.integers(1, [10, 10**5][seed % 5 == 0], (2, size))
    if seed % 2:  # clusters of equal weight, far apart
        far = rng.choice([0, 1e6, 1e9, 1e14], size)
        for each in np.unique(far):
            right[far == each] = rng.permutation(left[far == each])
        ours, theirs = far + rng.integers(0, 100, (2, size))
        costs = (ours[:, None] - theirs) ** 2
    else:
        costs = np.round(10 ** rng.uniform(0, rng.choice([8, 30, 200]), (size, size)))
    if seed % 7 == 0:
        left = right = np.ones(size, dtype=int)
    return costs, left, right


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_transport_is_exact_over_many_orders_of_magnitude(first):
    for seed in range(first, first + 50):
        costs, left, right = wide_case(seed)
        exact, weights = exact_cost(costs, left, right), (left / left.sum(), right / right.sum())
        assert _transport(costs, *weights) == pytest.approx(exact, rel=1e-9), seed
        assert (richest_plan(-costs, *weights) * costs).sum() == pytest.approx(exact, rel=1e-9)
