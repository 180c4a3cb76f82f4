"""Functions, payoffs and expectations against hand calculations. No solver runs here."""

import math
import pickle

import numpy as np
import pytest

from dro_xva import (
    CreditScenarios,
    Expectation,
    FundingScenarios,
    InputError,
    InputWarning,
    Mahalanobis,
    Payoff,
    PiecewiseLinear,
    TransportCost,
)
from formulations.model.constraints import kept
from formulations.model.measures import measure_named
from formulations.model.problem import Problem

U, ONE = PiecewiseLinear.identity(), PiecewiseLinear.constant(1)
PLUS, MINUS = PiecewiseLinear.positive_part(), PiecewiseLinear.negative_part()
AMOUNTS = [-3.0, -1.0, 0.0, 0.5, 2.0, 7.0]


@pytest.mark.parametrize(
    ("function", "values"),
    [
        (PiecewiseLinear([0, 2], [0, 0.6, 0]), [0, 0, 0, 0.3, 1.2, 1.2]),
        (PiecewiseLinear([-2, -0.5], [1, -2, 3], at_zero=1), [1.5, 0.5, 1, 2.5, 7, 22]),
        (PiecewiseLinear([1, 1], [1, 99, 2]), [-3, -1, 0, 0.5, 3, 13]),
        (PiecewiseLinear.excess_over(1), [0, 0, 0, 0, 1, 6]),
        (PiecewiseLinear.excess_over(-2), [0, 1, 2, 2.5, 4, 9]),
        (PLUS.capped_at(1), [0, 0, 0, 0.5, 1, 1]),
        (PLUS.capped_at(-1), [-1] * 6),
        (U.floored_at(-2).capped_at(3), [-2, -1, 0, 0.5, 2, 3]),
        ((PLUS - MINUS).capped_at(2), [2, 1, 0, 0.5, 2, 2]),
        (ONE.floored_at(4), [4] * 6),
        (1 - 2 * PLUS + MINUS / 4, [0.25, 0.75, 1, 0, -3, -13]),
        (sum([PLUS, MINUS]), AMOUNTS),
    ],
)
def test_a_functions_values(function, values):
    assert function(AMOUNTS) == pytest.approx(values)
    assert function(AMOUNTS[0]) == pytest.approx(values[0])


def test_each_date_may_have_its_own_function():
    function = np.array([1, 10]) * PiecewiseLinear.excess_over([1, -1]).capped_at([5, 2]) + [0, 7]
    assert function([[0, 0], [3, -4], [9, 9]]).tolist() == [[0, 17], [2, 7], [5, 27]]


def test_sums_caps_and_floors_of_random_functions_agree_with_numpy():
    rng = np.random.default_rng(0)
    for size in 10.0 ** rng.integers(-4, 10, 150):
        # Whole numbers, so that knots coincide and pieces lie flat on the cap.
        f, g = (
            PiecewiseLinear(
                size * np.sort(rng.integers(-3, 4, (rows, count))),
                rng.integers(-2, 3, (rows, count + 1)),
                size * rng.integers(-2, 3, rows),
            )
            for rows, count in zip(rng.choice([1, 3], 2), rng.integers(0, 4, 2), strict=True)
        )
        level, u = size * rng.integers(-3, 4, 3), size * rng.uniform(-20, 20, (40, 3))
        for found, wanted in (
            (f - g, f(u) - g(u)),
            (f.capped_at(level), np.minimum(f(u), level)),
            (f.floored_at(level), np.maximum(f(u), level)),
        ):
            np.testing.assert_allclose(found(u), wanted, rtol=0, atol=1e-12 * size)


def test_a_function_keeps_its_own_copy():
    slopes = np.array([0.0, 1.0])
    function = PiecewiseLinear([0], slopes)
    slopes[1] = 5
    assert function(1.0) == 1 and not function.slopes.flags.writeable


EVERY_PART = {
    "on_counterparty_default": 1000 * U,
    "on_firm_default": 100 * U,
    "while_alive": 10 * U,
    "always": U,
}


