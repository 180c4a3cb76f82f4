"""What a subclass overrides is honoured or refused. One that overrides nothing is its parent."""

from dataclasses import dataclass, fields

import cvxpy as cp
import numpy as np
import pytest
from enumeration import MEASURES, random_scenarios

from dro_xva import (
    L1,
    ChangedIndicators,
    ConeProgram,
    ConvexShift,
    CreditScenarios,
    Cube,
    Curves,
    Frozen,
    FundingScenarios,
    Huber,
    InputError,
    Mahalanobis,
    MoveMatrix,
    Power,
    ReadOptions,
    Squared,
    TransportCost,
    TransportLP,
    YearsApart,
    build_scenarios,
    calibrate_radius,
    calibrate_scale,
    robust_sweep,
    robust_xva,
)
from dro_xva.proof import check_against_primal, verify_certificate, write_certificate
from formulations.dual.kernels import credit_counted
from formulations.dual.responses import Responses

TIMES = [0.5, 1.0, 3.0]
STEPS = np.abs(np.arange(4.0)[:, None] - np.arange(4)) ** 1.5
MOVES = [(ChangedIndicators, ()), (YearsApart, (TIMES,)), (MoveMatrix, (STEPS,))]
SHIFTS = [(Squared, ()), (L1, ()), (Power, (3,)), (Huber, (0.4,)), (Mahalanobis, (np.eye(3) + 1,))]


def subclass(parent, **members):
    return type("Mine", (parent,), members)


def sample(measure):
    return random_scenarios(np.random.default_rng(5), measure, 4, 3)


def value(measure, cost, radius=0.3, **options):
    return robust_xva(sample(measure), measure, radius, cost, **options).value


def times_eight(parent, *names):
    def eightfold(name):
        return lambda self, *given: 8 * getattr(parent, name)(self, *given)

    return {name: eightfold(name) for name in names}


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("parent", "given"), MOVES)
def test_an_own_matrix_is_honoured(parent, given, measure):
    mine = TransportCost(0.1, Squared(), subclass(parent, **times_eight(parent, "matrix"))(*given))
    same = TransportCost(0.8, Squared(), parent(*given))
    values = np.random.default_rng(1).standard_normal((4, 3))
    spreads = dict.fromkeys(["counterparty", "firm", "borrowing", "lending"], 0.2)
    curves = Curves.flat(TIMES, **{f"{name}_spread": it for name, it in spreads.items()})
    for scenarios in (sample(measure), build_scenarios(values, TIMES, curves, measure)):
        for options in ({}, {"keep": ["exposure_mean"]}, {"method": "cone"}):
            found, right = (robust_xva(scenarios, measure, 0.1, c, **options) for c in (mine, same))
            assert found.value == pytest.approx(right.value, rel=1e-5, abs=1e-9)


def test_a_long_sweep_honours_it_too():
    scenarios = random_scenarios(np.random.default_rng(0), "cva", 70_000, 6)
    move = subclass(ChangedIndicators, matrix=lambda _, n, funding: 8 - 8 * np.eye(n + 1))()
    found, right = (
        [
            r.value
            for r in robust_sweep(scenarios, "cva", [0.1, 1, 3], TransportCost(0.1, Squared(), m))
        ]
        for m in (move, MoveMatrix(8 - 8 * np.eye(7)))
    )
    assert found == pytest.approx(right, rel=1e-12)


def test_own_positions_are_honoured_or_refused():
    wide = {"survival_positions": lambda self, dates: 8 * np.arange(dates + 1)}
    move = subclass(ChangedIndicators, **wide)()
    assert value("fva", TransportCost(0.1, Squared(), move)) == pytest.approx(
        value("fva", TransportCost(0.8))
    )
    with pytest.raises(InputError, match="survival_positions and matrix"):
        value("fva", TransportCost(0.1, Squared(), subclass(MoveMatrix, **wide)(STEPS)))


@pytest.mark.parametrize("matrix", [np.ones((4, 4)), STEPS[:2, :2], -STEPS, STEPS.tolist()])
def test_a_matrix_that_is_no_cost_is_refused(matrix):
    move = subclass(ChangedIndicators, matrix=lambda *_: matrix)()
    with pytest.raises(InputError, match="matrix of Mine"):
        value("cva", TransportCost(1.0, Squared(), move))


