"""What `price` and `book` say of a number that is true, but may mislead."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from places import DATA

import dro_xva as dx
from dro_xva.explain.payments import market_given_default, paid_after, worst_given_default
from dro_xva.market import read_market, simulate
from dro_xva.run import cautions
from dro_xva.run.study import PAPER_STUDIES
from dro_xva.run.study_errors import batch_errors
from dro_xva.stored.book import read_result
from formulations.model.result import RobustResult

TIMES = np.arange(1.0, 7)
CURVES = dx.Curves.flat(
    TIMES, counterparty_spread=0.04, firm_spread=0.03, borrowing_spread=0.05, lending_spread=0.03
)
VALUES = np.random.default_rng(0).standard_normal((30, 6)).cumsum(axis=1) * (TIMES < 5)


def files(ore, name):
    cube = "base.csv.gz" if name == "challengers" else "netcube.csv.gz"
    return ore / name / cube, "--curves", ore / name / "curves.csv"


@pytest.fixture
def priced(cli):
    """The rows, the cautions by kind, and the warnings as one text."""

    def run(*arguments):
        document = json.loads(cli(*arguments, "--json").out)
        found = {it["kind"]: it for it in document["cautions"]}
        return document["results"], found, "\n".join(document["warnings"])

    return run


@pytest.mark.parametrize("keep", [(), ("default_law",), ("dependence",)])
@pytest.mark.parametrize("measure", ["cva", "dva", "bcva", "fca", "fba", "fva", "xva"])
def test_payments_are_those_of_the_dense_atoms(measure, keep):
    book = dx.build_scenarios(VALUES, TIMES, CURVES, measure)
    result = dx.robust_xva(book, measure, 0.01, dx.TransportCost(0.5), keep=keep)
    plan, late = result.worst_case, sum(vars(dx.attribute_add_on(result)).values())[4:].sum()
    assert paid_after(plan, 4) == pytest.approx(late, abs=1e-12)
    if measure.startswith("f"):
        return
    own, other = plan.counterparty_default, plan.firm_default
    if measure == "dva":
        own, other = other, own
    first = (own > 0) & ((other == 0) | (own < other))
    side = np.minimum if measure == "dva" else np.maximum
    exposures = side(plan.amounts()[first, own[first] - 1], 0)
    expected = np.average(exposures, weights=plan.weights[first])
    assert worst_given_default(plan).mean == pytest.approx(expected)
    # Under independence a default says nothing of the exposure.
    market = market_given_default(result.problem).by_date
    assert market == pytest.approx(side(book.path_amounts, 0).mean(axis=0))


def test_a_kept_default_law_does_not_hide_exposure_given_default(ore, priced, tmp_path):
    options = "--measure cva --keep default_law --radius 100% --no-ladder --report"
    (row,), found, text = priced("price", *files(ore, "challengers"), options, tmp_path / "r.html")
    assert row["value"] > 10 * row["baseline"] and "implausible_defaults" not in found
    assert found["implausible_exposure"]["size"] == pytest.approx(row["value"] / row["baseline"])
    assert "exposure given default is implausible" in text and "dro-xva reserve" in text
    first = (tmp_path / "r.html").read_text(encoding="utf-8").split("<section")[0]
    assert "no warning" not in first and "keeps default_law" in first and "2016-02-05" in first
    assert f"{row['add_on']:,.0f}" in first and "dro-xva reserve" in first


def test_add_on_after_maturity_is_told_and_can_be_cut_off(ore, priced, cli, tmp_path):
    inputs = (*files(ore, "multi"), "--netting-set NS_2")
    options = "--measure fca --unit 1e6 --radius 1e-6 --scale 1"
    (row,), found, text = priced("price", *inputs, options)
    # No default moves, so each date's shift is the same, and is paid while both parties live.
    curves = dx.read_curves(inputs[2])["NS_2"]
    alive = (curves.counterparty_survival * curves.firm_survival)[-42:]
    share = alive[20:].sum() / alive.sum()
    assert found["after_maturity"]["size"] == pytest.approx(share)
    assert f"{share:.0%} of the add-on" in text and "2026-02-05" in text

    proof, flag = tmp_path / "proof.json", "--end-at-maturity"
    (cut,), found, _ = priced("price", *inputs, options, flag, "--certificate", proof)
    assert not found and cut["baseline"] == pytest.approx(row["baseline"], rel=1e-12)
    assert cut["add_on"] == pytest.approx(1e3 * np.sqrt(alive[:20].sum()))
    cli("verify", proof, "--cube", *inputs, flag)
    cli("verify", proof, "--cube", *inputs, code=1)


def test_a_second_cube_ends_where_the_first_does(ore, cli):
    cube, *curves = files(ore, "challengers")
    options = "--measure cva --radius 50% --end-at-maturity --second-cube"
    assert "x 40 dates" in cli("price", cube, *curves, options, cube.with_name("seed.csv.gz")).out


def test_a_large_cube_is_judged_on_some_paths_with_no_plan_of_its_own(ore, priced, monkeypatch):
    command = (
        "price",
        *files(ore, "multi"),
        "--netting-set NS_2 --measure bcva --radius 1e9 --scale 1e14",
    )
    _, exact, _ = priced(*command)
    monkeypatch.setattr(cautions, "_PLANNED_ATOMS", 1000)
    monkeypatch.setattr("formulations.dual.tuned._MANY_ATOMS", 50_000)
    honest, planned = RobustResult.near_worst_case, set()
    monkeypatch.setattr(
        RobustResult,
        "near_worst_case",
        lambda it: planned.add(it.problem.scenarios.n_paths) or honest(it),
    )
    _, found, text = priced(*command)
    assert planned == {200} and "about" in text
    share = exact["after_maturity"]["size"]
    assert found["after_maturity"]["size"] == pytest.approx(share, rel=0.2)


def test_a_forgotten_unit(ore, priced):
    command = ("price", *files(ore, "swap20y"), "--measure cva --measure fva --radius 0.05")
    assert "--unit 1e6" in priced(*command)[2]
    for sound in ("--unit 1e6", "--radius 1e8"):
        assert "negligible_radius" not in priced(*command, sound)[1]


def test_a_sample_with_too_few_defaults(example, priced, cli, tmp_path):
    (cube,) = dx.read_cubes(example[0]).values()
    dx.write_cubes(file := tmp_path / "c.csv", [replace(cube, values=cube.values[:100])])
    command = ("price", file, "--unit 1e6 --radius 1e-4 --keep default_law --counterparty-spread")
    (row,), _, text = priced(*command, "1e-7 --defaults sampled")
    assert row["value"] == 0 and "none of the 100 paths" in text and "--defaults integrated" in text
    assert "none of the 100 paths" in cli(*command, "1e-7 --defaults sampled").out
    (row,), _, text = priced(*command, "0.005 --defaults sampled")
    assert f"only {round(100 * row['market_default_probability'])} of the 100" in text
    for sound in ("1e-7", "0 --defaults sampled", "0.2 --defaults sampled"):
        assert "few_defaults" not in priced(*command, sound)[1]


def test_a_default_probability_that_is_not_unique(ore, priced, cli):
    command = ("price", *files(ore, "swap20y"), "--measure dva --radius 50%")
    (row,), found, text = priced(*command)
    assert row["value"] == 0 and "not unique" in text and "implausible_defaults" not in found
    assert re.search(r"~\d+\.\d\d%", cli(*command).out)
    assert "pd_not_unique" not in priced(*command, "--keep dependence")[1]
    assert "pd_not_unique" not in priced(*command[:-1], "--measure dva --radius 1e9")[1]


@pytest.mark.parametrize("name", ["swap20y", "challengers"])
def test_a_sound_run_gets_no_warning(name, ore, cli):
    assert "warning" not in cli("price", *files(ore, name), "--unit 1e6 --radius 1e-7").err


def test_a_book_warns_as_price_does_also_when_it_resumes(ore, priced, cli, tmp_path):
    inputs = (*files(ore, "multi"), "--netting-set NS_2 --measure cva --measure dva --measure fca")
    inputs += ("--radius 50%",)
    book = ("book", *inputs, "--workers 1 --out", tmp_path)
    assert priced(*book) == priced("price", *inputs)
    again = cli(*book, "--report", tmp_path / "r.html")
    assert "1 done already" in again.err and "matured" in again.err and "~" in again.out
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "2016-02-05" in page and "matured" in page and "dro-xva reserve" in page
    cut = cli(*book, "--end-at-maturity")
    assert "1 priced" in cut.err and "matured" not in cut.err and "x 20 dates" in cut.out

    (file,) = (tmp_path / "sets").iterdir()
    old = {key: it for key, it in json.loads(file.read_text()).items() if key != "cautions"}
    file.write_text(json.dumps(old | {"format_version": 1}))
    resumed = cli(*book, "--end-at-maturity").err
    assert "1 done already" in resumed and "were not judged" in resumed


def test_stored_book_results_keep_their_cautions(tmp_path):
    assert read_result(DATA / "book-result-v1.json")[1].cautions is None
    saved = read_result(DATA / "book-result-v2.json")[1]
    assert saved.today == "2026-01-01" and "implausible_defaults" in [
        each.kind for each in saved.cautions
    ]
    (tmp_path / "sets").mkdir()
    shutil.copy(DATA / "book-result-v2.json", tmp_path / "sets")
    assert [row["measure"] for row in dx.read_book(tmp_path)] == ["cva"]


def first_page(path):
    return path.read_text(encoding="utf-8").split("<section")[0].split("<h2")[0]


def test_a_ladders_report_opens_with_its_terms_and_add_ons(example, cli, tmp_path):
    (cube,) = dx.read_cubes(example[0]).values()
    dx.write_cubes(file := tmp_path / "c.csv", [replace(cube, values=cube.values[:20])])
    output = cli("ladder", file, *example[1:], "--radius 0.01 --json --report", tmp_path / "r.html")
    values = {it["name"]: it["value"] for it in json.loads(output.out)["results"]}
    page = first_page(tmp_path / "r.html")
    for rung in ("worst coupling", "ball: default law kept", "ball: nothing kept, as in the paper"):
        assert f"{values[rung] - values['independence']:,.2f}" in page
    assert str(cube.today) in page and "1,000,000 of currency" in page and "Constraints" in page


def test_a_study_gives_its_terms_and_its_errors(cli, tmp_path):
    market = PAPER_STUDIES[2]
    document = json.loads(
        cli("study", market, "--paths 200 --json --report", tmp_path / "r.html").out
    )
    page, row = first_page(tmp_path / "r.html"), document["results"][-1]
    assert "2020-04-20" in page and "1,000,000 of currency" in page
    assert f"{row['add_on']:,.0f}" in page and row["value_error"] > 0
    book = simulate(read_market(market), 200).scenarios("fva")
    alive = book.law[0] @ (book.states["survival"][:, None] > np.arange(book.n_dates))
    error = np.std(book.path_amounts @ alive, ddof=1) / np.sqrt(200)
    baseline, *others = document["studies"][0]["comparison"]
    assert (row["baseline_error"], 1e6 * baseline["error"]) == pytest.approx((error, error))
    assert all(each["error"] > 0 for each in others)


def test_batches_give_the_error_of_a_mean():
    draws = np.random.default_rng(0).standard_normal((50, 400))
    errors = batch_errors(lambda some: dict(enumerate(draws[:, some].mean(axis=1))), 400)
    assert np.mean(list(errors.values())) == pytest.approx(1 / 20, rel=0.07)
    assert batch_errors(lambda some: {"mean": 0.0}, 50) == {"mean": None}
