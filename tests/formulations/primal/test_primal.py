import json

import cvxpy
import numpy as np
import pytest
from enumeration import MEASURES, Case, make_scenarios, psi, random_scenarios, states_of, used_part
from places import DATA

from dro_xva import (
    ConeProgram,
    CreditScenarios,
    FundingScenarios,
    InputError,
    SolverError,
    TransportCost,
    TransportLP,
    robust_xva,
)
from formulations import methods
from formulations.methods import CONIC_SOLVERS, LP_SOLVERS, TOLERANCES, is_installed
from formulations.primal import inner, solve

KNOWN = json.loads((DATA / "small.json").read_text())
CONIC = [solver for solver in CONIC_SOLVERS if is_installed(solver)]
BOOK = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], [0, 1])


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize("unit", [1, 1e-4, 1e9])
def test_the_cone_program_gives_the_known_answers_in_any_unit(solver, unit):
    for known in KNOWN:
        states = known.get("survival", known.get("counterparty_default")), known.get("firm_default")
        amounts = np.array(known["amounts"]) * unit
        scenarios = make_scenarios(known["measure"], amounts, *states, known.get("weights"))
        setting = known["radius"] * unit**2, TransportCost(known["scale"] * unit**2)
        result = robust_xva(scenarios, known["measure"], *setting, method=ConeProgram(solver))
        assert result.value / unit == pytest.approx(known["value"], abs=TOLERANCES[solver])


@pytest.mark.parametrize("measure", MEASURES)
def test_a_primal_result_is_like_a_dual_one(measure):
    case = Case(measure, random_scenarios(np.random.default_rng(3), measure, 4, 3), 0.4, 0.3)
    result = robust_xva(case.scenarios, measure, case.radius, case.cost, method="primal")
    plan = result.worst_case
    assert (result.method, result.solver) == ("cone", "CLARABEL")
    assert isinstance(result.program, cvxpy.Problem)
    assert result.baseline == pytest.approx(case.expectation())
    assert case.sign * case.dual_at(result.multiplier or 1e-99) == pytest.approx(
        result.value, abs=1e-6
    )
    assert len(plan) <= 5
    assert case.plan_cost(plan) <= case.radius * (1 + 1e-9)
    assert case.expectation(plan.to_scenarios()) == pytest.approx(case.value(), abs=1e-6)


@pytest.mark.parametrize("measure", MEASURES)
def test_the_lp_rises_to_the_value_as_its_grid_is_refined(measure):
    case = Case(measure, random_scenarios(np.random.default_rng(4), measure, 3, 2), 0.4, 0.3)
    values = [
        robust_xva(case.scenarios, measure, 0.3, case.cost, method=TransportLP(grid=count)).value
        for count in (3, 9, 33)
    ]
    gaps = case.sign * (case.value() - np.array(values))
    assert (gaps >= -1e-9).all() and (np.diff(gaps) <= 1e-9).all()
    assert gaps[-1] < 0.01


@pytest.mark.parametrize("solver", [solver for solver in LP_SOLVERS if is_installed(solver)])
def test_the_lp_on_a_users_points(solver):
    # The only other point is 1 higher and costs 1, so a quarter of the mass goes there.
    method = TransportLP(solver, points=[[4.0]])
    result = robust_xva(FundingScenarios([[3.0]]), "fva", 0.25, TransportCost(9), method=method)
    assert result.value == pytest.approx(3.25, abs=TOLERANCES[solver])
    assert result.upper_bound == np.inf
    assert sorted(result.worst_case.weights) == pytest.approx([0.25, 0.75], abs=1e-4)


@pytest.mark.parametrize("solver", CONIC)
@pytest.mark.parametrize("measure", MEASURES)
def test_the_inner_qp_is_the_closed_form(measure, solver):
    scenarios = random_scenarios(np.random.default_rng(5), measure, 5, 3)
    problem = robust_xva(scenarios, measure, 0, TransportCost(0.3)).problem
    atoms = zip(used_part(measure, scenarios.amounts), states_of(measure, scenarios), strict=True)
    expected = [psi(measure, amounts, state, 0.3, 0.7) for amounts, state in atoms]
    assert inner.psi(problem, 0.7, solver) == pytest.approx(expected, abs=TOLERANCES[solver])


def test_the_qps_for_given_states():
    problem = robust_xva(BOOK, "cva", 0, TransportCost(0.5)).problem
    atoms, states = np.array([0, 1]), np.array([[2], [2]])
    # x + 1/(4α), less α·S for a default added and 2·α·S for one moved.
    gains = inner.best_gains(problem, atoms, states, 2.0, "CLARABEL")
    assert gains == pytest.approx([2 + 0.125 - 1, 3 + 0.125 - 2], abs=1e-7)
    # Those moves cost 0.75, which leaves 0.25 for a shift of 0.5 on both atoms.
    best = inner.best_shifts(problem, 1.0, atoms, np.array([0.5, 0.5]), states, "CLARABEL")
    assert best == pytest.approx(3.0, abs=1e-7)


@pytest.mark.parametrize("solver", CONIC)
def test_a_solver_out_of_iterations_gives_no_answer(solver, monkeypatch):
    limit = "max_iter" if solver == "CLARABEL" else "max_iters"
    monkeypatch.setitem(solve.SETTINGS, solver, [{limit: 3}])
    with pytest.raises(SolverError, match=solver):
        robust_xva(BOOK, "cva", 0.3, TransportCost(0.5), method=ConeProgram(solver))


def test_a_solver_that_calls_a_rough_answer_optimal_is_not_believed(monkeypatch):
    monkeypatch.setitem(solve.SETTINGS, "SCS", [{"eps_abs": 0.1, "eps_rel": 0.1}])
    with pytest.raises(SolverError, match="residuals"):
        robust_xva(BOOK, "cva", 0.3, TransportCost(0.5), method=ConeProgram("SCS"))


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (lambda: TransportLP(grid=10), "the support has 31,000,000,"),
        (lambda: ConeProgram(max_variables=100), "above the limit of 100"),
        (lambda: ConeProgram("HIGHS"), "cannot run on"),
        (lambda: TransportLP(points=-np.ones((1, 30))), "sign"),
        (lambda: "simplex", "unknown method"),
    ],
)
def test_a_program_that_cannot_be_built_is_refused(method, cause):
    scenarios = CreditScenarios(np.ones((4, 30)))
    with pytest.raises(InputError, match=cause):
        robust_xva(scenarios, "cva", 0.3, TransportCost(0.5), method=method())


def test_all_else_works_without_ecos(monkeypatch, cli):
    monkeypatch.setitem(methods._PACKAGES, "ECOS", "absent_package")
    with pytest.raises(InputError, match="not installed"):
        ConeProgram("ECOS")
    output = cli("validate --measure dva --count 1")
    assert "ECOS" in output.err and "ECOS" not in output.out
