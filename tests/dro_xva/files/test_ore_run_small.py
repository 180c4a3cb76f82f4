"""A run of two paths and two dates, whose figures are worked out by hand."""

import csv
import gzip
import json
import math
import re

import pytest

from dro_xva import FileError, InputWarning, ReadOptions, read_run
from dro_xva.files.ore.reports import holds_margin

EPE, ENE = (5e5, 2e6), (1e6, 0)
CVA = 0.75 * (0.1 * EPE[0] + 0.1 * EPE[1])
DVA = 0.6 * 0.05 * ENE[0]
BORROWING = (1 / 0.96 - 1 / 0.99, 0.96 / 0.91 - 0.99 / 0.97)
COSTS = [spread * exposure for spread, exposure in zip(BORROWING, EPE, strict=True)]
FCA = COSTS[0] + 0.9 * 0.95 * COSTS[1]
FBA = -(1 / 0.98 - 1 / 0.99) * ENE[0]
FIGURES = {"cva": CVA, "dva": DVA, "fca": FCA, "fba": FBA}
IN_XVA = (CVA, DVA, -FBA, FCA, COSTS[0] + 0.9 * COSTS[1], -FBA, sum(COSTS))
FILES = {
    "netcube.csv": """#Id,NettingSet,DateIndex,Date,Sample,Depth,Value
NS,,0,2026-01-01,0,0,0
NS,,1,2027-01-01,1,0,1000000
NS,,1,2027-01-01,2,0,-2000000
NS,,2,2028-01-01,1,0,3000000
NS,,2,2028-01-01,2,0,1000000
""",
    "curves.csv": """#Tenor,Date,EUR,DEAR,CHEAP,OTHER,ACME,US
1Y,2027-01-01,0.99,0.96,0.98,0.7,0.9,0.95
2Y,2028-01-01,0.97,0.91,0.95,0.6,0.8,0.85
""",
    "exposure_nettingset.csv": """#NettingSet,Date,Time,EPE,ENE
NS,2026-01-01,0,0,0
NS,2027-01-01,1,500000,1000000
NS,2028-01-01,2,2000000,0
""",
    "marketdata.csv": """#datumDate,datumId,datumValue
2026-01-01,RECOVERY_RATE/RATE/ACME/SR/EUR,0.25
2026-01-01,RECOVERY_RATE/RATE/US/SR/EUR,0.4
""",
    "npv.csv": "#TradeId,BaseCurrency,NettingSet,CounterParty\nT,EUR,NS,ACME\n",
    "xva.csv": "#TradeId,NettingSetId,CVA,DVA,FBA,FCA,FCAexOwnSP,FBAexAllSP,FCAexAllSP\n"
    + f",NS,{','.join(f'{it:.2f}' for it in IN_XVA)}\n",
}
SETTINGS = {"cva": "Y", "dva": "Y", "fva": "Y", "dvaName": "US"}
SETTINGS |= {"fvaBorrowingCurve": "DEAR", "fvaLendingCurve": "CHEAP"}


@pytest.fixture
def output(tmp_path):
    (output := tmp_path / "Output").mkdir()
    for name, text in FILES.items():
        (output / name).write_text(text)
    return output


def priced(cli, *arguments):
    output = cli("price", *arguments, "--radius 0 --json")
    document = json.loads(output.out)
    rows = {it["measure"]: it["baseline"] for it in document["results"] if it["measure"] in FIGURES}
    return rows, {it["measure"]: it for it in document["reconciliations"]}, output.err


def test_output_alone_says_what_it_inferred(cli, output):
    ours, checks, said = priced(cli, output)
    assert ours == pytest.approx(FIGURES)
    assert "--borrowing-column DEAR --lending-column CHEAP --firm-column US" in said
    assert {it: checks[it]["ore"] for it in FIGURES} == pytest.approx(FIGURES, abs=0.005)
    assert [it for it in FIGURES if checks[it]["used_to_infer"]] == ["fca", "fba"]


