"""Curve files, and names of netting sets, as people type them."""

import json
import math
import shutil
import warnings
from pathlib import Path

import pytest
from places import DATA

from dro_xva import read_cubes, read_curves
from dro_xva.files.names import Fallback, Names
from dro_xva.stored.book import read_result

CVA = "--measure cva --radius 0"
TWO = "netting_set,path,1\nZürich AG,1,100\nZürich AG,2,300\nOther,1,100\nOther,2,300\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, without_workers):
    for kind in ("files", "saved"):
        shutil.copytree(DATA / "faults" / kind, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    write("two.csv", TWO)


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")


@pytest.fixture(params=["price", "book"])
def run(request, cli):
    """The CVA of each netting set and all that was said, or else the error."""

    def both(*arguments, code=0):
        if request.param == "book":
            output = cli("book", *arguments, CVA, "--out out", code=code)
        else:
            output = cli("price", *arguments, CVA, "--json", code=code)
        if code:
            return " ".join((output.out + output.err).split())
        if request.param == "book":
            sets = [read_result(path)[1] for path in Path("out/sets").glob("*.json")]
            values = {each.netting_set: each.rows[0].value for each in sets}
            return values, " ".join(line for each in sets for line in each.notes)
        document = json.loads(output.out)
        values = {row["netting_set"]: row["value"] for row in document["results"]}
        return values, " ".join(document["warnings"])

    return both


@pytest.mark.parametrize(
    ("arguments", "right", "said"),
    [
        ("acme.csv --curves acme_curves.csv", 5949.81, ""),
        ("acme.csv --curves name_capitals.csv", 5949.81, ""),
        ("acme.csv --curves name_capitals.csv --netting-set acmecorp", 5949.81, ""),
        ("acme.csv --curves name_mixed_case.csv", 5949.81, "read as one name"),
        ("acme.csv --curves name_no_break_space.csv", 5949.81, "read as one name"),
        ("acme.csv --curves recovery_above_header.csv", 8537.88, "0.1, from above the header"),
        ("acme.csv --curves terminal_export.csv", 5966.95, "0.25, from above the header"),
        ("cube.csv --curves percent_twice.csv", 3014.62, ""),
        ("safe_start_cube.csv --curves safe_start_curves.csv --today 2026-01-01", 3.60, ""),
        ("safe_start_cube.csv --curves safe_start_curves.csv", 7.83, "today as 2026-07-01"),
        ("riskless_cube.csv --curves riskless_report.csv --counterparty-column CP", 0, ""),
    ],
)
def test_curves_as_they_are_typed(run, arguments, right, said):
    values, notes = run(arguments)
    assert list(values.values()) == pytest.approx([right], abs=0.005)
    assert said in notes and "not used" not in notes.replace("not used: 'CDS curve Acme", "")


def test_a_recovery_of_40_is_told_what_to_write(run):
    assert "write 0.4 or 40%" in run("acme.csv --curves recovery_40.csv", code=2)


def test_a_set_with_a_column_of_its_own(run):
    report = "two_sets_cube.csv --curves two_sets_report.csv --counterparty-column A"
    values, notes = run(report)
    assert values == pytest.approx({"A": 0.6, "B": 0.6})
    assert notes.count("a column of its own") == 1 and "--counterparty-column B=B" in notes
    values, notes = run(report, "--counterparty-column b=B")
    assert values == pytest.approx({"A": 0.6, "B": 6})
    assert "a column of its own" not in notes and "no netting set" not in notes
    assert "no netting set 'C'" in run(report, "--counterparty-column C=B")[1]


@pytest.mark.parametrize("name", ["FIRM_1", "COUNTERPARTY_A", "FIRM_CDS", "CPTY_11"])
def test_any_column_of_ores_report_is_read(run, name):
    write("report.csv", f"#Tenor,Date,CHF,CPTY_1_1,{name}\n1Y,2027-01-01,1.01,0.99,0.9\n")
    values, _ = run("two_sets_cube.csv --curves report.csv --counterparty-column", name)
    assert values == pytest.approx({"A": 6, "B": 6})


def test_a_column_that_is_like_two_is_refused(run):
    flags = "--curves similar_names.csv --counterparty-column cpty11"
    assert "'CPTY_1_1' or 'CPTY_11'" in run("acme.csv", flags, code=2)


def test_the_sets_that_took_the_common_curves_are_named(run):
    write("c.csv", "netting_set,time,counterparty_survival\nZurich AG,1,0.9\n*,1,0.99\n")
    values, notes = run("two.csv --curves c.csv")
    assert values == pytest.approx({"Other": 1.2, "Zürich AG": 1.2})
    assert notes.count("(*)") == 2 and notes.count("is 'Zurich AG' meant") == 1
    assert "meant" not in Fallback(Names(["CPTY_1"]), ["CPTY_2"]).said_of("CPTY_1")


def test_a_cube_tells_names_apart(run):
    write("two.csv", TWO.replace("Other", "ZÜRICH AG"))
    write("c.csv", "netting_set,time,counterparty_survival\nZürich AG,1,0.9\n*,1,0.99\n")
    values, notes = run("two.csv --curves c.csv")
    assert values == pytest.approx({"Zürich AG": 12, "ZÜRICH AG": 1.2})
    assert "priced apart" in notes


def test_other_cubes_are_matched_by_name(run, cli):
    typed = TWO.replace("Zürich AG", "ZU\u0308RICH\u00a0 AG").replace("Other", "other")
    write("second.csv", typed)
    write("margin.csv", typed.replace("300", "100"))
    write("c.csv", "time,counterparty_survival\n1,0.9\n")
    values, _ = run("two.csv --curves c.csv --initial-margin margin.csv")
    assert values == pytest.approx({"Other": 6, "Zürich AG": 6})
    values, _ = run("two.csv --curves c.csv --second-cube second.csv")
    assert values == pytest.approx({"Other": 12, "Zürich AG": 12})


@pytest.mark.parametrize(
    ("above", "recovery", "said"),
    [
        ("Recovery: 25%", 0.25, "from above"),
        ("# recovery_rate = 0.25", 0.25, "from above"),
        ('Recovery (%),"25,0"', 0.25, "from above"),
        ("As of,2026-01-01,Recovery,0.25", 0.25, "from above"),
        ("Recovery,0.25,0.3", 0.4, "line 1, above the header, was not used"),
        ("Bank recovery,0.25", 0.4, "was not used"),
        ("Spreads in bp", 0.4, "was not used"),
    ],
)
def test_facts_above_curves(run, above, recovery, said):
    rows = "other,1,0.9,ask Jo\nZÜRICH AG,1,0.9,\n"
    write("c.csv", f"{above}\nnetting_set,time,counterparty_survival,Remarks\n{rows}")
    values, notes = run("two.csv --curves c.csv")
    assert list(values.values()) == pytest.approx([20 * (1 - recovery)] * 2)
    assert said in notes and "Remarks" not in notes


def test_a_date_above_a_cube_is_today_unless_that_is_given(run):
    write("dated.csv", "As of,1 Jan 2026\n" + TWO.replace("path,1", "path,2027-01-01"))
    flat = "dated.csv --counterparty-spread 0.06"
    values, notes = run(flat)
    assert values["Other"] == pytest.approx(120 * -math.expm1(-0.1)) and "not used" not in notes
    values, notes = run(flat, "--today 2025-01-01")
    assert values["Other"] == pytest.approx(120 * -math.expm1(-0.2)) and "not used" in notes


def test_the_python_readers_read_alike():
    write("c.csv", "tenor,counterparty_spread_bp,Basis\n1Y,1.2%,mid\n2Y,120,mid\n")
    write("millions.csv", "Amounts in millions\n" + TWO)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert len(read_curves("name_mixed_case.csv")["Acme Corp"].times) == 4
        survival = read_curves("c.csv")["*"].counterparty_survival
        read_cubes("millions.csv")
    assert survival == pytest.approx([math.exp(-0.02), math.exp(-0.04)])
    for warning, said in zip(caught, ("one name", "'Basis'", "in millions"), strict=True):
        assert said in str(warning.message)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("Société Générale", "Societe Generale"), ("CEZ", "ČEZ"), ("Việt Á", "VIET A")],
)
def test_a_name_without_its_accents_is_a_near_miss(ours, theirs):
    assert f"is {theirs!r} meant for it?" in Fallback(Names([ours]), [theirs, "*"]).said_of(ours)
