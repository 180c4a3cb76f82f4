"""`verify` says what each claim is about, and holds it against the inputs."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
from places import DATA

from dro_xva import (
    CreditScenarios,
    InputError,
    MoveMatrix,
    Power,
    TransportCost,
    build_scenarios,
    read_cubes,
    read_curves,
    robust_xva,
)
from dro_xva.proof import verify_certificate, write_certificate

# The cube that `claims-inputs-v1.json` was priced from, by release 0.1.0.
CUBE, CURVES = DATA / "claims-cube.csv", DATA / "claims-curves.csv"
INPUTS = ("--cube", CUBE, "--curves", CURVES)


@pytest.fixture
def certify(cli, tmp_path):
    def certify(options, edit=lambda claim, problem: None):
        path = tmp_path / "proof.json"
        flags = f"--netting-set A --unit 10 --scale 2 {options} --certificate"
        cli("price", CUBE, "--curves", CURVES, flags, path)
        document = json.loads(path.read_text())
        edit(document["claims"][0], document["problems"][0])
        path.write_text(json.dumps(document))
        return path

    return certify


def scale(container, key, factor):
    container[key] = (np.array(container[key]) * factor).tolist()


def test_each_problem_is_told_once_and_rows_point_to_it(cli, tmp_path):
    scenarios = CreditScenarios([[1.0, 2], [0, 3], [2, 1], [1, 1]], [0, 1, 0, 0])
    moves = MoveMatrix([[0, 1, math.inf], [2, 0, 3], [1, 1, 0]])
    results = [
        robust_xva(scenarios, "cva", 0.1, TransportCost(0.5)),
        robust_xva(scenarios, "cva", 0.1, TransportCost(0.5), keep=["default_law"]),
        robust_xva(scenarios, "cva", 0.2, TransportCost(0.5)),
        robust_xva(scenarios, "cva", 0.1, TransportCost(7, Power(3), moves)),
    ]
    write_certificate(path := tmp_path / "c.json", results, unit=1000, netting_set="N\nok")
    lines = [" ".join(line.split()) for line in cli("verify", path).out.splitlines()]
    assert lines[:8] == [
        r"Problem 1: cva of N\nok",
        "shape 4 paths x 2 dates, one default state on each path",
        "unit 1,000 of currency",
        "cost squared for shifts, indicators for default moves",
        "scale 0.5",
        "constraints none",
        "default probability 25%",
        "inputs not checked",
    ]
    assert lines.count("constraints keeps default_law") == 1
    assert "cost power (exponent 3) for shifts, matrix (costs from 0 to 3, 1 forb" in lines[21]
    assert [line[0] for line in lines if line.endswith(" ok")] == ["1", "2", "1", "3"]
    assert "inputs were not checked" in lines[-2]

    document = json.loads(cli("verify --json", path).out)
    assert (document["verified"], document["exact"], document["inputs_checked"]) == (1, 0, 0)
    released = "netting_set measure radius value lower upper gap tolerance faults verified"
    assert set(released.split()) < set(document["results"][1])
    assert document["results"][1]["problem"] == {
        "number": 2,
        "paths": 4,
        "dates": 2,
        "atoms": 4,
        "defaults": "sampled",
        "unit": 1000,
        "shift": {"kind": "squared"},
        "default_move": {"kind": "indicators"},
        "scale": 0.5,
        "keep": ["default_law"],
        "default_probability": 0.25,
        "payoff": None,
        "own_payoff": False,
        "expectations": [],
        "inputs_checked": False,
        "difference": None,
    }


def test_a_certificate_of_release_0_1_matches_its_inputs_with_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "dro_xva", "verify", *INPUTS[:4]]
    command += [DATA / "claims-inputs-v1.json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Every claim is about" in done.stdout and "Verified: 6 of 6" in done.stdout
    assert "No claim covers these netting sets of the inputs: B." in done.stdout
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "polars" in loaded
    assert not loaded & {"cvxpy", "clarabel", "scs", "ecos", "highspy", "numba"}


def halve_the_unit(claim, problem):
    for key in ("unit", "value", "baseline"):
        scale(claim, key, 0.5)


def swap_paths(claim, problem):
    problem["values"].reverse()


def halve_the_rare_default(claim, problem):
    assert 0 < problem["law"][0][1] < 1e-10
    problem["law"][0][1] /= 2


def lose_the_factor(claim, problem):
    claim.update(unit=5e-324)
    scale(problem, "positive_factor", 0)


@pytest.mark.parametrize(
    ("measure", "edit", "difference"),
    [
        ("cva", halve_the_unit, "loss given default on date 1 (1 years) is 0.3 in the cert"),
        ("dva", halve_the_unit, "the firm's loss given default"),
        ("fba", halve_the_unit, "the accrued lending spread"),
        ("cva", lose_the_factor, "is 0 in the certificate, but 0.6"),
        ("cva", swap_paths, "the value of path 1 on date 1"),
        ("cva", lambda _, it: scale(it, "values", 1 + 1e-12), "the value of path 1"),
        ("cva", lambda _, it: it.update(path_weights=[0.25, 0.25, 0.3, 0.2]), "weight of path 3"),
        ("cva", halve_the_rare_default, "the probability of counterparty default on date 1 is"),
        ("cva", lambda _, it: it["counterparty_default"].reverse(), "probability of counterparty"),
        ("bcva", lambda _, it: it.update(firm_default=[0, 3, 0, 0, 1, 2, 3]), "probability of"),
        ("fva", lambda _, it: scale(it, "positive_factor", 1 + 1e-11), "borrowing spread"),
        ("cva", lambda claim, _: claim.update(netting_set="B"), "the value of path 1"),
        ("cva", lambda claim, _: claim.update(netting_set="C"), "no netting set 'C'"),
        ("cva", lambda claim, _: claim.update(netting_set=""), "no netting set ''"),
        (
            "cva --default-move years",
            lambda _, it: scale(it["default_move"], "times", 2),
            "the time of date 1",
        ),
    ],
)
def test_an_edited_problem_is_not_that_of_the_inputs(measure, edit, difference, certify, cli):
    options = f"--radius 0 --measure {measure}"
    cli("verify", certify(options), *INPUTS)
    assert difference in cli("verify", certify(options, edit), *INPUTS, code=1).out


def test_a_halved_unit_is_a_true_claim_about_other_inputs(certify, cli):
    path = certify("--measure cva --radius 0.5", halve_the_unit)
    assert "5 of currency" in cli("verify", path).out
    assert "OTHER INPUTS" in cli("verify", path, *INPUTS, code=1).out
    document = json.loads(cli("verify --json", path, *INPUTS, code=1).out)
    (result,) = document["results"]
    assert document["inputs_checked"] and document["unclaimed_netting_sets"] == ["B"]
    assert result["faults"] == [result["problem"]["difference"]] and not result["verified"]


def test_a_spread_of_0_cannot_hide_a_flipped_bound(certify, cli):
    def flip(claim, problem):
        claim.update(unit=0.25)
        problem["positive_factor"][0] = -5e-324

    path = certify("--measure fca --radius 0 --borrowing-spread 0", flip)
    assert "DIFFER" in cli("verify", path, *INPUTS, "--borrowing-spread 0", code=1).out


@pytest.mark.parametrize(
    ("measure", "both", "flag"),
    [
        ("fva", "", "--survival-at start"),
        ("fva", "--defaults sampled --firm-spread 0.5", "--survival-at start"),
        ("cva", "", "--defaults sampled"),
        ("dva", "--defaults sampled --firm-spread 0.3", "--seed 4"),
        ("cva", "", "--counterparty-recovery 0.25"),
        ("fca", "", "--borrowing-spread 0.02"),
    ],
)
def test_a_flag_of_price_that_is_left_out_is_named(measure, both, flag, certify, cli):
    path = certify(f"--measure {measure} --radius 0.5 {both} {flag}")
    cli("verify", path, *INPUTS, both, flag)
    assert flag.split()[0] in cli("verify", path, *INPUTS, both, code=1).out


def test_only_what_a_claim_uses_is_needed(certify, cli, tmp_path):
    path = certify("--measure cva --radius 0.5 --firm-recovery 0.1")
    rows = CURVES.read_text().splitlines()
    (own := tmp_path / "own.csv").write_text("\n".join(r for r in rows if r[0] != "B"))
    cli("verify", path, "--cube", CUBE, "--curves", own)
    assert "no netting set 'A'" in cli("verify", path, *INPUTS, "--netting-set B", code=1).out
    assert "cva needs" in cli("verify", path, "--cube", CUBE, "--firm-spread 0.01", code=1).out


@pytest.mark.parametrize("flag", ["--curves c.csv", "--seed 1", "--firm-spread 0.01"])
def test_inputs_without_a_cube_are_refused(flag, cli):
    assert "--cube" in cli("verify", DATA / "certificate-v1.json", flag, code=2).err


def test_the_certificates_of_a_book_match_its_inputs(cli, tmp_path):
    sampled = "--defaults sampled --seed 2 --firm-spread 0.3"
    outputs = ("--workers 1 --out", tmp_path / "out", "--certificate", tmp_path / "proofs")
    cli("book", CUBE, "--curves", CURVES, "--measure bcva --radius 0", sampled, *outputs)
    paths = (tmp_path / "proofs").glob("*.json")
    told = [json.loads(cli("verify --json", path, *INPUTS, sampled).out) for path in paths]
    assert sorted(each["unclaimed_netting_sets"] for each in told) == [["A"], ["B"]]


def test_inputs_from_python(tmp_path):
    cubes, curves = read_cubes(CUBE), read_curves(CURVES)
    scenarios = build_scenarios(cubes["A"].values, cubes["A"].times, curves["A"], "fva", unit=10)
    result, path = robust_xva(scenarios, "fva", 0.1, TransportCost(1)), tmp_path / "c.json"
    for unit, name, matches in [(10, "A", True), (5, "A", False), (10, "B", False)]:
        write_certificate(path, result, unit=unit)
        (verdict,) = verify_certificate(path, cubes={name: cubes[name]}, curves=curves)
        assert verdict.verified == matches and verdict.problem["inputs_checked"]
    with pytest.raises(InputError, match="both cubes and curves"):
        verify_certificate(path, cubes=cubes)
    with pytest.raises(InputError, match="must map netting sets"):
        verify_certificate(path, cubes=cubes, curves=curves["A"])
