"""Margin, capital, trades and challengers beside a cube, and what is blamed for a difference."""

import json
import math

import pytest

CURVE = "--counterparty-spread 0.06"
LOSS = 0.6 * (1 - math.exp(-0.1))  # of one unit of exposure after a year


@pytest.fixture
def table(tmp_path):
    def write(name, values, labels=("1", "2"), head="path"):
        rows = "".join(f"{label},{value}\n" for label, value in zip(labels, values, strict=True))
        (path := tmp_path / f"{name}.csv").write_text(f"{head},1Y\n{rows}")
        return path

    return write


@pytest.mark.parametrize(
    "flag", ["--initial-margin", "--cost-of-capital 0.1 --capital", "--trades"]
)
@pytest.mark.parametrize("letter", ["s", ""])
def test_other_paths_are_refused(cli, table, flag, letter):
    cube = table("v", (100, -50), (f"{letter}1", f"{letter}2"))
    trade = "T," * (flag == "--trades")
    labels = (f"{trade}{letter}2", f"{trade}{letter}3")
    other = table("other", (30, 10), labels, "trade,path" if trade else "path")
    shown = cli("reserve", cube, CURVE, flag, other, code=2)
    assert f"its paths are {letter}2 to {letter}3, and the cube's are {letter}1 to" in shown.err


@pytest.mark.parametrize(("labels", "head"), [("01", "path"), (("1.0", "02"), "path"), ("78", "")])
def test_the_same_paths_may_be_counted_otherwise(cli, table, labels, head):
    margin = table("im", (30, 10), labels, head)
    shown = cli("reserve", table("v", (100, -50)), CURVE, "--json --initial-margin", margin)
    assert json.loads(shown.out)["results"][0]["baseline"] == pytest.approx(35 * LOSS)


@pytest.mark.parametrize(("first", "warned"), [(100, False), (70, True)])
def test_trades_add_up_before_margin(cli, table, first, warned):
    trades = table("tr", (first, -50), ("T,1", "T,2"), "trade,path")
    given = ("--initial-margin", table("im", (20, 10)), "--trades", trades)
    shown = cli("reserve", table("v", (100, -50)), CURVE, *given)
    assert ("do not add up to the cube" in shown.err) == warned


@pytest.mark.parametrize("saved", [False, True])
def test_a_table_challenger_brings_its_margin_and_capital(cli, table, tmp_path, saved):
    given = ["reserve", table("v", (100, -50)), CURVE, "--firm-spread 0.01 --json"]
    given += ["--initial-margin", table("im", (30, 10)), "--challenger", table("ch", (120, -60))]
    given += ["--capital", table("k", (10, 20)), "--cost-of-capital 0.1"]
    margin = ("--challenger-margin", table("chim", (36, 12)))
    if saved:
        given += ["--out", tmp_path / "out"]
    else:
        assert "--challenger-margin FILE" in cli(*given, code=2).err
        assert "--challenger-capital FILE" in cli(*given, *margin).err
        assert "there are 2 for 1" in cli(*given, *margin, *margin, code=2).err
    shown = cli(*given, *margin, "--challenger-capital", table("chk", (15, 30)))
    rows = {it["measure"]: it["challengers"][0] for it in json.loads(shown.out)["results"]}
    assert rows["cva"]["value"] == pytest.approx(42 * LOSS)
    assert (rows["cva"]["error"], rows["kva"]["error"]) == pytest.approx((0.2, 0.5))
