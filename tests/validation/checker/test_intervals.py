"""The checker's arithmetic against fractions, from underflow to overflow."""

import operator
from fractions import Fraction

import numpy as np
import pytest

from validation.checker.arithmetic import Interval
from validation.checker.costs import Powers

exactly = np.frompyfunc(Fraction, 1, 1)


def awkward(seed, shape, exponents=(-1074, 1024)):
    rng = np.random.default_rng(seed)
    numbers = np.ldexp(rng.uniform(-1, 1, shape), rng.integers(*exponents, shape))
    special = rng.choice([0, 1, -1, 5e-324, 0.1, 1 + 2**-52], shape)
    return np.where(rng.random(shape) < 0.2, special, numbers)


def assert_holds(interval, truth):
    assert not (interval.low.astype(object) > truth).any()
    assert not (interval.high.astype(object) < truth).any()
    assert np.isfinite(interval.high - interval.low).mean() > 0.3


@pytest.mark.parametrize("exponents", [(-1074, 1024), (-3, 3), (-1074, -1000), (-560, -500)])
@pytest.mark.parametrize("first", [operator.add, operator.sub, operator.mul, operator.truediv])
@pytest.mark.parametrize("second", [operator.sub, operator.mul])
def test_two_operations_hold_the_true_result(first, second, exponents):
    a, b, c = (awkward(seed, 500, exponents) for seed in range(3))
    b[b == 0] = 3
    with np.errstate(all="ignore"):
        found = second(first(Interval.of(a), b), c)
        assert_holds(found, second(first(exactly(a), exactly(b)), exactly(c)))


def test_sums_hold_the_true_result_though_they_cancel():
    terms = awkward(0, (6, 400), (-30, 60))
    terms[:, 200:] = -terms[:, :200] * (1 + 2**-52)
    labels, interval = np.arange(400) % 5, Interval.of(terms)
    assert_holds(interval.sum(1), exactly(terms).sum(axis=1))
    assert_holds(interval.sum_before(), exactly(terms).cumsum(axis=1) - exactly(terms))
    assert_holds(interval[0].sum_by(labels, 5), exactly(terms[0]).reshape(-1, 5).sum(axis=0))


def test_a_power_holds_the_true_result():
    bases = abs(awkward(0, 500, (-400, 300)))
    with np.errstate(all="ignore"):
        assert_holds(Interval.of(bases) ** 3, exactly(bases) ** 3)


def test_a_divisor_that_may_be_0_leaves_the_result_open():
    quotient = Interval.of(1.0) / Interval(-1e-9, 1.0, False)
    assert (quotient.low, quotient.high) == (-np.inf, np.inf)


def test_a_cube_beside_a_kept_variance_has_the_gain_of_its_quadratic_formula():
    """The best w ≥ 0 of |pull|·w − bend·w² − price·w³ has |pull| = 2·bend·w + 3·price·w²."""
    rng = np.random.default_rng(0)
    pull, (bend, price) = rng.uniform(-3, 3, 50), 10 ** rng.uniform(-2, 2, (2, 50))
    shift = abs(pull) / (bend + np.sqrt(bend**2 + 3 * price * abs(pull)))
    gain = abs(pull) * shift - bend * shift**2 - price * shift**3
    given = map(Interval.of, (pull, bend, price, -np.inf, np.inf))
    best = Powers(Interval.of(3.0)).best(*given)
    assert best.low == pytest.approx(gain, rel=1e-10) and best.high == pytest.approx(
        gain, rel=1e-10
    )