@pytest.mark.parametrize(
    ("state", "at_end", "at_start"),
    [((0, 0), 77, 77), ((2, 0), 2017, 2037), ((3, 1), 107, 117), ((2, 2), 17, 37)],
)
def test_which_parts_pay(state, at_end, at_start):
    for survival_at, paid in (("end", at_end), ("start", at_start)):
        payoff = Payoff(**EVERY_PART, survival_at=survival_at)
        assert payoff.payoff(np.array([[1.0, 2, 4]]), np.array([state])).tolist() == [paid]


def test_payoffs_add_and_scale():
    payoff = sum([Payoff(PLUS), np.array([1, 3]) * Payoff(ONE, always=U)]) / 2 - Payoff(None, ONE)
    amounts, states = np.array([[2.0, 4]] * 3), np.array([[2, 0], [0, 1], [0, 0]])
    for each in (payoff, pickle.loads(pickle.dumps(payoff))):
        assert each.payoff(amounts, states).tolist() == [10.5, 6, 7]


def test_a_tie_is_an_outcome_of_its_own_only_if_it_pays_differently():
    states = np.array([[0, 0], [1, 1], [1, 0], [1, 2]])
    assert Payoff(PLUS, MINUS).outcome(states, 2).tolist() == [0, 0, 1, 1]
    never, tie, first, later = Payoff(PLUS, MINUS, U).outcome(states, 2)
    assert len({never, tie, first}) == 3 and first == later


BOOK = CreditScenarios([[1.0, -2], [3, 4]], [2, 2], [0, 1], weights=[0.25, 0.75])


def problem(measure, *keep, book=BOOK, cost=None):
    return Problem(book, measure_named(measure), cost or TransportCost(1.0), keep)


@pytest.mark.parametrize(
    ("measure", "payoff", "expected"),
    [
        ("cva", Payoff(ONE), 1),
        ("bcva", Payoff(ONE), 0.25),
        ("cva", Payoff(always=U), 5.5),
        ("bcva", Payoff(always=U), 5),
        ("dva", Payoff(while_alive=U), -0.5),
    ],
)
def test_an_expectation_has_the_problems_amounts_and_parties(measure, payoff, expected):
    (band,) = problem(measure, Expectation(payoff, expected, expected)).bands.values()
    assert band.reference == pytest.approx(expected)


def test_the_reference_may_break_a_limit_by_rounding_only():
    (band,) = problem("bcva", Expectation(Payoff(ONE), high=0.25 - 1e-12)).bands.values()
    assert band.high == 0.25
    with pytest.raises(InputError, match=r"reference itself breaks PD: its expectation is 0\.25"):
        problem("bcva", Expectation(Payoff(ONE), high=0.2499, name="PD"))


