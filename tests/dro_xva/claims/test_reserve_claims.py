"""`verify` on a reserve: what it says, and what it holds against the inputs."""

import json

import numpy as np
import pytest
from places import DATA

from dro_xva import (
    Curves,
    FileError,
    FundingScenarios,
    InputError,
    TransportCost,
    model_reserve,
    read_cubes,
    read_curves,
    robust_xva,
)
from dro_xva.proof import verify_certificate, write_certificate
from dro_xva.reserve.doubts import NOT_THE_WORST

SAMPLE = DATA / "certificate-v3.json"
INPUTS = ("--cube", DATA / "claims-cube.csv", "--curves", DATA / "claims-curves.csv")
STEPS = ["baseline", "exposure", "curves", "dependence", "stacked_curves", "stacked", "together"]


@pytest.fixture
def edited(tmp_path):
    """The sample's reserve at a place, after a change."""

    def write(change, place=0):
        document = json.loads(SAMPLE.read_text())
        change(reserve := document["reserves"][place])
        (path := tmp_path / "edited.json").write_text(
            json.dumps(document | {"reserves": [reserve]})
        )
        return path

    return write


def test_the_sample_says_what_it_proves(cli):
    out = " ".join(cli("verify", SAMPLE, *INPUTS).out.split())
    for words in (NOT_THE_WORST, "upper bound only", "doubts are the certificate's", "10% off"):
        assert words in out
    assert "Verified: 29 of 29" in out and "Every claim is about the inputs given" in out
    document = json.loads(cli("verify", SAMPLE, "--json").out)
    cva = document["results"][:8]
    assert [each["step"] for each in cva] == [*STEPS, "ceiling"] and cva[-1]["lower"] is None
    assert NOT_THE_WORST in document["notes"] and cva[0]["problem"]["correlation"] == 0.25
    assert "exact arithmetic" in cli("verify", SAMPLE, "--exact", code=2).err


@pytest.mark.parametrize(
    ("change", "step"),
    [
        (lambda it: it.update(exposure_error=0.11), "exposure"),
        (lambda it: it.update(curve_error=0.11), "curves"),
        (lambda it: it.update(correlation=0.26), "dependence"),
        (lambda it: it["market"].update(counterparty_recovery=0.39), "baseline"),
        (lambda it: it.update(together=it["dependence"]["value"]), "together"),
        (lambda it: it["ceiling"].update(value=it["ceiling"]["value"] * (1 - 1e-7)), "ceiling"),
    ],
)
def test_a_claim_must_follow_from_the_stated_inputs(change, step, edited, cli):
    failed = [each.step for each in verify_certificate(edited(change)) if not each.verified]
    assert failed[0] == step
    assert f"cva {step}: " in cli("verify", edited(change), code=1).out


@pytest.mark.parametrize(
    ("flags", "cause", "differing"),
    [
        ("--counterparty-recovery 0.5", "counterparty_recovery", {"cva", "xva"}),
        ("--firm-spread 0.03", "firm_survival on date 1", {"dva", "xva", "capped"}),
        ("--lending-spread 0.03", "discount on date 1", {"xva"}),
        ("--survival-at start", "--survival-at", {"xva"}),
        ("--defaults sampled", "--defaults", {"cva", "dva", "xva", "capped"}),
    ],
)
def test_other_inputs_are_named(flags, cause, differing, cli):
    results = json.loads(cli("verify", SAMPLE, *INPUTS, flags, "--json", code=1).out)["results"]
    failed = [each for each in results if not each["verified"]]
    assert {each["measure"] for each in failed} == differing
    assert all(cause in each["faults"][0] for each in failed)


def test_a_true_reserve_of_another_cube_is_not_ours(tmp_path, cli):
    cube = read_cubes(INPUTS[1])["A"]
    curves = next(iter(read_curves(INPUTS[3]).values()))
    held = model_reserve(cube.values / 2, cube.times, curves)
    write_certificate(path := tmp_path / "c.json", held, netting_set="A")
    cli("verify", path)
    assert "DIFFER: the value of path" in cli("verify", path, *INPUTS, code=1).out


def test_a_built_in_measure_comes_only_from_the_curves(edited):
    with pytest.raises(FileError, match="built-in measure"):
        verify_certificate(edited(lambda it: it.update(measure="xva"), 3))
    with pytest.raises(FileError, match="only for cva"):
        verify_certificate(edited(lambda it: it.update(ceiling={}), 1))


def test_a_cube_is_stored_once_and_reserves_stand_alone(tmp_path):
    values = np.random.default_rng(0).normal(size=(700, 3)).astype(np.float32)
    curves = Curves.flat([1, 2, 3], counterparty_spread=0.02, firm_spread=0.01)
    held = [model_reserve(values, [1, 2, 3], curves, name) for name in ("cva", "dva")]
    write_certificate(path := tmp_path / "c.json", iter(held))
    cva, dva = json.loads(path.read_text())["reserves"]
    assert cva["values"] == dva["values"] and "array" in cva["values"]
    verdicts = verify_certificate(path)
    assert all(each.verified for each in verdicts) and verdicts[-1].value == held[1].together > 0

    result = robust_xva(FundingScenarios([[1.0]]), "fva", 0, TransportCost(1))
    for given in ([held[0], result], [result, held[0]]):
        with pytest.raises(InputError, match="of their own"):
            write_certificate(tmp_path / "mixed.json", given)
    with pytest.raises(InputError, match="no unit"):
        write_certificate(tmp_path / "mixed.json", held, unit=1e6)
    assert not list(tmp_path.glob("mixed*"))
