import datetime
import json
import os
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from places import DATA

from dro_xva import Cube, Curves, FileError, read_book, write_cubes, write_curves
from dro_xva.reserve.doubts import NOT_THE_WORST
from dro_xva.stored.reserve_results import read_result

TODAY = datetime.date(2026, 1, 1)
DATES = tuple(datetime.date(2027 + year, 1, 1) for year in range(4))
MARKET = Curves(DATES, today=TODAY).with_flat(
    counterparty_spread=0.02, firm_spread=0.01, borrowing_spread=0.01, lending_spread=0.005
)
CUBES = [
    Cube(
        name, size * np.random.default_rng(size).normal(0, 1e6, (30, 4)), DATES, TODAY, MARKET.times
    )
    for name, size in (("../up", 1), ("B", 3))
]
PLAIN = "reserve cube.csv --curves curves.csv"
COMMAND = f"{PLAIN} --challenger more.csv"
VALUES = ("baseline", "exposure", "curves", "dependence", "together")


def scaled(factor):
    return [replace(cube, values=cube.values * factor) for cube in CUBES]


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cubes("cube.csv", CUBES)
    write_cubes("more.csv", scaled(1.2))
    write_curves("curves.csv", {cube.netting_set: MARKET for cube in CUBES})


@pytest.fixture
def found(cli):
    return lambda *words, **code: json.loads(cli(*words, "--json", **code).out)


def prose(output):
    return " ".join(output.out.split())


@pytest.mark.parametrize("challenger", [None, "seed.csv.gz", "vol125.csv.gz"])
def test_it_gives_the_reference_reserves(found, ore, challenger):
    folder, names = ore / "challengers", [challenger] * bool(challenger)
    runs = [word for name in names for word in ("--challenger", folder / name)]
    rows = found("reserve", folder / "base.csv.gz", "--curves", folder / "curves.csv", *runs)
    references = json.loads((folder / "reserve.json").read_text())
    references = [each for each in references if list(each["challengers"]) == names]
    for row, expected in zip(rows["results"], references, strict=True):
        for run in row["challengers"]:
            theirs = expected["challengers"].pop(run["name"])
            assert {key: run[key] for key in theirs} == pytest.approx(theirs, rel=1e-6)
        assert expected.pop("challengers") == {}
        assert all(row[key] == expected.pop(key) for key in ("netting_set", "measure"))
        assert {key: row[key] for key in expected} == pytest.approx(expected, rel=1e-6)


def test_the_table_has_the_numbers_of_the_json_and_says_what_they_are(cli, found):
    document, text = found(COMMAND, "--ceiling"), prose(cli(COMMAND, "--ceiling --currency EUR"))
    for row in document["results"]:
        for key in (*VALUES, "reserve", "copula", "standard_error"):
            assert f" {row[key]:,.0f} " in text
        assert f"on more.csv {row['challengers'][0]['value']:,.0f} " in text
        assert (row["ceiling"] is None) == (row["measure"] == "xva")
    for total in document["totals"]:
        rows = [row for row in document["results"] if row["measure"] == total["measure"]]
        sums = [sum(row[key] for row in rows) for key in ("baseline", "together", "reserve")]
        assert [total["baseline"], total["together"], total["reserve"]] == pytest.approx(sums)
        assert "sum of 2 netting sets " + " ".join(f"{it:,.0f}" for it in sums) in text
    assert [total["measure"] for total in document["totals"]] == ["cva", "xva"]
    assert "as of 2026-01-01, in EUR" in text and "more.csv is 20% off" in text
    assert NOT_THE_WORST in text and document["caveat"] == NOT_THE_WORST
    assert "shifts whole paths" in text and document["ceiling_note"] in text


