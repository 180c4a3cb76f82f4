"""ORE's figure beside each baseline, the warning where they differ, and totals by counterparty."""

import csv
import json
import math
import shutil
from pathlib import Path

import pytest

from dro_xva.stored.book import read_result

DATES = ("2027-01-01", "2028-01-01")
SURVIVAL = {"ACME": (0.9, 0.8), "<i>Zeta": (0.95, 0.85)}
OWNERS = {"A1": "ACME", "A2": "ACME", "Z": "<i>Zeta"}
VALUES = {  # paths x dates
    "A1": [[100, 300], [-100, 100]],
    "A2": [[2e6, 0], [0, -50]],
    "Z": [[40, -10], [60, 200]],
}
# 0.6 x the sum of each period's default probability x its expected positive exposure
CVA = {
    "A1": 0.6 * (0.1 * 50 + 0.1 * 200),
    "A2": 0.6 * 0.1 * 1e6,
    "Z": 0.6 * (0.05 * 50 + 0.1 * 100),
}
XVA_COLUMNS = "CVA,DVA,FBA,FCA,FBAexOwnSP,FCAexOwnSP,FBAexAllSP,FCAexAllSP,COLVA,MVA"


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n")


def write_figures(folder, **changes):
    rows = (f",{name},{cva:.2f}" + ",0.00" * 9 for name, cva in (CVA | changes).items())
    write(folder / "xva.csv", f"#TradeId,NettingSetId,{XVA_COLUMNS}", *rows)


def write_owners(folder, **changes):
    rows = (f"T{name},EUR,{name},{owner}" for name, owner in (OWNERS | changes).items())
    write(folder / "npv.csv", "#TradeId,BaseCurrency,NettingSet,CounterParty", *rows)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "Output").mkdir()
    cube = ["#Id,NettingSet,DateIndex,Date,Sample,Depth,Value"]
    for name, paths in VALUES.items():
        cube.append(f"{name},,0,2026-01-01,0,0,0")
        for at, date in enumerate(DATES):
            cube += [f"{name},,{at + 1},{date},{n},0,{it[at]}" for n, it in enumerate(paths, 1)]
    write(folder / "netcube.csv", *cube)
    write(
        folder / "curves.csv",
        f"#Tenor,Date,EUR,{','.join(SURVIVAL)}",
        *(
            f"{at + 1}Y,{date},1,{','.join(str(it[at]) for it in SURVIVAL.values())}"
            for at, date in enumerate(DATES)
        ),
    )
    quotes = (f"2026-01-01,RECOVERY_RATE/RATE/{name}/SR/EUR,0.4" for name in SURVIVAL)
    write(folder / "marketdata.csv", "#datumDate,datumId,datumValue", *quotes)
    write_owners(folder)
    write_figures(folder)
    return folder


def priced(cli, *arguments, command="price"):
    return json.loads(cli(command, *arguments, "--radius 0 --json").out)


def by_set(document, key="reconciliations"):
    return {(it["netting_set"], it["measure"]): it for it in document[key]}


def mismatches(document):
    return [line for line in document["warnings"] if "does not match xva.csv" in line]


def test_only_what_ore_computed_is_reconciled(cli, folder):
    document = priced(cli, folder, "--firm-spread 0.01")
    assert ("A1", "dva") in by_set(document, "results")
    assert {key: it["ore"] for key, it in by_set(document).items()} == {
        (name, "cva"): pytest.approx(cva) for name, cva in CVA.items()
    }
    assert not mismatches(document)
    assert "ORE's 15.00 agrees\n" in cli("price", folder, "--radius 0 --measure cva").out.replace(
        "15.000", "15.00"
    )


@pytest.mark.parametrize(
    ("name", "off", "warns"),
    [("A1", 0.04, False), ("A1", -0.06, True), ("A2", 0.59, False), ("A2", 0.61, True)],
)
def test_a_difference_must_pass_both_five_cents_and_a_share(cli, folder, name, off, warns):
    write_figures(folder, **{name: CVA[name] + off})
    document = priced(cli, folder)
    assert by_set(document)[name, "cva"]["agrees"] != warns
    assert [line.split()[0] for line in mismatches(document)] == [name] * warns


def test_a_reserve_has_totals_by_counterparty(cli, folder):
    expected = {"ACME": CVA["A1"] + CVA["A2"], "<i>Zeta": CVA["Z"]}
    totals = json.loads(cli("reserve", folder, "--json").out)["counterparties"]
    assert {it["counterparty"]: it["baseline"] for it in totals} == pytest.approx(expected)
    table = cli("reserve", folder).out.partition("cva by counterparty")[2]
    assert "ACME 60,015" in " ".join(table.split())


def test_a_flag_that_overrode_the_folder_is_the_cause(cli, folder):
    shown = cli("price", folder, "--radius 0 --netting-set A1 --counterparty-recovery 0.7")
    assert "cva is 7.50 against ORE's 15.00" in shown.err
    assert "--counterparty-recovery, which overrode the folder" in shown.err
    assert "DIFFERS by -7.50" in shown.out


@pytest.mark.usefixtures("without_workers")
def test_a_figure_that_gave_a_recovery_is_no_check_of_it(cli, folder):
    (folder / "marketdata.csv").unlink()
    assert "recovery" in by_set(priced(cli, folder))["A2", "cva"]["used_to_infer"]
    assert "no check" in " ".join(cli("price", folder, "--radius 0").out.split())
    assert "?60,000.00" in cli("book", folder, "--radius 0 --out", folder.parent / "out").out


