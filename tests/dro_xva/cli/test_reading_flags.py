"""Every command that reads a cube obeys every flag that says how: one book, saved in many ways."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from workbooks import as_workbook

YEARS = np.array([0.0, 1.0, 2.0])
VALUES = np.array([[1.5, -0.75], [-0.25, 1.5]])
MARGIN, CAPITAL = np.array([[0.5, 0.25], [0.5, 0.5]]), np.array([[1.0, 2.0], [3.0, 4.0]])
COUNTERPARTY, FIRM, BORROWING, LENDING = np.exp(-np.outer([0.04, 0.02, 0.03, 0.01], YEARS))
ALIVE = (COUNTERPARTY * FIRM)[1:]
RECOVERIES = "--counterparty-recovery 0.25 --firm-recovery 0.5"
PLAIN = "plain.csv --curves curves.csv"
HELD = "--initial-margin margin.npy --capital capital.npy --cost-of-capital 0.1"
FORMS = {
    "flat": f"two.csv --netting-set Zürich {RECOVERIES} --counterparty-spread 0.03 "
    "--firm-spread 0.01 --borrowing-spread 0.03 --lending-spread 0.01",
    "report": f"plain.csv --curves report.csv --today 2025-01-02 {RECOVERIES} "
    "--counterparty-column C --firm-column F --discount-column D --borrowing-column B "
    "--lending-column L",
    "european": "european.csv --curves short.csv --extrapolate --netting-set Zürich --undiscounted "
    "--encoding cp850 --decimal comma --date-order dmy --today 2025-01-02",
    "workbook": "book.xlsx --curves curves.csv --sheet Sheet2 --tenor-unit cube=months",
    "matrix": "values.npy --curves curves.csv --dates 1,2",
}
pricing = pytest.mark.parametrize("command", ["price", "book", "reserve", "ladder"])


def by_hand(values):
    owed, owing = np.maximum(values, 0).mean(axis=0), np.maximum(-values, 0).mean(axis=0)
    return {
        "cva": 0.75 * owed @ -np.diff(COUNTERPARTY),
        "dva": 0.5 * owing @ -np.diff(FIRM),
        "fca": np.expm1(0.03) * owed @ ALIVE,
        "fba": -np.expm1(0.01) * owing @ ALIVE,
    }


def write(name, *rows, separator=",", encoding="utf-8"):
    Path(name).write_text("".join(separator.join(map(str, it)) + "\n" for it in rows), encoding)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, without_workers):
    monkeypatch.chdir(tmp_path)
    wide = [("netting_set", "path", 1, 2), *(("Zürich", n + 1, *VALUES[n]) for n in range(2))]
    write("plain.csv", *wide)
    write("two.csv", *wide, ("Bern", 1, 5, 6), ("Bern", 2, 7, 9))
    write("matured.csv", (*wide[0], 3), *((*row, 0) for row in wide[1:]))
    as_workbook("book.xlsx", [("path", 12, 24), (1, 5, 6)], [(*wide[0][:2], 12, 24), *wide[1:]])
    for name, matrix in (("values", VALUES), ("margin", MARGIN), ("capital", CAPITAL)):
        np.save(name, matrix)
    days = ("2026-01-02", "2027-01-02")
    long = [
        ("Zürich", path + 1, f"02/01/{2026 + date}", f"{4 * value:.3f}".replace(".", ","), "25%")
        for (path, date), value in np.ndenumerate(VALUES)
    ]
    header = ("netting_set", "path", "date", "value", "discount_factor")
    write("european.csv", header, *long, separator=";", encoding="cp850")

    curves = np.array([COUNTERPARTY, FIRM, np.ones(3), BORROWING, LENDING]).T[1:]
    write(
        "report.csv",
        ("#Tenor", "Date", *"CFDBL"),
        *((f"{n + 1}Y", days[n], *curves[n]) for n in range(2)),
    )
    names = "netting_set,time,counterparty_survival,firm_survival,discount,borrowing_discount,"
    header = f"{names}lending_discount,counterparty_recovery,firm_recovery".split(",")
    rows = [("Zürich", n + 1, *curves[n], 0.25, 0.5) for n in range(2)]
    write("curves.csv", header, *rows)
    first = [str(it).replace(".", ",") for it in rows[0]]
    write("short.csv", header, first, separator=";", encoding="cp850")


@pytest.fixture
def baselines(cli):
    def found(command, inputs, measures):
        if command == "ladder":
            rungs = json.loads(cli(command, inputs, "--json").out)["results"]
            assert {rung["netting_set"] for rung in rungs} == {"Zürich"}
            return {"cva": rungs[0]["value"]}
        options = {"price": "--radius 0", "book": "--radius 0 --out out"}.get(command, "")
        asked = [f"--measure {name}" for name in measures]
        rows = json.loads(cli(command, inputs, options, *asked, "--json").out)["results"]
        assert [(row["netting_set"], row["measure"]) for row in rows] == [
            ("Zürich", name) for name in measures
        ]
        return {row["measure"]: row["baseline"] for row in rows}

    return found


@pricing
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_values_by_hand(command, form, baselines):
    expected = by_hand(VALUES)
    found = baselines(command, FORMS[form], expected)
    assert found == pytest.approx({name: expected[name] for name in found})


@pricing
def test_margin_and_capital_give_the_values_by_hand(command, baselines):
    expected = by_hand(np.array([[1.0, -0.5], [0.0, 1.0]])) | {
        "mva": np.expm1(0.03) * MARGIN.mean(axis=0) @ ALIVE,
        "kva": 0.1 * CAPITAL.mean(axis=0) @ ALIVE,
    }
    found = baselines(command, f"{PLAIN} {HELD}", expected)
    assert found == pytest.approx({name: expected[name] for name in found})


def test_verify_ties_a_certificate_to_each_form(cli):
    cli("price", PLAIN, "--radius 0 --certificate c.json")
    for form in FORMS.values():
        document = json.loads(cli("verify c.json --json --cube", form).out)
        assert document["verified"] and document["inputs_checked"]
    cli("verify c.json --cube", FORMS["flat"], "--netting-set Basel", code=2)
    cli("verify c.json --cube", PLAIN, "--initial-margin margin.npy", code=1)
    cli("price", PLAIN, HELD, "--radius 0 --certificate held.json")
    cli("verify held.json --cube", PLAIN, HELD)


def test_validate_draws_the_same_cases_from_each_form(cli, monkeypatch):
    drawn = []

    def note(instance, solvers):
        drawn.append(instance.problem)
        return []

    def amounts(inputs, measures="--measure bcva --measure fva"):
        drawn.clear()
        cli("validate", inputs, measures, "--count 2 --json")
        return np.array([it.path_amounts() for it in drawn])

    monkeypatch.setattr("validation.cross_check.cross_check", note)
    credit = np.where(VALUES > 0, 0.75, 0.5) * VALUES
    funding = np.where(VALUES > 0, np.expm1(0.03), np.expm1(0.01)) * VALUES
    for form in FORMS.values():
        assert amounts(form) == pytest.approx(np.array([credit, funding]))
    held = amounts(f"{PLAIN} {HELD}", "--measure mva --measure kva")
    assert held == pytest.approx(np.array([np.expm1(0.03) * MARGIN, 0.1 * CAPITAL]))


@pytest.mark.parametrize(
    "command",
    ["price", "book --out out", "reserve", "ladder", "validate --count 1", "verify c.json --cube"],
)
def test_the_limits_refuse_a_cube(command, cli):
    cli("price", PLAIN, "--radius 0 --measure cva --certificate c.json")
    Path("packed.csv.gz").write_bytes(gzip.compress(Path("plain.csv").read_bytes()))
    for limit in ("--max-cells 3", "--max-bytes 20"):
        error = cli(command, "packed.csv.gz --counterparty-spread 0.03", limit, code=2).err
        assert limit.split()[0] in error


def test_a_netting_set_ends_at_its_maturity(cli):
    matured = "matured.csv --curves curves.csv --extrapolate"
    for command in ("price --certificate c.json", "book --out out"):
        output = cli(command, matured, "--end-at-maturity --measure cva --radius 0 --json")
        assert [it["dates"] for it in json.loads(output.out)["netting_sets"]] == [2]
    cli("verify c.json --cube", matured, "--end-at-maturity")
    cli("verify c.json --cube", matured, code=1)
    assert "2 dates" in cli("ladder", matured, "--end-at-maturity").out


@pytest.mark.parametrize("command", ["price", "book --out out", "ladder"])
def test_a_second_cube_sets_a_percentage_radius(command, cli):
    # All default on the first date, and each path is matched to itself, 2 higher on both dates.
    header = ("netting_set", "path", 1, 2)
    write("first.csv", header, ("A", 1, 1, 2), ("A", 2, 10, 20))
    write("second.csv", header, ("A", 1, 3, 4), ("A", 2, 12, 22))
    write("sure.csv", ("time", "counterparty_survival"), (1, 1e-12), (2, 1e-12))
    options = "--curves sure.csv --counterparty-recovery 0 --scale 1 --radius 25% --json"
    rows = json.loads(cli(command, "first.csv --second-cube second.csv", options).out)["results"]
    assert rows[-1]["radius"] == pytest.approx(0.25 * (2**2 + 2**2))


def test_a_book_names_the_netting_set_that_has_no_curves(cli):
    error = cli("book two.csv --curves curves.csv --radius 0 --out out", code=2).err
    assert "curves.csv: there is no netting set 'Bern'" in error


def test_a_second_cube_is_not_dropped_in_silence(cli):
    assert "need a cube" in cli("validate --second-cube plain.csv", code=2).err
    cli("price", PLAIN, "--radius 0 --measure cva --certificate c.json")
    said = cli("verify c.json --cube", PLAIN, "--second-cube plain.csv").err
    assert "--second-cube is not read" in said