@pytest.mark.parametrize("given", [".", "Output"])
def test_with_input_nothing_is_inferred(cli, output, given):
    lines = "".join(f'<Parameter name="{key}">{it}</Parameter>' for key, it in SETTINGS.items())
    (output.parent / "Input").mkdir()
    (output.parent / "Input" / "ore.xml").write_text(
        f'<ORE><Analytics><Analytic type="xva">{lines}</Analytic></Analytics></ORE>'
    )
    ours, checks, said = priced(cli, output.parent / given)
    assert ours == pytest.approx(FIGURES) and not said
    assert all(it["agrees"] and not it["used_to_infer"] for it in checks.values())


def test_an_implied_recovery_makes_cva_no_check(cli, output):
    (output / "marketdata.csv").unlink()
    ours, checks, said = priced(cli, output)
    assert ours == pytest.approx(FIGURES) and "--counterparty-recovery 0.25" in said
    assert checks["cva"]["used_to_infer"] == "the counterparty recovery"


@pytest.mark.parametrize(
    ("flags", "cva"),
    [
        ("--counterparty-recovery 0.5", 0.5 * (0.1 * EPE[0] + 0.1 * EPE[1])),
        ("--counterparty-column OTHER", 0.6 * (0.3 * EPE[0] + 0.1 * EPE[1])),
    ],
)
def test_a_flag_overrides_and_is_the_cause(cli, output, flags, cva):
    ours, checks, _ = priced(cli, output, flags)
    assert ours["cva"] == pytest.approx(cva) and ours["dva"] == pytest.approx(DVA)
    assert flags.split()[0] in checks["cva"]["cause"]


def test_reports_that_ore_gzipped_are_read(cli, output):
    for name, text in FILES.items():
        (output / name).unlink()
        rows = (",".join(f"\0{it}\0" for it in row.split(",")) for row in text[1:].splitlines())
        (output / f"{name}.gz").write_bytes(gzip.compress("\n".join([*rows, ""]).encode()))
    assert priced(cli, output)[0] == pytest.approx(FIGURES)


def test_one_report_for_all_netting_sets_shows_margin(cli, output):
    name = "exposure_nettingset.csv"
    (output / name).write_text(FILES[name].replace(",2000000", ",700000"))
    lone = (output / "netcube.csv", "--counterparty-spread 0.01")
    for given in ((output,), lone):
        assert (
            f"{name} has 700,000.00. The likely cause is initial margin" in priced(cli, *given)[2]
        )


@pytest.mark.parametrize("name", FILES)
def test_an_empty_or_cut_file_is_named(cli, output, name):
    text = FILES[name]
    for damaged in ("", text[: text.rindex(",")]):
        (output / name).write_text(damaged)
        assert name in cli("price", output, "--radius 0", code=2).err


@pytest.mark.parametrize(
    ("name", "words"), [("netcube.csv", "has no netcube.csv"), ("curves.csv", "no curves")]
)
def test_a_run_needs_its_cube_and_curves(cli, output, name, words):
    (output / name).unlink()
    assert words in cli("price", output, "--radius 0", code=2).err


@pytest.mark.parametrize("name", ["npv.csv", "exposure_nettingset.csv"])
def test_a_run_does_without_other_reports(cli, output, name):
    (output / name).unlink()
    assert priced(cli, output)[0] == pytest.approx(FIGURES)


def test_without_xva_it_says_what_is_left_out(cli, output):
    (output / "xva.csv").unlink()
    ours, checks, said = priced(cli, output)
    assert ours == pytest.approx({"cva": CVA}) and not checks
    assert all(it in said for it in ("no xva.csv", "the firm curve", "funding is left out"))


