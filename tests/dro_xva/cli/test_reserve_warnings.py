"""Inputs that would give a misleading reserve, and a folder of certificates."""

import json
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from dro_xva import Cube, Curves, InputWarning, model_reserve
from dro_xva.reserve.doubts import NOT_THE_WORST
from dro_xva.run.book import runners

TIMES = np.arange(1, 6.0)
VALUES = np.random.default_rng(1).normal(size=(30, 5)).cumsum(axis=1)
TAIL = VALUES * [1, 1, 1, 1, 1e-4]
CURVES = Curves.flat(TIMES, counterparty_spread=0.02)
PLAIN = "reserve cube.csv --counterparty-spread 0.02"
BOOK = "--out out --workers 1"

pytestmark = pytest.mark.filterwarnings("error::dro_xva.InputWarning")


def write(file, weights=None, **sets):
    tables = [
        pl.DataFrame(values, schema=[f"{time:g}" for time in TIMES]).with_columns(
            netting_set=pl.lit(name),
            path=np.arange(len(values)),
            **({"weight": pl.lit(float(weights[name]))} if weights else {}),
        )
        for name, values in sets.items()
    ]
    pl.concat(tables).write_csv(file)


def in_this_process(work, items):
    return ((item, work(item)) for item in items)


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.setattr(runners, "local_runner", lambda *_: nullcontext(in_this_process))
    monkeypatch.chdir(tmp_path)
    write("cube.csv", A=TAIL, B=VALUES)


def page():
    return Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        ([1.1, 1.1, 1.1, 1.1, 100], r"4,427% off, mostly on nearly dead .* date 5 .* are 10% off"),
        ([1, 1, 1, 1, 2], "44.72% off, mostly on nearly dead"),
        (1e6, "99,999,900% off.* another unit"),
        (1e-3, "99.9% off.* another unit"),
        (2.5, "150% off"),
    ],
)
def test_a_suspect_challenger_warns_and_still_counts(factor, words):
    with pytest.warns(InputWarning, match=words) as caught:
        held = model_reserve(TAIL, TIMES, CURVES, challengers=[TAIL * factor])
    assert [each.filename for each in caught] == [__file__]
    assert held.exposure_error == pytest.approx(np.sqrt(np.mean(np.subtract(factor, 1) ** 2)))


def test_a_thin_tail_that_is_no_further_off_is_no_trap():
    thin = VALUES * [1, 1e-3, 1e-3, 1e-3, 1e-3]
    held = model_reserve(thin, TIMES, CURVES, challengers=[1.2 * thin, thin, 0.5 * thin])
    assert [each.warning for each in held.challengers] == [None] * 3


def test_every_output_tells_of_a_suspect_challenger(cli):
    write("ch.csv", A=TAIL * [1, 1, 1, 1, 100], B=1.2 * VALUES)
    command, words = f"{PLAIN} --challenger ch.csv", "the challenger ch.csv is 4,427% off, mostly"
    output = cli(command, "--report r.html")
    assert " ".join(output.out.split()).count(f"WARNING: {words}") == output.err.count(words) == 1
    first = page().partition('<section id="limits">')[0]
    assert f"A: {words}" in first and "is an input, and is not checked" in first
    for flags in ("", BOOK, BOOK):  # the last from saved results
        (warning,) = json.loads(cli(command, flags, "--json").out)["warnings"]
        assert warning.startswith(f"A: {words}")


def test_a_huge_error_leaves_the_baseline_legible(cli):
    write("ch.csv", A=1e9 * TAIL, B=1e9 * VALUES)
    table = cli(PLAIN, "--challenger ch.csv --report r.html --certificate p.json").out
    falls = -np.diff(CURVES.counterparty_survival, prepend=1)
    baselines = [0.6 * np.maximum(values, 0).mean(axis=0) @ falls for values in (TAIL, VALUES)]
    for text in (table, page()):
        assert all(f"{it:.4f}" in text for it in (*baselines, sum(baselines)))
    for text in (table, page(), cli("verify p.json").out):
        assert not re.search(r"e\+\d+%", text)


def test_a_small_netting_sets_baseline_is_not_shown_as_0(cli):
    write("cube.csv", A=VALUES, B=1e7 * VALUES)
    small = json.loads(cli(PLAIN, "--json").out)["results"][0]["baseline"]
    assert re.search(rf"\n  A +{small:.4f} ", cli(PLAIN, "--report r.html").out)
    assert f'<td class="name">A</td><td>{small:.4f}</td>' in page()


