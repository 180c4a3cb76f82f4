"""`model_reserve` against figures from other programs, by hand, and by its properties."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

from dro_xva import (
    Cube,
    Curves,
    InputError,
    Payoff,
    PiecewiseLinear,
    build_scenarios,
    model_reserve,
    read_cubes,
    read_curves,
    robust_xva,
)
from dro_xva.wrong_way import copula_curves
from formulations.model.measures import NAMED
from formulations.reserve.coupling import chances, worst_coupling
from formulations.reserve.steps import worst_curves

VALUES = ("baseline", "exposure", "curves", "dependence", "together")
CAPPED = Payoff(0.6 * PiecewiseLinear.positive_part().capped_at(1), party="counterparty")
MEASURES = [*NAMED, CAPPED]


def held_by(measure, values):
    """Margin and capital are never negative."""
    return np.abs(values) if measure in ("mva", "kva") else values


def instance(seed, paths=12, dates=4, measure="cva"):
    """Every other one has ties, and every third has weights."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((paths, dates)).cumsum(axis=1)
    values = held_by(measure, values)
    times = rng.uniform(0.3, 1.5, dates).cumsum()
    spreads = rng.uniform(0.005, 0.06, 4)
    names = ("counterparty", "firm", "borrowing", "lending")
    flat = {f"{name}_spread": spread for name, spread in zip(names, spreads, strict=True)}
    curves = Curves.flat(np.append(times, times[-1] + np.arange(1, 4)), **flat, cost_of_capital=0.1)
    weights = rng.dirichlet(np.ones(paths)) if seed % 3 == 0 else None
    return values.round() if seed % 2 else values, times, curves, weights


def figures(held):
    return np.array([getattr(held, name) for name in VALUES])


@pytest.fixture(scope="module")
def base(ore):
    folder = ore / "challengers"
    cube = read_cubes(folder / "base.csv.gz")["NS_1"]
    return cube.values, cube.times, read_curves(folder / "curves.csv")["NS_1"]


def test_the_figures_of_two_other_programs(ore, base):
    folder = ore / "challengers"
    for known in json.loads((folder / "reserve.json").read_text()):
        runs = {name: read_cubes(folder / name)["NS_1"] for name in known["challengers"]}
        held = model_reserve(*base, known["measure"], challengers=runs)
        for name in {*VALUES, "exposure_error", "entropy", "copula"} & set(known):
            assert getattr(held, name) == pytest.approx(known[name], rel=1e-7), name
        for each in held.challengers:
            found = {"error": each.error, "value": each.value}
            assert found == pytest.approx(known["challengers"][each.name], rel=1e-7)


def test_the_known_ceilings(ore, base):
    for known in json.loads((ore / "challengers/ceiling.json").read_text()):
        held = model_reserve(*base, exposure_error=known["exposure_error"], ceiling=True)
        assert held.ceiling == pytest.approx(known["ceiling"], rel=5e-3)
        assert held.together < known["explicit_model"] <= held.ceiling


def test_half_the_dates_move_the_reserve_by_under_three_percent(base):
    values, times, curves = base
    coarse = model_reserve(values[:, 1:40:2], times[1:40:2], curves)
    assert coarse.reserve == pytest.approx(model_reserve(*base).reserve, rel=0.03)


def test_one_path_on_one_date_by_hand():
    """A loss of 0.6 × 100 with probability 20%: each error scales it, and nothing can depend."""
    held = model_reserve([[100.0]], [1], Curves([1], counterparty_survival=[0.8]), ceiling=True)
    assert figures(held) == pytest.approx([12, 13.2, 13.2, 12, 14.52], rel=1e-12)
    assert held.ceiling == pytest.approx(14.52, rel=1e-4) and held.reserve == pytest.approx(2.52)
    assert np.ravel(held.exposure_given_default()) == pytest.approx([1, 100, 110])


@pytest.mark.parametrize("survival_at", ["end", "start"])
@pytest.mark.parametrize("measure", MEASURES, ids=str)
def test_doubts_of_nothing_give_the_baseline_of_price(measure, survival_at):
    values, times, curves, weights = instance(0, measure=measure)
    options = {"weights": weights, "survival_at": survival_at}
    none = {"exposure_error": 0, "curve_error": 0, "correlation": 0}
    held = model_reserve(values, times, curves, measure, **none, **options)
    priced = robust_xva(build_scenarios(values, times, curves, measure, **options), measure, 0)
    assert held.copula == pytest.approx(held.baseline)
    assert figures(held) == pytest.approx(priced.value, rel=1e-12) and held.reserve == 0