@pytest.mark.parametrize(("parent", "given"), SHIFTS)
@pytest.mark.parametrize("name", ["charge", "cost", "expression"])
@pytest.mark.parametrize("method", ["auto", "cone", "lp"])
def test_half_a_change_of_cost_is_refused(parent, given, name, method):
    if hasattr(parent, name):
        shift = subclass(parent, **times_eight(parent, name))(*given)
        with pytest.raises(InputError, match=f"{name}.* of Mine"):
            value("cva", TransportCost(1.0, shift), method=method)
        with pytest.raises(InputError, match=name):
            calibrate_scale(sample("cva"), "cva", shift=shift)


@pytest.mark.parametrize(
    ("shift", "named"),
    [
        (subclass(Squared, best_shift=lambda self, a: 1 / a)(), "best_shift"),
        (subclass(Squared, response=lambda self, a: (1 / a, a**-2))(), "response"),
        (subclass(L1, slope=2.0)(), "slope"),
        (subclass(Huber, slope=7.0)(), "slope"),
        (
            subclass(Frozen, charge=lambda self, w: w * w, best_shift=lambda _, a: 0.5 / a)(),
            "Frozen",
        ),
        (subclass(ConvexShift, cost=lambda self, w: abs(w).sum(axis=1))(cp.sum_squares), "cost"),
    ],
)
def test_other_contradictions_are_refused(shift, named):
    with pytest.raises(InputError, match=named):
        value("cva", TransportCost(1.0, shift))


@pytest.mark.parametrize("measure", ["bcva", "fba"])
@pytest.mark.parametrize(("parent", "given"), SHIFTS)
def test_a_whole_change_of_cost_is_honoured(parent, given, measure):
    if parent is Mahalanobis:
        members = times_eight(parent, "cost", "expression")
    else:
        members = times_eight(parent, "charge", "expression")
        members["best_shift"] = lambda self, multiplier: parent.best_shift(self, 8 * multiplier)
        members["slope"] = 8 * parent(*given).slope
    mine, plain = TransportCost(8.0, subclass(parent, **members)(*given)), parent(*given)
    for options in ({}, {"method": "cone"}, {"keep": ["default_law"]}):
        right = value(measure, TransportCost(1.0, plain), 0.1, **options)
        assert value(measure, mine, 0.8, **options) == pytest.approx(right, rel=1e-5, abs=1e-6)
    radii = [calibrate_radius(sample(measure), measure, c) for c in (mine, TransportCost(1, plain))]
    assert radii[0].radius == pytest.approx(8 * radii[1].radius)


def test_an_inherited_expression_stops_only_the_cone_program():
    members = times_eight(Squared, "charge") | {"best_shift": lambda self, a: 1 / (16 * a)}
    cost = TransportCost(1.0, subclass(Squared, **members)())
    assert value("fva", cost) == pytest.approx(value("fva", TransportCost(1.0, Squared([8] * 3))))
    with pytest.raises(InputError, match="charge and expression"):
        value("fva", cost, method="cone")


def test_reach_and_whitening_are_honoured():
    right = value("fva", TransportCost(1.0, Squared([4] * 3)))
    far = subclass(Squared, reach=lambda self, dates: np.full(dates, 0.25))()
    white = subclass(Mahalanobis, whitening=2 * np.eye(3))(np.eye(3) + 1)
    for shift in (far, white):
        assert value("fva", TransportCost(1.0, shift)) == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize(("parent", "given"), [*SHIFTS, (Frozen, ())])
def test_an_override_that_changes_nothing_is_not_refused(parent, given):
    right = value("bcva", TransportCost(1.0, parent(*given)))
    for name in {"charge", "best_shift", "cost", "response"} & set(dir(parent)):
        same = {name: lambda self, it, name=name: getattr(parent, name)(self, it)}
        cost = TransportCost(1.0, subclass(parent, **same)(*given))
        assert value("bcva", cost) == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize(("parent", "given"), [*SHIFTS, (Frozen, ()), *MOVES])
