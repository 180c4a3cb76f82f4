"""Certificates and cases of version 2: what they may state, and how `verify` tells it."""

import json

import numpy as np
import pytest
from places import DATA

from dro_xva import (
    CreditScenarios,
    Expectation,
    FileError,
    InputError,
    Payoff,
    PiecewiseLinear,
    TransportCost,
    build_scenarios,
    read_cubes,
    read_curves,
    robust_xva,
)
from dro_xva.proof import assert_matches_recorded, read_cases, verify_certificate, write_certificate
from formulations.model.measures import MEASURES

CUBE, CURVES = DATA / "claims-cube.csv", DATA / "claims-curves.csv"
INPUTS = ("--cube", CUBE, "--curves", CURVES)
# Its problems: xva, a payoff under two expectations, and cva with the dependence kept.
SAMPLE = DATA / "certificate-v2.json"
XVA, OWN, DEPENDENT = range(3)
POSITIVE = PiecewiseLinear.positive_part()


@pytest.fixture
def edited(tmp_path):
    def edited(place, edit=lambda problem: None, version=2, name=None, **claimed):
        document = json.loads(SAMPLE.read_text())
        claim, problem = document["claims"][place], document["problems"][place]
        edit(problem)
        claim["measure"] = problem["measure"] = name or problem["measure"]
        document.update(claims=[claim | claimed], format_version=version)
        (path := tmp_path / "c.json").write_text(json.dumps(document))
        return path

    return edited


def scenarios_for(measure, **options):
    cube = read_cubes(CUBE)["A"]
    return build_scenarios(cube.values, cube.times, read_curves(CURVES)["A"], measure, **options)


def test_the_samples_of_version_2_open():
    assert [each.faults for each in verify_certificate(SAMPLE, exact=True)] == [()] * 3
    cases = read_cases(path := DATA / "cases-v2.json")
    names = [case.problem.measure.name for case in cases]
    assert names == ["xva", "collateralised", "cva"]
    assert list(cases[OWN].problem.bands) == ["two years", "expectation 2"]
    assert_matches_recorded(path, measures=names)


def test_a_file_has_the_lowest_version_that_holds_it(tmp_path):
    own, path = Payoff(POSITIVE), tmp_path / "c.json"
    scenarios = CreditScenarios.from_paths([[1.0]], {"counterparty_default": [1]}, law=[1])
    for measure, keep, version in [
        ("cva", ["default_law"], 1),
        ("cva", ["dependence"], 2),
        ("cva", [Expectation(own, high=2)], 2),
        (own, [], 2),
    ]:
        write_certificate(path, robust_xva(scenarios, measure, 0, TransportCost(1), keep=keep))
        assert json.loads(path.read_text())["format_version"] == version
        assert verify_certificate(path)[0].verified


@pytest.mark.parametrize(
    ("place", "edit", "name", "entry"),
    [
        (XVA, lambda it: None, None, "payoff"),
        (OWN, lambda it: it.pop("payoff"), "cva", "expectations"),
        (DEPENDENT, lambda it: None, None, "keep"),
        (DEPENDENT, lambda it: it.update(keep=[]), None, "shifts.kind"),
    ],
)
def test_version_1_cannot_hold_what_is_new(place, edit, name, entry, edited):
    with pytest.raises(FileError, match=f"{entry} needs format version 2"):
        verify_certificate(edited(place, edit, version=1, name=name))


def part(name, **entries):
    return lambda problem: problem["payoff"][name].update(entries)


@pytest.mark.parametrize(
    ("place", "edit", "name", "cause"),
    [
        (OWN, lambda it: None, "cva", "a built-in measure"),
        (OWN, lambda it: None, "DVA", "a built-in measure"),
        (OWN, lambda it: None, "xva", "not that of xva"),
        (OWN, lambda it: it["payoff"].update(sign=-1), None, "sign is not a known key"),
        (OWN, lambda it: it["payoff"].pop("survival_at"), None, "survival_at is missing"),
        (OWN, lambda it: it["keep"].pop(), None, "expectation 2 is not a known key"),
        (OWN, lambda it: it["expectations"].pop("two years"), None, "cannot keep 'two years'"),
        (OWN, lambda it: it["expectations"]["two years"].update(low=0.04), None, "itself breaks"),
        (XVA, lambda it: it.pop("payoff"), None, "payoff is missing"),
        (XVA, lambda it: it["payoff"].pop("while_alive"), None, "not that of xva"),
        (XVA, part("on_counterparty_default", knots=[[1.0]]), None, "not that of xva"),
        (XVA, part("on_counterparty_default", slopes=[[0, -0.6]]), None, "not that of xva"),
        (XVA, part("on_firm_default", slopes=[[0.6, 0.1]]), None, "not that of xva"),
        (XVA, part("while_alive", at_zero=[0, 0, -1]), None, "not that of xva"),
    ],
)
def test_a_file_cannot_pass_one_problem_off_as_another(place, edit, name, cause, edited):
    with pytest.raises(FileError, match=cause):
        verify_certificate(edited(place, edit, name=name))