@pytest.mark.filterwarnings("ignore::dro_xva.InputWarning")  # the doubts are huge on purpose
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("measure", MEASURES, ids=str)
@pytest.mark.filterwarnings("ignore:challenger 1 is .* off")  # the random ones are wild
def test_each_doubt_grows_worse_and_none_is_worse_than_all_three(measure, seed):
    *book, weights = instance(seed, measure=measure)
    sign, last = -1 if measure == "dva" else 1, None
    for size in (0.02, 0.25, 0.9, 1.0):
        other = book[0][:7] * 1.01 + size * np.random.default_rng(seed).standard_normal((7, 4))
        other = held_by(measure, other)
        doubts = {"curve_error": 8 * size**2, "correlation": size, "weights": weights}
        held = model_reserve(*book, measure, exposure_error=size, **doubts)
        now, slack = sign * figures(held), 2e-7 * np.abs(figures(held)).max()
        assert now.min() == now[0] and now.max() == now[-1]
        assert last is None or (now[:-1] >= last[:-1] - slack).all()
        assert sign * held.copula <= sign * held.dependence + slack
        challenged, last = model_reserve(*book, measure, challengers=[other], **doubts), now
        assert sign * challenged.challengers[0].value <= sign * challenged.exposure + slack


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("measure", NAMED)
def test_the_unit_the_order_and_dead_dates_change_nothing(measure, seed):
    values, times, curves, weights = instance(seed, measure=measure)
    held = figures(model_reserve(values, times, curves, measure, weights=weights))
    order = np.random.default_rng(seed).permutation(len(values))
    shuffled = None if weights is None else weights[order]
    longer = np.pad(values, ((0, 0), (0, 3))), curves.times[-len(times) - 3 :]
    for factor, same in (
        (1e6, model_reserve(values * 1e6, times, curves, measure, weights=weights)),
        (1, model_reserve(values[order], times, curves, measure, weights=shuffled)),
        (1, model_reserve(*longer, curves, measure, weights=weights)),
    ):
        assert figures(same) / factor == pytest.approx(held, abs=2e-7 * np.abs(held).max())


def test_the_copulas_value_is_that_of_its_curves():
    values, times, curves, _ = instance(2)
    values = np.abs(values)  # no two paths then tie in the ranking
    tied = copula_curves(values, times, curves, 0.6)
    priced = robust_xva(build_scenarios(values, times, tied, "cva"), "cva", 0)
    assert model_reserve(values, times, curves, correlation=0.6).copula == pytest.approx(
        priced.value
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_worst_curves_solve_their_linear_program(seed):
    rng = np.random.default_rng(seed)
    means, law, error = rng.integers(-2, 4, 6) * 1.0, rng.dirichlet(np.ones(6)), rng.uniform(0, 1.5)
    limits = [(0, 1)] + [(max(1 - error, 0) * p, (1 + error) * p) for p in law[1:]]
    best = -linprog(-means, A_eq=np.ones((1, 6)), b_eq=[1], bounds=limits).fun
    found = worst_curves(means @ law, means, law, error)
    assert (found.value, means @ found.probabilities) == pytest.approx((best, best))
    assert found.probabilities.sum() == pytest.approx(1) and found.probabilities.min() >= 0


def test_a_challengers_error():
    values, times, curves, _ = instance(2)
    shuffled = np.random.default_rng(0).permuted(values, axis=0)
    late = values + np.sqrt(np.mean(values**2, axis=0)) * [0, 0, 0, 1]
    runs = {"scaled": 1.1 * values, "twice": np.vstack([shuffled, values]), "late": late}
    scaled, twice, late = (
        held := model_reserve(values, times, curves, challengers=runs)
    ).challengers
    assert scaled.error == pytest.approx(0.1) and scaled.value == pytest.approx(1.1 * held.baseline)
    assert twice.error == pytest.approx(0, abs=1e-12) and late.main_dates == [3]
    assert held.exposure_error == late.error == pytest.approx((1 - times[2] / times[3]) ** 0.5)
    for given, used in ((None, 0.01), (0.005, 0.01), (0.05, 0.05)):
        held = model_reserve(
            values, times, curves, exposure_error=given, challengers=[1.01 * values]
        )
        assert held.exposure_error == pytest.approx(used)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"challengers": [np.ones((3, 3))]}, "challenger 1 cannot be compared: it has 3 dates"),
        ({"challengers": [np.ones((3, 2))]}, r"values on date 2 \(2 years\), where our cube is"),
        ({"challengers": [Cube("A", np.eye(2), None, None, np.array([1, 3.0]))]}, "3 years for"),
        ({"challengers": np.ones((3, 2))}, "must be a list"),
        ({"exposure_error": -0.1}, "exposure_error must lie from 0"),
        ({"curve_error": "10%"}, "curve_error must be a number"),
        ({"correlation": 25}, "correlation must lie from -1 to 1"),
        ({"measure": "dva", "ceiling": True}, "only cva has a ceiling"),
        ({"measure": "fca"}, "needs borrowing_discount"),
        ({"curves": Curves([1, 2], counterparty_survival=[[0.9, 0.8]] * 2)}, "one survival curve"),
    ],
)
def test_bad_input_is_refused(options, cause):
    given = {"curves": Curves([1, 2], counterparty_survival=[0.9, 0.8])} | options
    with pytest.raises(InputError, match=cause):
        model_reserve([[1.0, 0], [2, 0]], [1, 2], **given)