def test_python_takes_options_and_only_a_run(output, tmp_path_factory):
    with pytest.warns(InputWarning, match="--firm-column US"):
        run = read_run(output, ReadOptions(firm_recovery=0.1))["NS"]
    assert (run.curves.counterparty_recovery, run.curves.firm_recovery) == (0.25, 0.1)
    assert (run.counterparty, run.currency) == ("ACME", "EUR")
    with pytest.raises(FileError, match="no folder"):
        read_run(output / "netcube.csv")
    with pytest.raises(FileError, match="not an ORE run"):
        read_run(tmp_path_factory.mktemp("empty"))


def test_a_changed_recovery_is_named(cli, output):
    (output / "marketdata.csv").write_text(FILES["marketdata.csv"].replace("0.25", "0.55"))
    assert "counterparty's recovery: 55% was used, but 25% gives" in priced(cli, output)[2]


def test_a_cause_that_nothing_shows_is_a_guess(cli, output):
    (output / "xva.csv").write_text(FILES["xva.csv"].replace(f"{CVA:.2f}", "171234.56"))
    said = priced(cli, output)[2]
    assert "The files do not show why: perhaps" in said and "likely cause" not in said


def test_a_doubled_cube_is_from_another_run(cli, output):
    doubled = FILES["netcube.csv"].replace("2000000", "4000000").replace("1000000", "2000000")
    (output / "netcube.csv").write_text(doubled.replace("3000000", "6000000"))
    said = priced(cli, output)[2]
    assert said.count("The likely cause is a cube from another run") == 2
    assert "2 times ORE's" in said and "margin" not in said


@pytest.mark.parametrize(("amount", "fits"), [(400000, True), (100000, False)])
def test_the_report_shows_the_sides_of_a_lone_cubes_margin(cli, output, amount, fits):
    name, margin = "exposure_nettingset.csv", output / "dim_cube.csv"
    (output / name).write_text(FILES[name].replace(",500000", ",300000").replace(",2000", ",1600"))
    margin.write_text(f"path,2027-01-01,2028-01-01\n0,{amount},{amount}\n1,{amount},{amount}\n")
    flags = "--counterparty-spread 0.01 --firm-spread 0.06 --initial-margin"
    ours, _, said = priced(cli, output / "netcube.csv", flags, margin)
    assert ours["dva"] == pytest.approx(0.6 * ENE[0] * -math.expm1(-0.1))
    assert "lowers only the positive exposure" in said and "a cube does not show" not in said
    assert ("other margin than ORE applied" in said) != fits


def saved_again(path, spell, separator=";"):
    """As a spreadsheet would, with `spell` for each number that is not a count."""
    rows = [line.split(",") for line in path.read_text().splitlines()]
    with path.open("w") as file:
        csv.writer(file, delimiter=separator, lineterminator="\n").writerows(
            [spell(float(it)) if re.fullmatch(r"-?(\d+\.\d+|\d{5,})", it) else it for it in row]
            for row in rows
        )


def with_comma(number):
    return f"{number:,.2f}".translate(str.maketrans(".,", ",."))


@pytest.mark.parametrize(("spell", "separator"), [(with_comma, ";"), ("{:,.2f}".format, ",")])
@pytest.mark.parametrize("report", [True, False])
def test_reports_that_a_spreadsheet_saved(cli, output, spell, separator, report):
    for name in FILES:
        saved_again(output / name, spell, separator)
    if not report:
        (output / "exposure_nettingset.csv").unlink()
    ours, checks, _ = priced(cli, output)
    assert ours == pytest.approx(FIGURES)
    assert {it: checks[it]["ore"] for it in FIGURES} == pytest.approx(FIGURES, abs=0.005)


def test_zeros_with_commas_are_no_margin(tmp_path):
    (path := tmp_path / "dim_cube.csv").write_text("#Portfolio;InitialMargin\nNS;0,00\n;\n")
    assert not holds_margin(path, ReadOptions())