def test_a_payoff_is_not_written_under_a_name_that_is_not_its_own(tmp_path):
    scenarios = scenarios_for("xva")
    xva = robust_xva(scenarios, "xva", 0, TransportCost(1)).problem.measure
    for posing in (-xva, MEASURES["bcva"].on_value(scenarios.terms)):
        with pytest.raises(InputError, match="make a new Payoff"):
            write_certificate(tmp_path / "c", robust_xva(scenarios, posing, 0, TransportCost(1)))
    assert not list(tmp_path.iterdir())


def test_verify_tells_the_payoff_and_each_expectation(cli):
    lines = [" ".join(line.split()) for line in cli("verify", SAMPLE, *INPUTS).out.splitlines()]
    assert lines[0] == "Problem 1: xva of A" and lines.count("inputs match") == 2
    assert {
        "Problem 2: payoff 'collateralised' of A",
        "payoff on the counterparty's default: 0 at 0, with slope 0 up to 0, then 0.6 up to 2, "
        "then 0",
        "expectation 'two years' is at least 0.02 and at most 0.05; the reference has 0.03",
        "on the counterparty's default: 1 on dates 1 to 2",
        "inputs match; the payoff itself is the certificate's",
        "constraints keeps dependence",
    } <= set(lines)

    problems = [each["problem"] for each in json.loads(cli("verify --json", SAMPLE).out)["results"]]
    assert [each["own_payoff"] for each in problems] == [False, True, False]
    assert problems[OWN]["payoff"]["on_counterparty_default"]["slopes"] == [[0, 0.6, 0]]
    limits = [(each["low"], each["high"]) for each in problems[OWN]["expectations"]]
    assert limits == [(0.02, 0.05), (None, 7)]


def dearer_lending(problem):
    problem["payoff"]["while_alive"]["slopes"][1][0] *= 1 + 1e-11


@pytest.mark.parametrize(
    ("place", "edit", "unit", "difference"),
    [
        (XVA, lambda it: None, 5, "the factor of positive values on date 1 (1 years) is 0.5"),
        (XVA, part("on_counterparty_default", slopes=[[0, 0.5]]), 10, "--counterparty-recovery"),
        (XVA, part("on_firm_default", slopes=[[0.7, 0]]), 10, "the firm's loss given default"),
        (XVA, dearer_lending, 10, "the accrued lending spread on date 2"),
        (XVA, lambda it: it["payoff"].update(survival_at="start"), 10, "--survival-at"),
        (XVA, lambda it: it["firm_default"].reverse(), 10, "the probability of"),
        (OWN, lambda it: it.update(negative_factor=[0.1, 0, 0.1]), 10, "negative values on date 2"),
        (OWN, lambda it: it["values"].reverse(), 10, "the value of path 1"),
        (
            OWN,
            lambda it: it.update(law=np.add(it["law"], [-1e-3, 0, 0, 1e-3]).tolist()),
            10,
            "3 is",
        ),
    ],
)
def test_an_edited_problem_is_not_that_of_the_inputs(place, edit, unit, difference, edited, cli):
    (result,) = json.loads(
        cli("verify --json", edited(place, edit, unit=unit), *INPUTS, code=1).out
    )["results"]
    assert difference in result["problem"]["difference"]


def test_xva_matches_only_its_own_convention(cli, tmp_path):
    result = robust_xva(scenarios_for("xva", survival_at="start"), "xva", 1, TransportCost(1))
    write_certificate(path := tmp_path / "c.json", result, netting_set="A")
    cli("verify", path, *INPUTS, "--survival-at start")
    assert "to the start in the certificate" in cli("verify", path, *INPUTS, code=1).out


def test_verify_says_when_a_payoff_saw_amounts_net_of_recovery(tmp_path, cli):
    payoff, path = Payoff(POSITIVE, party="counterparty"), tmp_path / "c.json"
    result = robust_xva(scenarios_for("cva", unit=10), payoff, 0, TransportCost(1))
    for unit, cause in [(10, "amounts net of recovery"), (7, "check the certificate's unit")]:
        write_certificate(path, result, unit=unit, netting_set="A")
        (found,) = json.loads(cli("verify --json", path, *INPUTS, code=1).out)["results"]
        assert cause in found["problem"]["difference"]


def test_a_function_that_differs_by_date_is_not_told_as_its_first_dates(cli, tmp_path):
    payoff = Payoff(on_counterparty_default=PiecewiseLinear([0.0], [[0.0, 0.25], [0.0, 0.75]]))
    result = robust_xva(CreditScenarios([[1.0, 2.0], [3.0, 4.0]], [1, 2]), payoff, 0.0)
    write_certificate(tmp_path / "c.json", [result])
    assert "slopes from 0 to 0.75" in " ".join(cli("verify", tmp_path / "c.json").out.split())
