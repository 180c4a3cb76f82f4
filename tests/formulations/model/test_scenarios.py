import numpy as np
import pytest

from dro_xva import CreditScenarios, FundingScenarios, InputError, TransportCost, robust_xva

X = [[1.0, 2.0], [3.0, -4.0]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"amounts": [[1.0, np.nan]]}, r"amounts\[0, 1\] is NaN"),
        ({"amounts": [[1.0], [-np.inf]]}, r"amounts\[1, 0\] is infinite"),
        ({"amounts": []}, "empty"),
        ({"amounts": [[], []]}, "empty"),
        ({"amounts": [[1.0, 2.0], [3.0]]}, "ragged"),
        ({"amounts": [1.0, 2.0]}, "paths × dates"),
        ({"amounts": [["1", "2"]]}, "real numbers"),
        ({"amounts": [[1j]]}, "real numbers"),
        ({"amounts": [[None]]}, "real numbers"),
        ({"amounts": np.ma.masked_equal(X, 3.0)}, "masked"),
        ({"amounts": X, "counterparty_default": [0, 3]}, r"counterparty_default\[1\] is 3"),
        ({"amounts": X, "firm_default": [-1, 0]}, "out of range"),
        ({"amounts": X, "firm_default": [0.5, 0]}, "whole number"),
        ({"amounts": X, "firm_default": [1]}, r"shape \(2,\)"),
        ({"amounts": X, "weights": [1.5, -0.5]}, "negative"),
        ({"amounts": X, "weights": [0.5, 0.6]}, "sum to 1"),
        ({"amounts": X, "weights": [0.5, np.nan]}, "NaN"),
        ({"amounts": X, "weights": [1.0]}, r"shape \(2,\)"),
    ],
)
def test_bad_scenarios_name_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        CreditScenarios(**arguments)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda credit: robust_xva(credit, "cva", -1.0), "radius must not be negative"),
        (lambda credit: robust_xva(credit, "cva", np.inf), "radius must be finite"),
        (lambda credit: robust_xva(credit, "cva", "70%"), "radius must be a number"),
        (lambda credit: robust_xva(credit, "zva", 1.0), "unknown measure 'zva'"),
        (lambda credit: robust_xva(credit, "fva", 1.0), "needs FundingScenarios"),
        (lambda credit: robust_xva(X, "cva", 1.0), "needs CreditScenarios"),
        (lambda credit: robust_xva(credit, "cva", 1.0, 0.5), "must be a TransportCost"),
        (lambda credit: TransportCost(0.0), "scale must be positive"),
        (lambda credit: TransportCost(np.nan), "scale must be finite"),
    ],
)
def test_bad_arguments_name_the_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(CreditScenarios(X))


def test_an_omitted_party_never_defaults():
    assert CreditScenarios(X, [1, 2]).firm_default.tolist() == [0, 0]
    assert FundingScenarios(X).survival.tolist() == [2, 2]


def test_the_callers_array_is_neither_copied_nor_locked():
    amounts = np.array(X)
    assert np.shares_memory(CreditScenarios(amounts).amounts, amounts)
    assert amounts.flags.writeable


def test_a_law_gives_each_path_one_atom_for_each_state():
    scenarios = FundingScenarios.from_paths(
        X, {"survival": [0, 2]}, law=[0.25, 0.75], positive_factor=2.0, negative_factor=[1, 0.5]
    )
    assert scenarios.amounts.tolist() == [[2, 4], [2, 4], [6, -2], [6, -2]]
    assert scenarios.survival.tolist() == [0, 2, 0, 2]
    assert scenarios.weights.tolist() == [0.125, 0.375, 0.125, 0.375]
