import json

import cvxpy
import numpy as np
import pytest
from enumeration import MEASURES, random_scenarios
from places import DATA

from dro_xva import (
    ConvexShift,
    CreditScenarios,
    FileError,
    InputError,
    TransportCost,
    robust_sweep,
    robust_xva,
)
from dro_xva.proof import verify_certificate, write_certificate
from validation import checker


@pytest.fixture
def edited(tmp_path):
    """A certificate of one `bcva` claim, after an edit."""

    def edited(edit=lambda claim, document: None):
        scenarios = CreditScenarios([[1.0, -2.0], [0.5, 3.0], [-1.0, -0.2]], [1, 0, 0], [0, 0, 2])
        path = tmp_path / "certificate.json"
        write_certificate(path, robust_xva(scenarios, "bcva", 0.3, TransportCost(0.8)), unit=100)
        document = json.loads(path.read_text())
        edit(document["claims"][0], document)
        path.write_text(json.dumps(document))
        return path

    return edited


def scaled(container, key, factor):
    container[key] = (np.array(container[key]) * factor).tolist()


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("measure", MEASURES)
def test_true_claims_verify(measure, exact, tmp_path):
    scenarios = random_scenarios(np.random.default_rng(0), measure, 12, 4)
    results = robust_sweep(scenarios, measure, [0, 0.01, 0.5, 40], TransportCost(0.3))
    write_certificate(tmp_path / "c.json", results)
    verdicts = verify_certificate(tmp_path / "c.json", exact=exact)
    assert [verdict.faults for verdict in verdicts] == [()] * 4
    assert max(verdict.gap for verdict in verdicts) < 1e-11


@pytest.mark.parametrize("flags", ["", "--exact"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda claim, _: scaled(claim, "value", 1.001),
        lambda claim, _: scaled(claim, "value", 1 - 1e-8),
        lambda claim, _: scaled(claim, "baseline", 1.001),
        lambda claim, _: scaled(claim, "radius", 1.001),
        lambda claim, _: scaled(claim, "radius", 0.999),
        lambda claim, _: scaled(claim, "radius", 0),
        lambda claim, _: scaled(claim, "multiplier", 1.01),
        lambda claim, _: scaled(claim, "multiplier", 0),
        lambda claim, _: scaled(claim, "multiplier", -1),
        lambda claim, _: claim.update(multiplier=None),
        lambda claim, _: claim.update(plan=None),
        lambda claim, _: scaled(claim["plan"], "weights", 1.001),
        lambda claim, _: scaled(claim["plan"], "weights", -1),
        lambda claim, _: scaled(claim["plan"], "states", 0),
        lambda claim, _: scaled(claim["plan"], "source", 0),
        lambda claim, _: scaled(claim["plan"]["shifts"], "levels", 1.001),
        lambda claim, _: scaled(claim["plan"]["shifts"], "levels", 0.999),
        lambda claim, _: scaled(claim["plan"]["shifts"], "levels", 1e300),
        lambda _, document: scaled(document["problems"][0], "values", 1.001),
        lambda _, document: scaled(document["problems"][0], "scale", 0.9),
        lambda claim, _: claim.update(value=claim["value"] * 1.001, tolerance=1),
    ],
)
def test_a_false_claim_exits_1(edit, flags, edited, cli):
    assert "NOT VERIFIED" in cli("verify", edited(edit), flags, code=1).out


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda claim, _: claim.pop("value"), r"claims\[0\].value is missing"),
        (lambda claim, _: claim.update(value="1"), "must be a number"),
        (lambda claim, _: claim.update(value=float("nan")), "must be finite"),
        (lambda claim, _: claim.update(problem=3), "from 0 to 0"),
        (lambda claim, _: claim.update(measure="cva"), "not that of its problem"),
        (lambda claim, _: claim["plan"]["source"].pop(), "shape"),
        (lambda claim, _: scaled(claim["plan"], "states", 9), "from 0 to 2"),
        (lambda _, document: document["problems"][0]["values"][0].pop(), "ragged"),
        (lambda _, document: document["problems"][0]["shift"].update(kind="cubic"), "one of"),
        (lambda _, document: document.update(claims=[]), "empty"),
        (lambda _, document: document.update(format_version=4), "reads up to 3"),
    ],
)
def test_a_malformed_file_exits_2(edit, cause, edited, cli):
    with pytest.raises(FileError, match=cause):
        verify_certificate(edited(edit))
    assert "certificate.json" in cli("verify", edited(edit), code=2).err


def test_no_entry_of_any_type_gives_a_traceback(edited):
    def slots(node):
        for key in node if isinstance(node, dict) else range(min(len(node), 1)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from slots(node[key])

    path = edited()
    document, refused = json.loads(path.read_text()), 0
    for node, key in list(slots(document)):
        kept = node[key]
        for junk in (None, "x", [], [[None]], {}, {"array": 1}, True, -1, 10**400, 1e308):
            node[key] = junk
            path.write_text(json.dumps(document))
            try:
                verify_certificate(path)
            except FileError:
                refused += 1
        node[key] = kept
    assert refused > 300


def test_price_certifies_what_it_prints_and_binds_its_arrays(example, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(checker, "EXACT_LIMIT", 100_000)
    path = tmp_path / "c.json"
    options = "--measure dva --radius 0.01 --json --certificate"
    printed = cli("price", *example, options, path)
    (row,) = json.loads(printed.out)["results"]
    assert json.loads(path.read_text())["claims"][0]["value"] == row["value"]
    assert "Verified: 1 of 1" in cli("verify", path).out
    (companion,) = tmp_path.glob("*.npz")
    assert companion.name in printed.err
    assert "fewer paths" in cli("verify --exact", path, code=2).err
    companion.write_bytes(companion.read_bytes() + b" ")
    assert "hash" in cli("verify", path, code=2).err
    companion.unlink()
    assert companion.name in cli("verify", path, code=2).err


def test_a_cost_that_no_file_can_state_leaves_no_file(tmp_path):
    cost = TransportCost(1.0, ConvexShift(cvxpy.sum_squares))
    with pytest.raises(InputError, match="built-in"):
        write_certificate(tmp_path / "c.json", robust_xva(CreditScenarios([[1.0]]), "cva", 1, cost))
    assert not list(tmp_path.iterdir())


def test_stored_certificates_of_version_1_verify():
    paths = sorted(DATA.glob("certificate-v1*.json"))
    assert len(paths) >= 2
    assert all(verdict.verified for path in paths for verdict in verify_certificate(path))
