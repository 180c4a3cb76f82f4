"""Small tables of curves, and market files, with the slips of those who type them."""

import json
import math

import pytest

from dro_xva import FileError, InputWarning, read_curves
from dro_xva.market.quotes_toml import read_market


@pytest.mark.parametrize(
    "text",
    [
        "tenor;firm_hazard_bp\n1Y;125\n",
        "tenor\tfirm_hazard %\n1Y\t1,25\n",
        "index,tenor,firm_hazard\n0,1Y,0.0125\n",
    ],
)
def test_units_with_any_separator_and_an_index(tmp_path, text):
    (path := tmp_path / "curves.csv").write_text(text)
    assert read_curves(path)["*"].firm_survival[-1] == pytest.approx(math.exp(-0.0125))


def test_an_empty_column_is_named(tmp_path):
    (path := tmp_path / "curves.csv").write_text("tenor,firm_recovery,firm_hazard\n1Y,,0.01\n")
    with pytest.warns(InputWarning, match="'firm_recovery' is empty"):
        read_curves(path)


def test_today_above_the_curves_dates_the_tenors_of_the_cube(cli, tmp_path):
    (cube := tmp_path / "cube.csv").write_text("path,6M\n1,100\n2,300\n")
    (curves := tmp_path / "c.csv").write_text(
        "As of,2026-01-15\ntenor,counterparty_survival\n6M,0.9\n"
    )
    output = cli("price", cube, "--curves", curves, "--measure cva --radius 0 --json")
    assert json.loads(output.out)["results"][0]["baseline"] == pytest.approx(0.6 * 0.1 * 200)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("name =\u00a0'A'", "line 2 has a no-break space"),
        ("name = \u201cA\u201d", "line 2 has a left double quotation mark"),
        ("rates.swap_rates.1y = '0.03'", "write it without quotes"),
    ],
)
def test_what_was_pasted_into_a_market_is_named(tmp_path, line, cause):
    (path := tmp_path / "market.toml").write_text(f"today = 2026-01-15\n{line}\n", "utf-8")
    with pytest.raises(FileError, match=cause):
        read_market(path)


@pytest.mark.parametrize(
    ("axis", "cell"),
    [
        ("tenor (months)", "6"),
        ("Maturity", "6M"),
        ("Term", "0.5"),
        ("years", ".5"),
        ("months", "6"),
    ],
)
def test_other_names_of_the_tenor(tmp_path, axis, cell):
    (path := tmp_path / "curves.csv").write_text(f"{axis},firm_survival\n{cell},0.99\n")
    assert read_curves(path)["*"].times.tolist() == [0.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tenor,firm_hazard\n1Y,0.3%\n5Y,0.4\n", "line 3.*write 0.4%"),
        ("tenor,firm_spread\n,bp\n1Y,120\n", "call the column firm_spread_bp"),
        ("Recovery,#N/A\ntenor,firm_spread\n1Y,0.01\n", "recovery has no number"),
        ("term,months,firm_spread\n1Y,12,0.01\n", "keep one"),
    ],
)
def test_slips_are_named(tmp_path, text, cause):
    (path := tmp_path / "curves.csv").write_text(text)
    with pytest.raises(FileError, match=cause):
        read_curves(path)


def test_a_stated_today_outranks_a_first_date_with_one_value(cli, tmp_path):
    (cube := tmp_path / "cube.csv").write_text("path,2026-07-15,2027-01-15\n1,50,100\n2,50,300\n")
    (curves := tmp_path / "c.csv").write_text(
        "As of,2026-01-15\ntenor,counterparty_survival\n6M,0.9\n1Y,0.7\n"
    )
    output = cli("price", cube, "--curves", curves, "--measure cva --radius 0 --json")
    baseline = json.loads(output.out)["results"][0]["baseline"]
    assert baseline == pytest.approx(0.6 * (0.1 * 50 + 0.2 * 200))
    assert "taken as today" not in output.err
