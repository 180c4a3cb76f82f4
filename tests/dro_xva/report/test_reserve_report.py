import dataclasses
import datetime
import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import dro_xva as dx
from dro_xva import plots
from dro_xva.report.reserve import Entry, Ranking, write_reserve_report
from dro_xva.reserve import solving
from dro_xva.reserve.doubts import NOT_THE_WORST
from dro_xva.reserve.growth import details_of
from dro_xva.stored.reserve_rows import ChallengerRow, ReservedSet, ReserveRow
from formulations.model.measures import NAMED

NAME = "<script>document.title='x'</script> $a_{$ 銀行"
TIMES = np.arange(1, 7.0)
VALUES = 1e6 * np.random.default_rng(0).standard_normal((40, 6)).cumsum(axis=1)
CURVES = dx.Curves.flat(TIMES, counterparty_spread=0.02, firm_spread=0.01)
MM = 96 / 25.4


def held(measure="cva", **doubts):
    return dx.model_reserve(VALUES, TIMES, CURVES, measure, **doubts)


def row_of(reserve, name="A", measure=None, size=1):
    numbers = [field.name for field in dataclasses.fields(ReserveRow) if field.type is float]
    amounts = {key: getattr(reserve, key) for key in numbers}
    amounts |= {key: size * amounts[key] for key in numbers[: numbers.index("exposure_error")]}
    return ReserveRow(name, measure or reserve.measure, **amounts)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A cube with a name that is not safe in a page, as arguments of a command."""
    file = tmp_path_factory.mktemp("small") / "cube.csv"
    today = datetime.date(2025, 1, 31)
    days = tuple(today + datetime.timedelta(365 * time) for time in TIMES)
    dx.write_cubes(file, [dx.Cube(NAME, VALUES, days, today, TIMES)])
    return file, "--counterparty-spread 0.02"


def test_the_page_in_a_browser(browser, example, cli, tmp_path):
    (cube,) = dx.read_cubes(example[0]).values()
    ours = dataclasses.replace(cube, netting_set=NAME, values=cube.values[:60])
    dx.write_cubes(tmp_path / "cube.csv", [ours])
    dx.write_cubes(tmp_path / "<b>.csv", [dataclasses.replace(ours, values=1.25 * ours.values)])
    output = cli(
        *("reserve", tmp_path / "cube.csv", "--challenger", tmp_path / "<b>.csv"),
        "--counterparty-spread 0.02 --curve-error 10% --currency EUR --ceiling --json --report",
        tmp_path / "r.html",
    )
    (row,) = json.loads(output.out)["results"]
    page = browser.new_page()
    page.goto((tmp_path / "r.html").as_uri())
    amounts = [f"{row[name]:,.0f}" for name in ("baseline", "together", "reserve")]
    assert page.locator("#ranked td").all_inner_texts() == [NAME, *amounts, "100.0%", "verified"]
    first = page.inner_text("#first")
    for text in (str(cube.today), "EUR", "All verified", NOT_THE_WORST, f"{row['ceiling']:,.0f}"):
        assert text in first
    exposure, curves, dependence = page.locator("#doubts li").all_inner_texts()
    assert "25% off" in exposure and "challenger" in exposure
    assert ["starting point" in it for it in (exposure, curves, dependence)] == [False, False, True]
    steps = page.inner_text(".steps")
    assert "<b>.csv" in steps and f"{row['copula']:,.0f}" in steps
    assert page.locator("script").count() == 0
    assert page.evaluate("[...document.images].map(it => it.naturalWidth > 0)") == [True] * 3


@pytest.mark.parametrize(
    ("count", "measures", "faults", "cautions"),
    [
        (1, ["cva"], [], ()),
        (5, NAMED, ["wrong"], ()),
        (4, NAMED, ["wrong"], ("a long warning " * 40,) * 2),
        (1000, ["cva"], [], ()),
    ],
)
def test_the_first_page_fits_a4_and_letter(browser, tmp_path, count, measures, faults, cautions):
    """With all that can lengthen it: long names, billions, notes, failures and a ceiling."""
    one, sets = held(), []
    details = {"cva": details_of(one) | {"checks": [{"step": "curves", "faults": faults}]}}
    for place in range(count):
        name = f"{place} {NAME * 5 * (place == count - 1)}"
        more = {"ceiling": 2e10 / count, "challengers": (ChallengerRow("c", 0.1, 1, (), 0),)}
        more |= {"exposure_error": 0.2 if place % 2 else 0.1}
        rows = [row_of(one, name, measure, 1e5 * (place + 1) / count**2) for measure in measures]
        rows = (dataclasses.replace(rows[0], **more), *rows[1:])
        notes, day = ("a note",) * (place == 0), "2025-01-31"
        sets.append(ReservedSet(name, 40, 6, "6 years", rows, notes, day, None, details, cautions))
    path, starting = tmp_path / "r.html", ["curve_error", "correlation"]
    write_reserve_report(path, sets, [], {}, starting_points=starting, failures=[("B", "broken")])

    page = browser.new_page(viewport={"width": int((210 - 32) * MM), "height": 1000})
    page.emulate_media(media="print")
    page.goto(path.as_uri())
    box = page.locator("#first").bounding_box()
    assert box["y"] + box["height"] < (279.4 - 32) * MM  # A4's width, Letter's height
    assert page.evaluate("document.body.scrollWidth <= document.body.clientWidth")
    assert "incomplete" in page.inner_text("#first")
    assert page.inner_text("#ranked td >> nth=0").startswith(f"{count - 1} ")
    shown = page.locator("#ranked td:nth-child(4)").all_inner_texts()
    total = 1e5 * one.reserve * (count + 1) / count / 2
    assert sum(float(it.replace(",", "")) for it in shown) == pytest.approx(total, abs=len(shown))


@pytest.mark.parametrize("step", ["dependence", "together", "ceiling"])
def test_a_wrong_step_shows(small, cli, tmp_path, monkeypatch, step):
    honest = solving.solve_reserve

    def off(*arguments):
        found = honest(*arguments)
        if step == "together":
            return dataclasses.replace(found, together=found.together * 0.999)
        own = found._ceiling if step == "ceiling" else getattr(found._stack, step)
        wrong = dataclasses.replace(own, value=own.value * 0.999)
        if step == "ceiling":
            return dataclasses.replace(found, _ceiling=wrong)
        return dataclasses.replace(found, _stack=dataclasses.replace(found._stack, **{step: wrong}))

    monkeypatch.setattr(solving, "solve_reserve", off)
    output = cli("reserve", *small, "--ceiling --report", tmp_path / "r.html", code=1)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert f"cva, {step}: " in page and f"cva, {step}: " in output.err
    assert "Do not rely on these figures" in page and "All verified" not in page


def test_rows_that_were_not_checked_are_not_called_verified(tmp_path):
    sets = [ReservedSet("A", 40, 6, "6 years", (row_of(held()),))]
    write_reserve_report(tmp_path / "r.html", sets, [], {}, starting_points=[])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "the checker did not run" in page and ">verified<" not in page


def test_currencies_are_not_added_up(tmp_path):
    row = row_of(held())
    sets = [ReservedSet("A", 40, 6, "6 years", (row,), currency=it) for it in ("EUR", "USD")]
    with pytest.raises(dx.InputError, match="EUR and USD"):
        write_reserve_report(tmp_path / "r.html", sets, [], {}, starting_points=[])


def test_a_reserve_of_0_has_a_page(small, cli, tmp_path):
    doubts = "--exposure-error 0 --curve-error 0 --correlation 0 --report"
    cli("reserve", *small, doubts, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "CVA is <b>0</b>" in page and "All verified" in page and "starting point" not in page


@pytest.mark.parametrize("measure", ["cva", "dva"])
def test_growth_is_the_reserve_at_other_doubts(measure):
    details = details_of(reserve := held(measure, correlation=0.6, curve_error=0))
    assert json.loads(json.dumps(details, allow_nan=False)) == details
    growth = details["growth"]
    assert growth["dependence"]["sizes"] == pytest.approx([0, 0.3, 0.6, 0.9, 1])
    # Each default probability moves by the error, and the value is linear in them.
    errors = np.array([0, 0.05, 0.1, 0.15, 0.2])
    assert growth["curves"]["alone"] == pytest.approx(errors * abs(reserve.baseline))
    doubled = held(measure, correlation=0.6, curve_error=0, exposure_error=0.2)
    assert growth["exposure"]["reserve"][-1] == pytest.approx(doubled.reserve)

    lines = Ranking(measure, [Entry(row_of(reserve), details)] * 2).growth().axes
    assert lines[0].lines[0].get_ydata()[-1] == pytest.approx(2 * doubled.reserve)
    assert lines[1].lines[0].get_ydata() == pytest.approx([2 * reserve.reserve] * 5)  # twice 0 is 0


@pytest.mark.parametrize("measure", ["cva", "dva"])
def test_the_waterfall_runs_from_the_baseline_to_the_three_together(measure):
    one = held(measure)
    bars = plots.plot_waterfall([one, one]).axes[0].patches
    starts, heights = np.array([(bar.get_y(), bar.get_height()) for bar in bars]).T / 2
    alone = np.array([one.exposure, one.curves, one.dependence]) - one.baseline
    assert heights[[0, 5, 6]] == pytest.approx([one.baseline, one.together, one.add_on])
    assert heights[1:4] == pytest.approx(alone)
    assert (starts + heights)[:5] == pytest.approx([*starts[1:5], one.together])
    assert plots.plot_waterfall(one).axes[0].patches[0].get_height() == one.baseline


def test_a_waterfall_needs_one_measure():
    with pytest.raises(dx.InputError, match="no reserves"):
        plots.plot_waterfall([])
    with pytest.raises(dx.InputError, match="cva and dva"):
        plots.plot_waterfall([held(), held("dva")])


def test_the_script_of_the_readmes_waterfall_runs(example, tmp_path):
    script = Path(__file__).parents[3] / "examples/draw_waterfall.py"
    runpy.run_path(str(script))["main"](example[0].parent, tmp_path / "w.png")
    assert (tmp_path / "w.png").read_bytes().startswith(b"\x89PNG")