@pytest.mark.parametrize(
    ("flags", "error", "starting"),
    [
        ("", 0.1, ["exposure_error", "curve_error", "correlation"]),
        ("--exposure-error 1.1% --correlation 0.25", 0.011, ["curve_error"]),
        ("--challenger more.csv --curve-error 0.1", 0.2, ["correlation"]),
        ("--challenger more.csv --exposure-error 0.05 --correlation 0", 0.2, ["curve_error"]),
        ("--challenger more.csv --exposure-error 150% --curve-error 0 --correlation 0", 1.5, []),
        ("--challenger b/more.csv --challenger more.csv --correlation 0", 0.3, ["curve_error"]),
    ],
)
def test_only_unset_doubts_are_starting_points(cli, found, flags, error, starting):
    os.mkdir("b")
    write_cubes("b/more.csv", scaled(0.7))
    document, table = found(PLAIN, "--measure cva", flags), cli(PLAIN, "--measure cva", flags).out
    assert [row["exposure_error"] for row in document["results"]] == pytest.approx([error] * 2)
    assert len(document["results"][0]["challengers"]) == flags.count("--challenger")
    assert document["starting_points"] == starting and table.count(" *\n") == len(starting)
    assert ("starting point" in table) == bool(starting)


def test_main_dates_are_where_a_challenger_differs(cli, found):
    write_cubes("more.csv", scaled(np.array([1.01, 1.3, 1.3, 1.3])))
    (run,) = found(COMMAND)["results"][0]["challengers"]
    assert (
        run["main_dates"][-1] != "2027-01-01" and "2029-01-01" in run["main_dates"]
    )  # a leap year
    assert run["main_share"] == pytest.approx(731 * 0.09 / (1096 * 0.09 + 365 * 1e-4))
    write_cubes("more.csv", scaled(np.array([1.2, 1.3, 1.3, 1.0])))
    assert "2 of the 4 dates: 2028-01-01 to 2029-01-01." in prose(cli(COMMAND))


def test_a_sum_of_ceilings_needs_them_all(cli, found):
    doomed = MARKET.with_flat(counterparty_spread=0.5)
    write_curves("curves.csv", {"../up": MARKET, "B": doomed})
    document = found(PLAIN, "--measure cva --ceiling")
    assert [row["ceiling"] is None for row in document["results"]] == [False, True]
    assert document["totals"][0]["ceiling"] is None
    assert "There is no ceiling for cva: the raised" in prose(cli(PLAIN, "--measure cva --ceiling"))


def test_challengers_are_read_with_the_cubes_options(found):
    np.save("cube.npy", CUBES[0].values)
    np.save("more.npy", 1.25 * CUBES[0].values)
    words = "reserve cube.npy --challenger more.npy --dates 1,2,3,4 --counterparty-spread 0.02"
    (row,) = found(words)["results"]
    assert row["measure"] == "cva" and row["exposure_error"] == pytest.approx(0.25)
    assert row["challengers"][0]["value"] == pytest.approx(1.25 * row["baseline"])
    assert found(words, "--workers 1")["results"] == [row]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--exposure-error 10", "write 10% or 1000%"),
        ("--curve-error 0,1", "--curve-error takes a share"),
        ("--curve-error -5%", "not negative"),
        ("--exposure-error nan", "finite"),
        ("--correlation 25", "from -1 to 1"),
        ("--measure dva --ceiling", "only cva"),
        ("--measure zva", "zva"),
        ("--challenger absent.csv", "absent.csv"),
        ("--certificate more.csv", "something else"),
        ("--second-cube more.csv", "No such option"),
    ],
)
def test_bad_flags_are_refused(cli, flags, cause):
    output = cli(COMMAND, flags, code=2)
    assert cause in output.err and not output.out


LATER = (*DATES[:3], datetime.date(2031, 1, 1))


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        (CUBES[:1], "it has no netting set 'B'"),
        ([*CUBES, replace(CUBES[0], netting_set="C")], "our cube has no netting set 'C'"),
        ([replace(cube, dates=LATER) for cube in CUBES], "2031-01-01 for our date 4 (2030-01-01)"),
        ([replace(cube, today=datetime.date(2026, 1, 2)) for cube in CUBES], "as of 2026-01-02"),
    ],
)
def test_a_challenger_of_another_book_is_refused(cli, theirs, cause):
    write_cubes("more.csv", theirs)
    for flags in ("", "--workers 1"):
        output = cli(COMMAND, flags, code=2)
        assert cause in output.err and "more.csv" in output.err and not output.out


