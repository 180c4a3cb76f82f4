"""The command against ORE's own results, on cubes that ORE wrote."""

import csv
import json

import pytest


@pytest.fixture
def price(ore, cli):
    def price(case, *options):
        inputs = (ore / case / "netcube.csv.gz", "--curves", ore / case / "curves.csv")
        return json.loads(cli("price", *inputs, *options, "--json").out)["results"]

    return price


@pytest.mark.parametrize("case", ["swap20y", "multi", "csa_closeout"])
def test_radius_0_gives_ores_adjustments_to_the_cent(ore, price, case):
    signs = {"cva": 1, "dva": 1, "fca": 1, "fba": -1}  # ORE prints the funding benefit as positive
    with (ore / case / "xva.csv").open() as file:
        expected = {
            (line["NettingSetId"], measure): sign * float(line[measure.upper()])
            for line in csv.DictReader(file)
            if not line["#TradeId"]
            for measure, sign in signs.items()
        }
    rows = price(case, "--radius 0 --survival-at start")
    found = {
        (row["netting_set"], row["measure"]): row["value"]
        for row in rows
        if row["measure"] in signs
    }
    assert found == pytest.approx(expected, rel=0, abs=0.01)


@pytest.mark.parametrize("measure", ["cva", "dva", "bcva", "fca", "fba", "fva"])
def test_robust_values_match_enumeration_to_five_cents(ore, price, measure):
    known = json.loads((ore / "swap20y" / "robust.json").read_text())[measure]
    options = f"--measure {measure} --unit 1e6 --scale {known['scale']} --radius {known['radius']}"
    (row,) = price("swap20y", options)
    assert row["value"] == pytest.approx(known["value"], rel=0, abs=0.05)


def test_a_netting_set_with_no_negative_exposure_warns_only_where_it_must(price):
    rows = price("multi", "--netting-set NS_3 --radius 50% --unit 1e6")
    assert [row["measure"] for row in rows if row["warning"]] == ["dva", "fba"]
    assert [row["measure"] for row in rows if row["add_on"] > 0] == ["cva", "bcva", "fca", "fva"]


def test_certificates_of_all_six_measures_verify(price, cli, tmp_path):
    price("swap20y", "--unit 1e6 --radius 0.1% --radius 70% --certificate", tmp_path / "c.json")
    results = json.loads(cli("verify", tmp_path / "c.json", "--json").out)["results"]
    assert len({row["measure"] for row in results}) == 6
    assert max(row["gap"] for row in results) < 1e-9


def test_the_default_law_is_kept_and_verified_on_every_netting_set(ore, cli, tmp_path):
    inputs = (ore / "multi/netcube.csv.gz", "--curves", ore / "multi/curves.csv")
    options = "--unit 1e6 --radius 50% --keep default_law --measure cva --measure dva --measure fva"
    output = cli("price", *inputs, options, "--json --certificate", tmp_path / "c.json")
    rows = json.loads(output.out)["results"]
    assert len({row["netting_set"] for row in rows}) == 5
    assert [row["worst_case_default_probability"] for row in rows] == pytest.approx(
        [row["market_default_probability"] for row in rows]
    )
    assert "Verified: 15 of 15" in cli("verify", tmp_path / "c.json").out


def priced(cli, *arguments):
    document = json.loads(
        cli("price", *arguments, "--unit 1e6 --radius 0 --radius 0.01 --json").out
    )
    return [row["value"] for row in document["results"]], " ".join(document["warnings"])


def test_the_three_cube_formats_give_the_same_values(ore, cli):
    (net, quiet), *others = (
        priced(cli, ore / f"swap20y/{name}.csv.gz", "--curves", ore / "swap20y/curves.csv")
        for name in ("netcube", "rawcube", "cube")
    )
    assert "collateral" not in quiet and "exposure_nettingset" not in quiet
    for values, warnings in others:
        assert values == pytest.approx(net, abs=1e-3) and "before any collateral" in warnings


@pytest.mark.parametrize(
    ("cube", "cause"),
    [
        ("csa_closeout/netcube", None),
        ("csa_closeout/rawcube", "collateral"),
        ("csa_closeout_dim/netcube", "initial margin"),
    ],
)
def test_a_cube_is_compared_with_the_exposure_report(ore, cli, cube, cause):
    path = ore / f"{cube}.csv.gz"
    warnings = priced(cli, path, "--curves", path.with_name("curves.csv"), "--measure cva")[1]
    assert f"likely cause is {cause}" in warnings if cause else "likely cause" not in warnings


@pytest.mark.parametrize(
    ("name", "column", "recovery"),
    [("NS_1", "CPTY_1", 0.45), ("NS_3", "CPTY_3", 0.25), ("NS_A1", "CPTY_A", 0.4)],
)
def test_the_curves_report_gives_the_results_of_our_curves(ore, cli, name, column, recovery):
    cube = (ore / "multi/netcube.csv.gz", f"--netting-set {name} --curves")
    flags = f"--counterparty-column {column} --counterparty-recovery {recovery} --firm-column BANK "
    flags += (
        "--discount-column EUR --borrowing-column BANK_EUR_BORROW --lending-column BANK_EUR_LEND"
    )
    values = priced(cli, *cube, ore / "multi/ore_curves_report.csv", flags)[0]
    assert values == pytest.approx(priced(cli, *cube, ore / "multi/curves.csv")[0], rel=2e-3)


def test_robust_xva_matches_enumeration_to_five_cents(ore, price):
    known = json.loads((ore / "swap20y" / "robust_total.json").read_text())
    options = f"--measure xva --unit 1e6 --scale {known['scale']} --radius {known['radius']}"
    (row,) = price("swap20y", options)
    for key in ("baseline", "value"):
        assert row[key] == pytest.approx(known[key], rel=0, abs=0.05)