def test_today_is_kept_with_dates_in_years(cli):
    assert "as of 2026-03-04" in cli(PLAIN, "--today 2026-03-04 --report r.html").out
    assert "Valuation date: <b>2026-03-04" in page()
    for day in ("2026-03-04", "2026-03-05"):  # the second must not be taken as done
        document = json.loads(cli(PLAIN, BOOK, "--json --today", day).out)
        assert [each["today"] for each in document["netting_sets"]] == [day] * 2


def test_an_array_challenger_beside_unequal_weights_warns():
    weights = np.arange(1, 31) / 465
    with pytest.warns(InputWarning, match="count equally.* Cube"):
        model_reserve(VALUES, TIMES, CURVES, weights=weights, challengers=[VALUES])
    same = Cube("A", VALUES, None, None, TIMES, weights)
    assert (
        model_reserve(VALUES, TIMES, CURVES, weights=weights, challengers=[same]).exposure_error
        == 0
    )
    model_reserve(VALUES, TIMES, CURVES, weights=np.full(30, 1 / 30), challengers=[VALUES])


@pytest.mark.parametrize("name", ["exposure_error", "curve_error"])
def test_an_error_above_1_warns_unless_it_is_written_as_a_percentage(cli, name):
    with pytest.warns(InputWarning, match=f"{name}=10 is 1,000%: errors are fractions"):
        model_reserve(VALUES, TIMES, CURVES, **{name: 10})
    assert not cli(PLAIN, "--" + name.replace("_", "-"), "150%").err


def test_a_note_stays_with_its_netting_set(cli):
    write("cube.csv", {"A": 1, "B": 2}, A=VALUES, B=VALUES)
    Path("curves.csv").write_text("netting_set,time,counterparty_hazard\nA,5,0.6\nB,5,0.02\n")
    command = "reserve cube.csv --curves curves.csv"
    notes = json.loads(cli(command, "--json --report r.html").out)["warnings"]
    assert [note.split(": ")[1][-2] for note in notes] == ["A", "A", "B"]
    assert [page().count(it) for it in ("sum to 30,", "sum to 60,", "60% a year")] == [1, 1, 1]
    for flags in ("", BOOK):
        assert json.loads(cli(command, flags, "--json --netting-set B").out)["warnings"] == [
            "cube.csv: netting set 'B': its weights sum to 60, and were scaled to 1"
        ]


def test_a_unit_is_not_needed(cli):
    assert "needs no --unit" in cli(PLAIN, "--unit 1e6", code=2).err
    assert "--unit" not in cli("reserve --help").out


def test_a_certificate_has_its_caveat_and_its_horizon(cli):
    write("cube.csv", A=VALUES * [1, 1, 1, 0, 0])
    cli(PLAIN, "--certificate p.json")
    assert json.loads(Path("p.json").read_text())["caveat"] == NOT_THE_WORST
    assert f"{100 * (1 - np.exp(-0.1)):.6g}% by date 3, at 3 years" in cli("verify p.json").out


def test_a_folder_of_certificates_has_one_outcome(cli):
    cli(PLAIN, BOOK, "--certificate proofs")
    verify = "verify proofs --cube cube.csv --counterparty-spread"
    assert "Verified: 14 of 14 claims in 2 certificates" in cli(verify, "0.02").out
    assert "counterparty_survival on date 1" in cli(verify, "0.03", code=1).out
    assert "has no .json files" in cli("verify out", code=2).err

    first, second = sorted(Path("proofs").iterdir())
    honest = second.read_text()
    second.write_text(honest[:100])
    output = cli(verify, "0.02", code=2)
    assert output.out.splitlines()[-1].startswith("NOT VERIFIED: 1 of 2 files")
    assert second.name in output.err and "No claim covers" in output.out
    document = json.loads(cli("verify proofs --json", code=2).out)
    assert not document["verified"] and NOT_THE_WORST in document["notes"]
    good, bad = document["certificates"]
    assert good["results"] == json.loads(cli("verify", first, "--json").out)["results"]
    assert good["verified"] and not bad["verified"] and "not valid JSON" in bad["error"]

    forged = json.loads(honest)
    forged["reserves"][0]["together"] *= 0.9
    second.write_text(json.dumps(forged))
    output = cli("verify proofs", code=1)
    assert "NOT VERIFIED: 1 of 14 claims" in output.out and "cva together: " in output.out