def test_an_unnamed_challenger_serves_only_one_netting_set(cli, found):
    np.save("more.npy", 1.25 * CUBES[1].values)
    words = f"{PLAIN} --challenger more.npy --dates {','.join(map(str, DATES))}"
    assert "it names no netting set" in cli(words, code=2).err
    assert found(words, "--netting-set B")["results"][0]["exposure_error"] == pytest.approx(0.25)


def test_own_default_times_are_refused(cli):
    table = {"path": [1, 2], "1": [1.0, 2.0], "2": [3.0, -1.0], "counterparty_default": [0.5, 9.0]}
    pl.DataFrame(table).write_csv("own.csv")
    assert "has its own default times" in cli("reserve own.csv", code=2).err


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_book_of_reserves_resumes_and_leaves_prices_alone(cli, found):
    where = "--out out --workers 1 --certificate proofs"
    cli("book cube.csv --curves curves.csv --measure cva --radius 0", where)
    prices, rows = files_in("out") | files_in("proofs"), read_book("out")
    expected = found(COMMAND)
    assert found(COMMAND, where) == expected
    for path in Path("out/reserves").iterdir():
        assert json.loads(path.read_text())["caveat"] == NOT_THE_WORST

    write_cubes("more.csv", [scaled(1.2)[0], scaled(1.4)[1]])
    output = cli(COMMAND, where, "--json")
    assert "1 priced, 1 done already" in output.err and json.loads(output.out) == found(COMMAND)

    write_cubes("cube.csv", [CUBES[0], scaled(np.array([1, 1, 1, 0]))[1]])
    document = found(COMMAND, where, code=2)
    assert "where our cube is all 0" in document["failures"][0]["cause"]
    assert (
        document["results"] == expected["results"][:2] and "leave out 1" in document["totals_note"]
    )
    left = files_in("out") | files_in("proofs")
    assert prices.items() < left.items() and len(left) == len(prices) + 4
    assert read_book("out") == rows


def test_the_report_is_written_also_from_saved_results(cli):
    command = f"{COMMAND} --measure cva --netting-set B --currency EUR --report page.html"
    for flags in ("", "--out out --workers 1", "--out out --workers 1"):
        output = cli(command, flags)
        page = " ".join(Path("page.html").read_text(encoding="utf-8").split())
        Path("page.html").unlink()
        assert NOT_THE_WORST in page and "more.csv" in page and "EUR" in page
        assert output.out.partition("<- the reserve")[0].split()[-1] in page
    assert "0 priced, 1 done already" in output.err


def test_its_certificate_verifies(cli):
    cli(COMMAND, "--ceiling --certificate proof.json")
    assert "../up" in cli("verify proof.json").out


def test_stored_reserves_of_version_1_open_whole(found):
    printed = json.loads((DATA / "reserves-v1.json").read_text())
    stored = read_result(DATA / "reserve-result-v1.json")[1]
    rows = [row | {"trades": [], "sensitivities": []} for row in printed["results"]]
    assert json.loads(json.dumps([asdict(row) for row in stored.rows])) == rows
    assert (stored.today, stored.currency) == ("2026-01-01", "EUR")
    now = found(COMMAND)
    assert set(printed) <= set(now) and set(printed["results"][0]) <= set(now["results"][0])

    content = json.loads((DATA / "reserve-result-v1.json").read_text())
    assert stored.details == content["details"] and set(stored.details) == {"cva", "xva"}
    for damage, cause in (
        ({"rows": [content["rows"][0] | {"together": "much"}]}, "together must be a number"),
        ({"details": {"cva": {}}}, "it has been changed"),
    ):
        Path("damaged.json").write_text(json.dumps(content | damage))
        with pytest.raises(FileError, match=cause):
            read_result(Path("damaged.json"))