def test_sampled_defaults_and_a_unit_leave_the_reconciliation_alone(cli, folder):
    document = priced(cli, folder, "--defaults sampled --unit 1000")
    assert by_set(document, "results")["A2", "cva"]["baseline"] != pytest.approx(CVA["A2"])
    assert by_set(document)["A2", "cva"]["ours"] == pytest.approx(CVA["A2"])
    assert not mismatches(document)


@pytest.mark.parametrize("command", ["price", "book"])
def test_totals_by_counterparty_take_each_set_once(cli, folder, tmp_path, command):
    run = (command, folder, *("--out", tmp_path / "out") * (command == "book"))
    run += ("--measure cva --scale 100 --radius 4 --radius 1",)
    document = json.loads(cli(*run, "--json").out)
    worst = {it["netting_set"]: it["value"] for it in document["results"] if it["radius"] == 4}
    acme, zeta = document["counterparties"]
    assert (acme["counterparty"], acme["netting_sets"]) == ("ACME", ["A1", "A2"])
    assert (acme["baseline"], zeta["baseline"]) == pytest.approx((60_015, 7.5))
    assert (acme["value"], zeta["value"]) == pytest.approx((worst["A1"] + worst["A2"], worst["Z"]))
    table = cli(*run, "--report", tmp_path / "r.html", *["--no-ladder"] * (command == "price")).out
    assert ["ACME", "cva", "2", "60,015.00"] in [line.split()[:4] for line in table.splitlines()]
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "60,015.00" in page.split('id="counterparties"')[1].split("</table>")[0]
    assert "&lt;i&gt;Zeta" in page and "<i>" not in page


@pytest.mark.usefixtures("without_workers")
def test_a_book_rerun_follows_the_folder(cli, folder, tmp_path):
    def rerun():
        return priced(cli, folder, "--out", tmp_path / "out", command="book")

    first = rerun()
    assert rerun() == first and not mismatches(first)
    write_figures(folder, A1=20)
    for _ in range(2):  # priced again, and then as saved
        (line,) = mismatches(rerun())
        assert "A1" in line and "against ORE's 20.00" in line
    saved = {it.netting_set: it for _, it in map(read_result, tmp_path.glob("out/sets/*.json"))}
    assert (saved["A1"].counterparty, saved["A1"].reconciliation_of("cva").ore) == ("ACME", 20)
    (folder / "xva.csv").unlink()
    assert not rerun()["reconciliations"]
    curves = (folder / "curves.csv").read_text()
    (folder / "curves.csv").write_text(curves.replace("ACME", "NEW"))
    write_owners(folder, A1="NEW", A2="NEW")
    assert {it["counterparty"] for it in rerun()["counterparties"]} == {"NEW", "<i>Zeta"}


def test_a_lone_cube_is_reconciled_on_the_curves_given(cli, folder):
    document = priced(cli, folder / "netcube.csv", "--counterparty-spread 0.06 --netting-set A2")
    assert by_set(document)["A2", "cva"]["ours"] == pytest.approx(0.6e6 * (1 - math.exp(-0.1)))
    (line,) = mismatches(document)
    assert "curve" in line and "overrode" not in line


@pytest.mark.parametrize("command", ["ladder --radius 1 --scale 100", "validate --count 1"])
def test_other_commands_warn_too(cli, folder, command):
    write_figures(folder, A1=20)
    assert "against ORE's 20.00" in cli(command, folder, "--netting-set A1").err


def ores_own(path):
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if not row["#TradeId"]]
    return {
        (row["NettingSetId"], name.lower()): abs(float(row[name]))
        for row in rows
        for name in ("CVA", "DVA", "FCA", "FBA")
        if float(row[name])
    }


@pytest.mark.parametrize("name", ["swap20y", "multi", "csa_closeout_dim"])
def test_a_lone_cube_keeps_its_numbers_and_is_reconciled_ores_way(cli, ore, tmp_path, name):
    curves = ("--curves", ore / name / "curves.csv")
    document = priced(cli, ore / name / "netcube.csv.gz", *curves)
    apart = priced(cli, Path(shutil.copy(ore / name / "netcube.csv.gz", tmp_path)), *curves)
    assert document["results"] == apart["results"] and not apart["reconciliations"]
    assert document["settings"]["survival_at"] == "end"
    found, rows = by_set(document), by_set(document, "results")
    for key, figure in ores_own(ore / name / "xva.csv").items():
        assert abs(found[key]["ore"]) == figure
        if name == "csa_closeout_dim":
            assert not found[key]["agrees"] and "margin" in found[key]["cause"]
        else:
            assert found[key]["ours"] == pytest.approx(found[key]["ore"], abs=0.01)
            if key[1] == "fca":
                assert rows[key]["baseline"] < figure - 1
    assert bool(mismatches(document)) == (name == "csa_closeout_dim")


@pytest.mark.parametrize("with_input", [True, False])
def test_a_flipped_view_matches_and_dynamic_credit_warns(cli, ore, tmp_path, with_input):
    def run(name):
        folder = ore / "runs" / name
        if not with_input:
            folder = Path(shutil.copytree(folder / "Output", tmp_path / name / "Output"))
        return priced(cli, folder)

    flipped, expected = run("flipped"), ores_own(ore / "runs/flipped/Output/xva.csv")
    assert expected and not mismatches(flipped)
    for key, figure in expected.items():
        assert abs(by_set(flipped)[key]["ours"]) == pytest.approx(figure, abs=0.05)
    dynamic = run("dynamic_credit")
    (cva,) = (it for it in dynamic["reconciliations"] if it["measure"] == "cva")
    assert (cva["ore"], cva["ours"]) == pytest.approx((5458.11, 1781.84), abs=0.05)
    assert "dynamic credit" in cva["cause"] and "dynamic credit" in mismatches(dynamic)[0]
