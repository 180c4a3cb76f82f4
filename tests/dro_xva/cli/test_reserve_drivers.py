"""`reserve` on a whole run: its trades, its sensitivities, and ORE's own figures."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from places import DATA

from dro_xva import FileError, read_run
from dro_xva.stored.reserve_results import read_result

BUCKETS = "--buckets 6M,1Y,3Y,5Y,10Y"
#: A hazard rate of 0.05, so CVA is LOSS times the mean exposure in a year.
FLAT = "--counterparty-spread 0.03"
LOSS = 0.6 * -math.expm1(-0.05)
TRADES = {"swap": (3e6, -2e6), "hedge": (-1e6, 1e6)}
ODD = "<script>document.title='x'</script> {{ 1 }} \x1b[2J" + "long" * 40


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def found(cli):
    return lambda *words: json.loads(cli("reserve", *words, "--json").out)


def write_trades(trades, file="trades.csv"):
    """Two paths of one date, a year from today."""
    rows = [
        ("A", name, path, 1.0, value)
        for name, values in trades.items()
        for path, value in enumerate(values, 1)
    ]
    pl.DataFrame(rows, ["netting_set", "trade", "path", "time", "value"], orient="row").write_csv(
        file
    )


def shares(row, of="baseline"):
    return {each["trade"]: each[of] for each in row["trades"]}


def words(text):
    return " ".join(text.split())


def test_a_table_of_trades_by_hand(found):
    write_trades(TRADES)
    (row,) = found("trades.csv --by-trade --buckets 6m,2Y", FLAT)["results"]
    assert shares(row) == pytest.approx({"swap": LOSS * 1.5e6, "hedge": LOSS * -0.5e6})
    assert sum(shares(row, "together").values()) == pytest.approx(row["together"])
    half_a_year = 0.6e6 * (math.exp(-0.05) - math.exp(-0.05 - 0.5e-4))
    changes = {each["bucket"]: each["baseline"] for each in row["sensitivities"]}
    assert changes == pytest.approx({"6M": half_a_year, "2Y": half_a_year})


def test_collateral_is_a_row_of_its_own(found):
    write_trades(TRADES)
    Path("net.csv").write_text("netting_set,path,time,value\nA,1,1,500000\nA,2,1,-1000000\n")
    (row,) = found("net.csv --trades trades.csv", FLAT)["results"]
    (rest,) = (each for each in row["trades"] if each["rest"])
    assert rest["baseline"] == pytest.approx(LOSS * -1.5e6 / 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--by-trade", "trade"),
        ("--buckets 5Y,1Y", "must rise"),
        ("--buckets 1Y,soon", "'soon' is no tenor"),
        ("--buckets=", "no tenor"),
        ("--by-trade --measure mva", "not allocated"),
        ("--measure mva", "--initial-margin"),
        ("--trades other.csv --report other.csv", "cannot be written"),
    ],
)
def test_bad_requests_name_their_cause(cli, flags, cause):
    Path("net.csv").write_text("path,time,value\n1,1,5\n2,1,-1\n")
    spreads = "--firm-spread 0.01 --borrowing-spread 0.01"
    assert cause in cli("reserve net.csv", FLAT, spreads, flags, code=2).err


def test_many_trades_with_odd_names_stay_readable(cli, browser):
    trades = {f"t{size}": (1e4 * size, -1e4 * size) for size in range(1, 300)} | {ODD: (1e8, -1e8)}
    write_trades(trades)
    table = cli("reserve trades.csv --by-trade --report r.html", FLAT).out
    assert max(map(len, table.splitlines())) <= 80 and "\x1b" not in table
    assert f"289 more trades {LOSS * 1e4 * sum(range(290)) / 2:,.0f} " in words(table)
    assert " t290 " in table and " t289 " not in table and "--json has every trade" in words(table)

    page = browser.new_page(viewport={"width": 700, "height": 900})
    page.goto(Path("r.html").absolute().as_uri())
    names = page.locator(".trades td.name").all_text_contents()
    assert names == [ODD, *(f"t{size}" for size in range(299, 286, -1)), "286 more trades"]
    assert page.locator("script").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 700


def test_a_rerun_notices_other_trades_and_buckets(cli):
    def rerun(flags, done):
        output = cli("reserve trades.csv --by-trade --out out --workers 1 --json", FLAT, flags)
        assert f"{done} done already" in output.err
        return json.loads(output.out)["results"][0]

    write_trades(TRADES)
    assert rerun("--buckets 1Y", 0) == rerun("--buckets 1Y", 1)
    assert len(rerun("--buckets 6M,1Y", 0)["sensitivities"]) == 2
    write_trades({"swap": (4e6, -2e6), "hedge": (-2e6, 1e6)})  # the same netting set
    assert shares(rerun("--buckets 6M,1Y", 0))["swap"] == pytest.approx(LOSS * 2e6)


def test_stored_trades_and_sensitivities_open_whole():
    file = DATA / "reserve-result-v1-trades.json"
    (row,) = read_result(file)[1].rows
    assert {it.trade: it.baseline for it in row.trades} == pytest.approx(
        {"swap": LOSS * 1.5e6, "hedge": LOSS * -0.5e6}
    )
    assert [it.bucket for it in row.sensitivities] == ["6M", "2Y"]
    content = json.loads(file.read_text())
    content["rows"][0]["trades"][0]["together"] = "much"
    Path("damaged.json").write_text(json.dumps(content))
    with pytest.raises(FileError, match=r"trades\[0\].together must be a number"):
        read_result(Path("damaged.json"))


def test_a_folder_gives_ores_allocation_and_sensitivities(cli, found, ore, browser):
    run = ore / "runs" / "trades"
    theirs = pl.read_csv(run / "Output" / "xva.csv", null_values="#N/A")
    whole, trades = theirs.row(0, named=True), theirs[1:]
    bumps = pl.read_csv(run / "Output" / "cva_sensitivity_nettingset_NS_MAIN.csv")
    document = found(run, "--by-trade --measure cva --measure dva", BUCKETS)
    for row, column in zip(document["results"], ("AllocatedCVA", "AllocatedDVA"), strict=True):
        ours = {it["trade"]: it["baseline"] for it in row["trades"] if not it["rest"]}
        assert ours == pytest.approx(dict(trades["#TradeId", column].rows()), abs=0.01)
    changes = [each["baseline"] for each in document["results"][0]["sensitivities"]]
    assert changes == pytest.approx(bumps["CvaHazardRateSensitivity"].to_list(), abs=0.005)
    assert [(it["ore"], it["agrees"]) for it in document["reconciliations"]] == [
        (whole["CVA"], True),
        (whole["DVA"], True),
    ]
    assert document["settings"]["survival_at"] == "start"

    table = words(cli("reserve", run, "--by-trade --report r.html", BUCKETS).out)
    for text in (
        "in EUR",
        "xva.csv 155,563 agrees",
        "Rec_7Y -50,084",
        "after 5Y 373.26",
        "up to 6M 6.05",
        "6M to 1Y 10.20",
        "xva by trade",
    ):
        assert text in table
    page = browser.new_page()
    page.goto(Path("r.html").absolute().as_uri())
    assert page.locator("#summary td").all_inner_texts()[:3] == ["CVA", "155,563", "155,563"]
    drivers = words(page.locator(".drivers").first.inner_text())
    assert "Rec_7Y -50,084" in drivers and "after 5Y 373.26" in drivers
    assert "rawcube.csv.gz" in page.inner_text("#record")


def test_a_folder_with_margin_adds_mva_and_does_not_allocate_it(found, ore):
    run = ore / "runs" / "margin"
    theirs = pl.read_csv(run / "Output" / "xva.csv").row(0, named=True)
    document = found(run, "--by-trade --report r.html")
    cva, xva, mva = document["results"]
    assert [it["measure"] for it in (cva, xva, mva)] == ["cva", "xva", "mva"]
    for row, column in ((cva, "CVA"), (mva, "MVA")):
        assert row["baseline"] == pytest.approx(float(theirs[column]), abs=0.25)
    assert mva["together"] > mva["baseline"] and not mva["trades"]
    assert "no allocation of mva" in document["trades_note"]
    assert cva["trades"][-1]["rest"] and cva["trades"][-1]["baseline"] < 0
    assert sum(shares(cva).values()) == pytest.approx(cva["baseline"])


def test_a_rerun_notices_another_xva_csv(cli, ore):
    shutil.copytree(ore / "runs" / "trades", "run", copy_function=shutil.copyfile)
    command, file = "reserve run --measure cva --out out --workers 1", Path("run/Output/xva.csv")
    assert "does not match" not in cli(command).err
    file.write_text(file.read_text().replace("155563.44", "150000.00"))
    for done in (0, 1):
        output = cli(command, "--report r.html")
        assert f"{done} done already" in output.err and "against ORE's 150,000.00" in output.err
        assert "150,000 DIFFERS" in words(output.out)
    assert 'id="mismatch"' in Path("r.html").read_text()


@pytest.mark.filterwarnings("ignore:.*the view is flipped")
@pytest.mark.parametrize("given", [False, True])
def test_a_flipped_runs_raw_cube_is_negated(found, ore, given):
    run = ore / "runs" / "flipped"
    raw = run / "Output" / "rawcube.csv.gz"
    flags = ("--trades", raw) if given else ("--by-trade",)
    document = found(run, *flags, "--measure cva --measure dva")
    assert not any("minus the cube" in line for line in document["warnings"])
    # ORE allocated nothing here. A trade's share is its value, in the other party's view, on the
    # paths where the netting set has the sign that counts, weighed as ORE's own total is.
    rows = pl.read_csv(raw).filter(pl.col("DateIndex") > 0, pl.col("Depth") == 0)
    values = {
        name: -own.sort("DateIndex", "Sample")["Value"].to_numpy().reshape(21, 200)
        for (name,), own in rows.group_by("#Id")
    }
    curves = read_run(run)["NS_1"].curves
    losses = (
        (1 - curves.counterparty_recovery) * -np.diff(curves.counterparty_survival, prepend=1),
        (1 - curves.firm_recovery) * np.diff(curves.firm_survival, prepend=1),
    )
    owed, theirs = sum(values.values()) > 0, (88_076.53, 197_671.72)
    for row, loss, paths, whole in zip(
        document["results"], losses, (owed, ~owed), theirs, strict=True
    ):
        expected = {name: loss @ (it * paths).mean(axis=1) for name, it in values.items()}
        assert sum(expected.values()) == pytest.approx(whole, abs=0.01)
        assert shares(row) == pytest.approx(expected | {"(not in the trades)": 0}, abs=0.01)


def test_what_was_noticed_in_the_trades_is_a_warning_of_the_result(found):
    write_trades(TRADES)
    Path("net.csv").write_text("netting_set,path,time,value\nA,1,1,-2000000\nA,2,1,1000000\n")
    document = found("net.csv --trades trades.csv", FLAT)
    assert sum("add up to minus the cube" in line for line in document["warnings"]) == 1
    assert shares(document["results"][0]) == pytest.approx(
        {"swap": LOSS * 1e6, "hedge": LOSS * -0.5e6}
    )