def test_a_subclass_that_overrides_nothing_is_certified(parent, given, tmp_path):
    field = "default_move" if hasattr(parent, "matrix") else "shift"
    mine = subclass(parent, desk=lambda self: "rates")(*given)
    cost = subclass(TransportCost)(1.0, **{field: mine})
    result = robust_xva(sample("cva"), "cva", 0.3, cost)
    assert result.value == value("cva", TransportCost(1.0, **{field: parent(*given)}))
    assert getattr(result.problem.cost, field).desk() == "rates"
    write_certificate(tmp_path / "proof.json", result)
    assert verify_certificate(tmp_path / "proof.json")[0].verified


def test_it_keeps_the_fast_path_and_meets_every_check():
    cost = TransportCost(1.0, subclass(Squared)(), subclass(ChangedIndicators)())
    result = robust_xva(sample("cva"), "cva", 0.3, cost, keep=["default_law"])
    assert result.method == "dual" and Responses(result.problem)._kernel is credit_counted
    checks = check_against_primal(sample("cva"), "cva", 0.3, cost)
    assert all(c.passed for c in checks) and "certificate" in {c.formulation for c in checks}


def test_an_own_cost_is_never_certified_as_its_parent(tmp_path):
    move = subclass(ChangedIndicators, **times_eight(ChangedIndicators, "matrix"))()
    result = robust_xva(sample("cva"), "cva", 0.3, TransportCost(1.0, Squared(), move))
    with pytest.raises(InputError, match="built-in"):
        write_certificate(tmp_path / "proof.json", result)


@pytest.mark.parametrize("parent", [CreditScenarios, FundingScenarios])
def test_no_view_of_scenarios_can_be_overridden(parent):
    views = {name for name in dir(parent) if name[0] != "_"} | {"values", "law", "path_weights"}
    for name in views - {"from_paths", "take_paths", "state_names"}:
        with pytest.raises(InputError, match=f"Mine cannot override {name}"):
            subclass(parent, **{name: property(lambda self: 0)})([[1.0]])
    measure = "fva" if parent is FundingScenarios else "cva"
    result = robust_xva(subclass(parent)([[3.0]], [1]), measure, 0.09, TransportCost(1.0))
    assert result.value == pytest.approx(3.3)
    assert type(result.worst_case.to_scenarios()).__name__ == "Mine"


BUILT = [
    *((parent, given) for parent, given in SHIFTS + MOVES if fields(parent)),
    (TransportCost, (1.0,)),
    (ConeProgram, ()),
    (TransportLP, ()),
    (Curves, (TIMES,)),
    (Cube, ("set", np.ones((1, 3)), None, None, np.array(TIMES))),
    (ReadOptions, ()),
]


@pytest.mark.parametrize(("parent", "given"), BUILT)
def test_a_class_attribute_that_would_be_hidden_is_refused(parent, given):
    subclass(parent)(*given)
    for field in fields(parent):
        with pytest.raises(InputError, match=f"Mine sets {field.name}"):
            built = subclass(parent, **{field.name: 123})(*given)
            TransportCost(1.0, **{"default_move" if hasattr(built, "matrix") else "shift": built})


def test_a_new_default_and_a_method_of_curves_are_honoured():
    @dataclass(frozen=True)
    class OnScs(ConeProgram):
        solver: str = "SCS"

    assert robust_xva(sample("cva"), "cva", 0.3, TransportCost(1), method=OnScs()).solver == "SCS"

    class NoRecovery(Curves):
        def at(self, times, **options):
            return super().at(times, **options).with_parts(counterparty_recovery=0.0)

    curves = NoRecovery([1.0], counterparty_survival=[0.9])
    assert robust_xva(build_scenarios([[10.0]], [1.0], curves, "cva"), "cva", 0).value == (
        pytest.approx(1.0)
    )


def test_a_file_names_the_subclass_that_it_cannot_state(tmp_path):
    class Steeper(ChangedIndicators):
        def matrix(self, dates, funding):
            return 2 * super().matrix(dates, funding)

    cost = TransportCost(0.5, default_move=Steeper())
    result = robust_xva(CreditScenarios([[1.0]], [1]), "cva", 0.3, cost)
    with pytest.raises(InputError, match="not Steeper, which has its own matrix"):
        write_certificate(tmp_path / "proof.json", result)
