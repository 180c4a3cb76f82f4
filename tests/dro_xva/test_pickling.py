"""Copies and pickles give the same answers, and are about the size of their data."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pytest

import dro_xva as dx
from dro_xva import proof
from dro_xva.files.errors import CellError
from dro_xva.run.book.runners import OtherReleaseError
from formulations.errors import DroXvaError

TIMES = np.arange(1, 7) / 2
VALUES = np.random.default_rng(0).standard_normal((8, 6)).cumsum(axis=1)
CURVES = dx.Curves.flat(
    TIMES, counterparty_spread=0.03, firm_spread=0.01, borrowing_spread=0.02, lending_spread=0.01
)
CAPPED = dx.Payoff(dx.PiecewiseLinear([0, 2], [0, 0.6, 0]), party="counterparty")
BAND = dx.default_probability_band(TIMES, by=[2], high=[0.12])
COST = dx.TransportCost(2.0)
KINDS = {
    "dual": ("bcva", COST, {}),
    "funding": ("fva", COST, {}),
    "linear": ("cva", dx.TransportCost(2.0, dx.L1()), {}),
    "constrained": ("cva", COST, {"keep": ["default_law", "exposure_mean"]}),
    "general": (CAPPED, COST, {}),
    "total": ("xva", COST, {"keep": ["dependence"]}),
    "band": (CAPPED, COST, {"keep": BAND}),
    "cone": ("cva", COST, {"method": "cone", "keep": ["default_law"]}),
}


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


COPIES = pytest.mark.parametrize("copied", [pickled, copy.deepcopy, copy.copy])


@cache
def solved(kind):
    measure, cost, options = KINDS[kind]
    scenarios = dx.build_scenarios(VALUES, TIMES, CURVES, measure)
    return dx.robust_sweep(scenarios, measure, [0.2, 0.05], cost, **options)[1]


def verdicts(result, folder):
    proof.write_certificate(folder / "proof.json", result)
    return proof.verify_certificate(folder / "proof.json")


@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_of_a_result_gives_its_worst_case_and_its_proof(kind, tmp_path):
    result = solved(kind)
    copies = [pickled(result), copy.deepcopy(result), copy.copy(result)]
    plan = result.near_worst_case()
    copies += [pickled(result), pickled(copies[0])]
    for other in copies:
        assert repr(other) == repr(result) and len(repr(other)) < 150
        assert other.near_worst_case().value == pytest.approx(plan.value, rel=1e-7)
        assert other.worst_case_default_probability == pytest.approx(plan.default_probability)
        assert [it.faults for it in verdicts(other, tmp_path)] == [()]
    assert (pickled(plan).amounts() == plan.amounts()).all()


def test_a_copy_keeps_its_reduction_and_its_program():
    reduced = pickled(solved("constrained").reduced())
    assert len(reduced.worst_case) == len(solved("constrained").reduced().worst_case)
    assert len(reduced.worst_case) < len(solved("constrained").worst_case)
    assert pickled(solved("cone")).program.value == pytest.approx(solved("cone").program.value)


def test_a_copy_whose_arrays_were_changed_gives_no_worst_case():
    values = VALUES.copy()
    result = dx.robust_xva(dx.build_scenarios(values, TIMES, CURVES, "cva"), "cva", 0.1, COST)
    values *= 2
    with pytest.raises(dx.SolverError, match="changed after"):
        _ = pickled(result).worst_case


@COPIES
@pytest.mark.parametrize("measure", ["cva", "xva", CAPPED])
def test_a_copy_of_a_reserve_still_proves_itself(copied, measure, tmp_path):
    held = dx.model_reserve(VALUES, TIMES, CURVES, measure, ceiling=measure == "cva")
    other = copied(held)
    assert dx.to_frame(other).equals(dx.to_frame(held))
    np.testing.assert_array_equal(other.exposure_given_default(), held.exposure_given_default())
    found = verdicts(other, tmp_path)
    assert found == verdicts(held, tmp_path) == copied(found)
    assert all(it.verified and len(repr(it)) < 300 for it in found)


@COPIES
def test_copies_of_the_statement_price_alike(copied):
    cube = dx.Cube("A", VALUES, None, None, TIMES)
    scenarios = dx.build_scenarios(copied(cube), copied(CURVES), copied(CAPPED))
    other = copied(scenarios)
    assert not other.values.flags.writeable
    result = dx.robust_xva(other, copied(CAPPED), 0.05, copied(COST), keep=copied(BAND))
    assert result.value == pytest.approx(solved("band").value, rel=1e-6)
    shifts = (dx.Squared(1 / TIMES), dx.Huber(1.0), dx.Power(3), dx.Mahalanobis(np.eye(6)))
    moves = (dx.YearsApart(TIMES), dx.MoveMatrix(1 - np.eye(7)))
    costs = [dx.TransportCost(2.0, it, move) for it in shifts for move in moves]
    for thing in (cube, CURVES, CAPPED, scenarios, *BAND, *costs):
        assert repr(copied(thing)) == repr(thing) and len(repr(thing)) < 200


@COPIES
def test_errors_keep_their_facts(copied):
    def kinds(base):
        return [base, *(it for each in base.__subclasses__() for it in kinds(each))]

    given = {dx.FileError: ("a.csv", "bad", 3), dx.NotReachedError: ("no", 2.5)}
    given[CellError] = ("bad", 4, "value")
    given[OtherReleaseError] = ("0.1.0", "0.2.0")
    for kind in kinds(DroXvaError):
        error = kind(*next((it for base, it in given.items() if issubclass(kind, base)), ("bad",)))
        other = copied(error)
        assert (type(other), str(other), vars(other)) == (kind, str(error), vars(error))


def test_views_of_one_array_come_back_with_their_own_numbers():
    square = VALUES[:6].copy()
    for owner in (square, np.asfortranarray(square), square.ravel().copy().reshape(6, 6)):
        views = (owner, owner.T, owner[::-1], owner[:, ::-1], owner[1:], owner.reshape(4, 9))
        copies = pickled([dx.CreditScenarios(it) for it in views])
        assert [it.values.tolist() for it in copies] == [it.tolist() for it in views]


def test_a_pickle_holds_the_cube_once():
    values = np.random.default_rng(1).standard_normal((1000, 24))
    cube = dx.Cube("A", values, None, None, np.arange(1, 25) / 8)
    results = [
        result
        for measure in ("cva", "bcva", CAPPED)
        for result in dx.robust_sweep(dx.build_scenarios(cube, CURVES, measure), measure, [1, 2])
    ]
    assert len(results[0].worst_case) > 1000
    assert values.nbytes < len(pickle.dumps(results)) < 1.3 * values.nbytes
    assert (pickled(results[0]).problem.scenarios.values == values).all()
    # A reserve also holds its shifted paths.
    assert len(pickle.dumps(dx.model_reserve(cube, CURVES))) < 2.4 * values.nbytes


def test_results_go_to_a_spawned_process_and_come_back():
    result = solved("dual")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        plan = pool.submit(getattr, result, "worst_case").result()
        theirs = pool.submit(dx.robust_xva, result.problem.scenarios, "bcva", 0.05, COST).result()
    assert plan.value == pytest.approx(result.value)
    assert theirs.worst_case.value == pytest.approx(result.value)
