"""Each addition of docs/code.md takes one file, which is in `additions/`, and one line."""

import json
import math
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from dro_xva import CreditScenarios, InputError, TransportCost, robust_xva
from dro_xva.files.formats.registry import CUBE_FORMATS
from dro_xva.proof import verify_certificate, write_certificate
from formulations import catalogue
from formulations.model.costs.shift import Hinge
from validation.checker.arithmetic import Interval
from validation.checker.costs import Hinges

FILES = Path(__file__).parent / "additions"
LINES = [
    ("NAMED", "uva", "uva.UVA"),
    ("KEEPS", "total_exposure", "total_exposure.payoffs"),
    ("SHIFTS", "elastic[:RATE]", "costs.elastic.Elastic"),
    ("DEFAULT_MOVES", "flat", "costs.flat_fee.FlatFee"),
]
ALL = "--measure uva --keep total_exposure --shift elastic:0.5 --default-move flat"
MARKET = "--counterparty-spread 0.06 --counterparty-recovery 0.4 --borrowing-spread 0.02"


@pytest.fixture(autouse=True)
def added(monkeypatch):
    """As if the files lay in the source, and the lines stood in their lists."""
    for name in ("formulations.model", "formulations.model.costs", "dro_xva.files.formats"):
        package = import_module(name)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(FILES)])
    for table, usage, place in LINES:
        monkeypatch.setitem(getattr(catalogue, table).lines, usage, place)
    CUBE_FORMATS.insert(0, import_module("dro_xva.files.formats.ledger"))
    yield
    del CUBE_FORMATS[0]


@pytest.fixture
def cube(tmp_path):
    (path := tmp_path / "ledger.csv").write_text(
        "Draw,Pillar,Worth\n1,1Y,2\n1,2Y,4\n2,1Y,-1\n2,2Y,1\n"
    )
    return path


def test_the_help_names_them_without_loading_them():
    code = (
        "import sys; from formulations import catalogue\n"
        f"for table, usage, place in {LINES}: getattr(catalogue, table).lines[usage] = place\n"
        "sys.modules['numpy'] = None; from dro_xva.cli import main; main(['price', '--help'])"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert all(f"or {usage}." in " ".join(shown.stdout.split()) for _, usage, _ in LINES)


def test_they_are_priced_and_verified_together(cli, cube, tmp_path):
    proof, ball = tmp_path / "proof.json", "--scale 10 --radius 0.1 --json"
    priced = cli("price", cube, MARKET, ALL, ball, "--certificate", proof)
    (row,) = json.loads(priced.out)["results"]
    alive, funded = np.exp(-0.1 * np.arange(3)), np.expm1(0.02)
    by_hand = (0.6 * -np.diff(alive) + funded * alive[1:]) @ [1.0, 2.5]
    assert row["baseline"] == pytest.approx(by_hand, rel=1e-12)
    free = cli("price", cube, MARKET, ALL.replace("--keep total_exposure", ""), ball)
    assert by_hand < row["value"] < 0.999 * json.loads(free.out)["results"][0]["value"]

    shown = cli("verify", proof, "--cube", cube, MARKET).out
    assert all(name in shown for name in ("uva", "total_exposure", "elastic", "flat"))
    dearer = cli("verify", proof, "--cube", cube, MARKET.replace("0.02", "0.03"), code=1)
    assert "the rate paid while alive on date 1" in dearer.out


@pytest.mark.parametrize("own", ["--keep total_exposure", "--shift elastic --default-move flat"])
def test_the_dual_agrees_with_the_primal_on_them(cli, cube, own):
    checked = cli("validate", cube, MARKET, own, "--measure uva --count 2 --solver clarabel --json")
    kinds = {row["formulation"] for row in json.loads(checked.out)["results"]}
    assert {"cone", "certificate"} <= kinds


def both(*hinge):
    return [Hinge(side, *hinge) for side in (1, -1)]


@pytest.mark.parametrize(
    ("hinges", "cause"),
    [
        ([], "states no hinges"),
        (both(1, 0.5), "exponents from 1"),
        (both(1, 2) + both(-1, 1, 3), "weights and starts from 0"),
        (both(1, 2, 0.1), "charge for every rise"),
        (both(1, 2) + both(0.9, 1), None),  # sound, but not the cost that was priced
        (both(1, 2) + both(1.1, 1), None),
    ],
)
def test_the_checker_takes_no_costs_word(hinges, cause, monkeypatch, tmp_path):
    elastic, proof = catalogue.SHIFTS["elastic"], tmp_path / "proof.json"
    result = robust_xva(CreditScenarios([[1.0]], [1]), "cva", 2, TransportCost(9, elastic()))
    assert result.value == pytest.approx(2, rel=1e-12)  # a shift of 1 costs 2
    write_certificate(proof, result)
    assert verify_certificate(proof)[0].verified
    monkeypatch.setattr(elastic, "_hinges", lambda self: hinges)
    if cause:
        with pytest.raises(InputError, match=cause):
            verify_certificate(proof)
    else:
        assert not verify_certificate(proof)[0].verified
    if not hinges:
        with pytest.raises(InputError, match=cause):
            write_certificate(proof, result)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_shift_against_hinges_is_that_of_a_fine_grid(seed, monkeypatch):
    rng, elastic = np.random.default_rng(seed), catalogue.SHIFTS["elastic"]
    hinges = [
        Hinge(side, rng.uniform(0.2, 1), rng.choice([1, 1, 1.5, 2, 3]), start)
        for side in (1, -1)
        for start in (0, rng.random())
    ]
    monkeypatch.setattr(elastic, "_hinges", lambda self: hinges)
    pull, bend = 2 * rng.standard_normal(30), rng.random(30) * (rng.random(30) < 0.5)
    least, most = np.sort(rng.uniform(-4, 4, (2, 30)), axis=0)
    w = np.linspace(least, most, 20_001)
    charge = sum(c * np.maximum(side * w - start, 0) ** p for side, c, p, start in hinges)
    by_grid = (pull * w - bend * w * w - 0.7 * charge).max(axis=0)
    with np.errstate(all="ignore"):
        best = Hinges(elastic()).best(*map(Interval.of, (pull, bend, 0.7, least, most)))
        monkeypatch.setattr(elastic, "_hinges", lambda self: both(1, 1))
        endless = Hinges(elastic()).best(*map(Interval.of, (1, 0, 0.7, 0, math.inf)))
    assert (by_grid - 1e-13 <= best.high).all() and (best.high <= by_grid + 1e-3).all()
    assert endless.high == math.inf