def test_a_cube_of_zeros_needs_no_reserve_and_a_certain_default_has_no_ceiling():
    curves = Curves([1, 2], counterparty_survival=[0.9, 0.05])
    empty = model_reserve(np.zeros((3, 2)), [1, 2], curves, ceiling=True)
    assert not figures(empty).any() and 0 <= empty.ceiling < 1e-9
    assert model_reserve(np.eye(2), [1, 2], curves, ceiling=True).ceiling is None


@pytest.mark.parametrize("seed", range(12))
def test_no_model_that_a_search_finds_is_above_the_ceiling(seed):
    """From random starts, the shifts and the coupling answer each other in turn."""
    rng = np.random.default_rng(seed)
    values, times, curves, weights = instance(seed, paths=5, dates=3)
    error, correlation = rng.choice([0.05, 0.3, 1]), rng.choice([0.1, 0.5, 0.95])
    doubts = {"exposure_error": error, "correlation": correlation, "weights": weights}
    held = model_reserve(values, times, curves, ceiling=True, **doubts)
    weights = np.full(5, 0.2) if weights is None else weights
    costs = np.diff(times, prepend=0) / times[-1] / (weights @ values**2)
    defaults = -1.1 * np.diff(curves.at(times).counterparty_survival, prepend=1)
    law, best = np.append(1 - defaults.sum(), defaults), 0
    for _ in range(4):
        shifts = rng.random(values.shape) ** 8
        for _ in range(6):
            shifts *= error / np.sqrt(weights @ shifts**2 @ costs)
            gains = np.pad(0.6 * np.maximum(values + shifts, 0), ((0, 0), (1, 0)))
            joint = chances(gains, law, worst_coupling(gains, weights, law, held.entropy))
            assert weights @ joint == pytest.approx(law, rel=1e-6)
            entropy = weights @ (joint * np.log(np.maximum(joint, 1e-300) / law)).sum(axis=1)
            assert entropy <= held.entropy * (1 + 1e-6)
            best = max(best, weights @ (joint * gains).sum(axis=1))
            shifts = joint[:, 1:] / costs * (values + shifts > 0) + 1e-12
    assert max(best, held.together) <= held.ceiling <= 3 * max(best, held.together)


def test_an_outcome_of_next_to_no_probability_changes_nothing():
    gains, weights = np.random.default_rng(0).standard_normal((9, 3)), np.full(9, 1 / 9)
    with_it = worst_coupling(gains, weights, np.array([0.7, 0.3, 1e-100]), 0.05)
    without = worst_coupling(gains[:, :2], weights, np.array([0.7, 0.3]), 0.05)
    assert with_it.value == pytest.approx(without.value)
    assert worst_coupling(
        gains[:, :2], weights, np.array([1, 1e-100]), 0.05
    ).value == pytest.approx(gains[:, 0].mean())