def test_curves_with_an_index_days_first_and_an_ending_in_capitals(cli, output):
    (output / "curves.csv").unlink()
    lines = re.sub(r"(\d{4})-01-01", r"01/01/\1", FILES["curves.csv"]).splitlines()
    lines.append("30M,01/07/2028,0.96,0.9,0.94,0.5,0.7,0.8")
    rows = zip(["", 0, 1, 2], lines, strict=True)
    (output / "curves.CSV").write_text("".join(f"{at},{line}\n" for at, line in rows))
    assert "--date-order dmy" in cli("price", output, "--radius 0", code=2).err
    assert priced(cli, output, "--date-order dmy")[0] == pytest.approx(FIGURES)


@pytest.mark.parametrize(
    ("name", "cell", "said"),
    [
        ("xva.csv", f"{CVA:.2f}", "line 2 has no number for CVA"),
        ("curves.csv", "0.6", "'OTHER' has no number on line 3"),
    ],
)
def test_a_cell_that_is_no_number_is_named(cli, output, name, cell, said):
    (output / name).write_text(FILES[name].replace(cell, "#REF!"))
    assert said in priced(cli, output)[2]


@pytest.mark.parametrize("name", FILES)
def test_names_match_in_any_case_and_spacing(cli, output, name):
    text = re.sub(r"\b(NS|ACME|US)\b", lambda it: " ".join(it[0].lower()), FILES[name])
    (output / name).write_text(text)
    ours, checks, said = priced(cli, output)
    assert ours == pytest.approx(FIGURES) and checks["cva"]["agrees"]
    assert "recovery" not in said and "--counterparty-column" not in said


def test_columns_are_inferred_past_the_end_of_the_curves(cli, output):
    header, first, last = FILES["curves.csv"].splitlines()
    ends = zip(*(map(float, row.split(",")[2:]) for row in (first, last)), strict=True)
    between = ",".join(str(a * (b / a) ** (181 / 365)) for a, b in ends)
    (output / "curves.csv").write_text(f"{header}\n{first}\n18M,2027-07-01,{between}\n")
    assert priced(cli, output, "--extrapolate")[0] == pytest.approx(FIGURES)


def test_columns_are_inferred_from_figures_that_are_off_by_more_than_cents(cli, output):
    header = FILES["xva.csv"].splitlines()[0]
    figures = ",".join(f"{it * (1 + 5e-5):.2f}" for it in IN_XVA)
    (output / "xva.csv").write_text(f"{header}\n,NS,{figures}\n")
    assert priced(cli, output)[0] == pytest.approx(FIGURES)


def test_the_first_recovery_is_taken_where_no_quote_fits(cli, output):
    quotes = FILES["marketdata.csv"].replace("0.25", "0.3")
    (output / "marketdata.csv").write_text(
        f"{quotes}2026-01-01,RECOVERY_RATE/RATE/ACME/SUB/EUR,0.5\n"
    )
    ours, checks, _ = priced(cli, output)
    assert ours["cva"] == pytest.approx(CVA * 0.7 / 0.75) and not checks["cva"]["agrees"]


def test_margin_left_by_an_earlier_run_is_not_read(cli, output):
    header = "#Portfolio,Sample,AsOfDate,Time,InitialMargin,Currency,SimmSide,Depth\n"
    rows = (f"NS,{n},{2026 + t}-01-01,{t},1000,EUR,Call,0\n" for n in (0, 1) for t in (0, 1, 2))
    (output / "dim_cube.csv").write_text(header + "".join(rows))
    settings = SETTINGS | {"dim": "N"}
    lines = "".join(f'<Parameter name="{key}">{it}</Parameter>' for key, it in settings.items())
    (output.parent / "Input").mkdir()
    (output.parent / "Input" / "ore.xml").write_text(
        f'<ORE><Analytics><Analytic type="xva">{lines}</Analytic></Analytics></ORE>'
    )
    assert priced(cli, output)[0] == pytest.approx(FIGURES)
    cli("price", output, "--radius 0 --measure mva", code=2)