def test_keep_is_flattened_ordered_and_named():
    limit, named = Expectation(Payoff(ONE), high=1), Expectation(Payoff(ONE), 0, None, "mine")
    found = kept([[limit, ("exposure_variance", [named])], "default_law", iter([limit])])
    assert [each.name for each in found] == [
        *("default_law", "exposure_mean", "exposure_variance"),
        *("expectation 1", "mine", "expectation 3"),
    ]
    assert kept(found) == found and limit.name == "" and named.high == math.inf
    assert kept("dependence") == ("dependence",) and kept(None) == ()
    with pytest.warns(InputWarning, match="values are ignored"):
        assert kept({"default_law": 0.3}) == ("default_law",)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PiecewiseLinear([0, 1], [1, 2]), "2 knots need 3 slopes"),
        (lambda: PiecewiseLinear([1, 0], [1, 2, 3]), "rising order"),
        (lambda: PiecewiseLinear([0], [1, math.nan]), "slopes"),
        (lambda: PiecewiseLinear([math.inf], [1, 2]), "knots"),
        (lambda: PiecewiseLinear([[0], [1, 2]], [1, 2]), "knots"),
        (lambda: PiecewiseLinear([[0], [1]], [1, 2], [1, 2, 3]), "2 and 3 dates"),
        (lambda: (U * [1, 2])([1, 2, 3]), "for 2 dates, but there are 3"),
        (lambda: (U * [1, 2])(1.0), "for 2 dates"),
        (lambda: U / [1, 0], "divided by 0"),
        (lambda: U.capped_at("high"), "cap"),
        (lambda: Payoff(), "at least one"),
        (lambda: Payoff(lambda u: u), "must be a PiecewiseLinear"),
        (lambda: Payoff(U, party="bank"), "party must be"),
        (lambda: Payoff(U, party="firm"), "never paid"),
        (lambda: Payoff(U, name="CVA"), "built-in"),
        (lambda: Payoff(U, survival_at="middle"), "survival_at"),
        (lambda: Payoff(U) + Payoff(U, party="counterparty"), "do not add"),
        (lambda: Payoff(None, None, U) + Payoff(None, None, U, survival_at="start"), "survival_at"),
        (lambda: problem(Payoff(U * [1, 2, 3])), "for 3 dates, but there are 2"),
        (lambda: problem(Payoff(U), book=FundingScenarios([[1.0]])), "needs CreditScenarios"),
        (lambda: problem(Payoff(U), cost=TransportCost(1, Mahalanobis(np.eye(2)))), "couple"),
        (lambda: problem("xva"), "build_scenarios"),
        (lambda: problem("cva", "dependence"), "integrated defaults"),
        (lambda: Expectation(U, 0, 1), "needs a Payoff"),
        (lambda: Expectation(Payoff(U)), "a low or a high"),
        (lambda: Expectation(Payoff(U), 2, 1), "not be above"),
        (lambda: Expectation(Payoff(U), math.nan), "must be a number"),
        (lambda: Expectation(Payoff(U), math.inf), "must be a number"),
        (lambda: kept([Payoff(U)]), "cannot keep"),
        (lambda: kept([Expectation(Payoff(U), 0, name="a")] * 2), "is taken"),
        (lambda: kept([Expectation(Payoff(U), 0, name="default_law")]), "is taken"),
        (
            lambda: problem("fva", Expectation(Payoff(ONE), 0), book=FundingScenarios([[1.0]])),
            "do not say who defaults",
        ),
        (lambda: problem("bcva", Expectation(Payoff(ONE, party="counterparty"), 0)), "parties"),
        (lambda: problem("dva", Expectation(Payoff(ONE, party="counterparty"), 0)), "parties"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_an_endless_limit_leaves_its_date_alone():
    amounts = np.outer(AMOUNTS, np.ones(3))
    function = PiecewiseLinear([-2, 1], [-1, 2, -0.5], at_zero=1)
    caps, floors = [0.5, math.inf, 2], [-math.inf, 0, 2]
    assert function.capped_at(caps)(amounts) == pytest.approx(np.minimum(function(amounts), caps))
    assert function.floored_at(floors)(amounts) == pytest.approx(
        np.maximum(function(amounts), floors)
    )
    assert U.capped_at(math.inf).floored_at(-math.inf)(AMOUNTS).tolist() == AMOUNTS


def test_a_mask_picks_the_dates_that_pay():
    mask = np.array([True, False, True])
    for function in (U * mask, mask * U, U * mask.tolist(), (Payoff(always=U) * mask).always):
        assert function([2, 3, 4]).tolist() == [2, 0, 4]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: U * PLUS, "product of two functions"),
        (lambda: U / PLUS, "divisor must be a number, or one for each date, not a function"),
        (lambda: U.capped_at(PLUS), r"write g \+ \(f - g\).capped_at\(0\)"),
        (lambda: U.floored_at(PLUS), r"write g \+ \(f - g\).floored_at\(0\)"),
        (lambda: U.capped_at([1, -math.inf]), "for no cap, give inf"),
        (lambda: U.floored_at(math.inf), "for no floor, give -inf"),
        (lambda: U.capped_at([math.inf, math.nan]), r"cap\[1\] is NaN"),
        (lambda: measure_named(PLUS), "wrap it in a Payoff"),
    ],
)
def test_a_misused_function_says_what_to_write(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_the_warning_of_a_dict_points_at_the_caller():
    with pytest.warns(InputWarning, match="keep is a dict") as caught:
        Problem(CreditScenarios([[1.0]]), Payoff(U), TransportCost(1), [{"default_law": 1}])
    assert [each.filename for each in caught] == [__file__]


def test_a_number_cannot_be_added_to_a_payoff():
    with pytest.raises(TypeError, match="unsupported operand"):
        Payoff(on_counterparty_default=PiecewiseLinear([0.0], [0.0, 1.0])) + 1.5
