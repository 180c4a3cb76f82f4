"""A run's folder, initial margin and capital in every command, on a run that is priced by hand."""

import json
import shutil

import numpy as np
import pytest

from dro_xva import read_run

pytestmark = pytest.mark.usefixtures("without_workers")

DATES = ("2027-01-01", "2028-01-01")
SIZES = {"A": 1000, "B": 2000}  # each netting set is a multiple of the arrays below
VALUES = np.array([[100, 300], [-100, 100], [40, -200], [0, 60]])
MARGIN = np.array([[20, 50], [30, 150], [10, 40], [0, 20]])
CAPITAL = np.array([[10, 20], [30, 40], [50, 60], [70, 80]])
# After margin the paths are (80, 250), (-70, 0), (30, -160) and (0, 40).
EPE, ENE, MEAN_MARGIN, MEAN_CAPITAL = (27.5, 72.5), (17.5, 40), (15, 65), (40, 50)
BOTH_ALIVE = {"start": (1, 0.9 * 0.95), "end": (0.9 * 0.95, 0.8 * 0.9)}
CURVES = {
    "EUR": (1, 1),
    "ACME": (0.9, 0.8),
    "BANK": (0.95, 0.9),
    "BORROW": (1.02**-1, 1.02**-2),
    "LEND": (1.01**-1, 1.01**-2),
}
ORE_XML = """<ORE><Analytics><Analytic type="xva">
<Parameter name="dvaName">BANK</Parameter><Parameter name="mva">Y</Parameter>
<Parameter name="fvaBorrowingCurve">BORROW</Parameter>
<Parameter name="fvaLendingCurve">LEND</Parameter>
</Analytic></Analytics></ORE>"""
NETTING_SET = """<NettingSet><NettingSetId>{}</NettingSetId><ActiveCSAFlag>true</ActiveCSAFlag>
<ApplyInitialMargin>true</ApplyInitialMargin><InitialMarginType>Bilateral</InitialMarginType>
</NettingSet>"""
BALL = "--unit 1000 --scale 100 --radius 1"


def by_hand(survival_at="start", size=SIZES["A"]):
    alive = np.array(BOTH_ALIVE[survival_at])
    return {
        "cva": size * 0.6 * 0.1 * sum(EPE),
        "dva": size * 0.6 * 0.05 * sum(ENE),
        "fca": size * 0.02 * alive @ EPE,
        "fba": size * -0.01 * alive @ ENE,
        "mva": size * 0.02 * alive @ MEAN_MARGIN,
        "kva": size * 0.1 * alive @ MEAN_CAPITAL,
    }


def write(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


def cells(amounts, sizes=SIZES, dates=DATES):
    for name, size in sizes.items():
        for at, date in enumerate(dates):
            for path, row in enumerate(amounts):
                yield name, at + 1, date, path, size * row[at]


def write_table(path, amounts, **shape):
    rows = (f"{name},{n},{date},{it}" for name, _, date, n, it in cells(amounts, **shape))
    return write(path, "netting_set,path,date,value", *rows)


def write_dim_cube(path, amounts, **shape):
    return write(
        path,
        "#Portfolio,Sample,AsOfDate,Time,InitialMargin,Currency,SimmSide,Depth",
        *(f"{name},{n},2026-01-01,0,7,EUR,Call,0" for name in SIZES for n in range(len(amounts))),
        *(
            f"{name},{n},{date},{at},{it},EUR,Call,0"
            for name, at, date, n, it in cells(amounts, **shape)
        ),
    )


def write_run(folder, values=VALUES, margin=MARGIN):
    (output := folder / "Output").mkdir(parents=True)
    (folder / "Input").mkdir()
    write(folder / "Input/ore.xml", ORE_XML)
    write(folder / "Input/netting.xml", "<All>", *map(NETTING_SET.format, SIZES), "</All>")
    write(
        output / "netcube.csv",
        "#Id,NettingSet,DateIndex,Date,Sample,Depth,Value",
        *(f"{name},,0,2026-01-01,0,0,0" for name in SIZES),
        *(f"{name},,{at},{date},{n + 1},0,{it}" for name, at, date, n, it in cells(values)),
    )
    write_dim_cube(output / "dim_cube.csv", margin)
    write(
        output / "curves.csv",
        f"#Tenor,Date,{','.join(CURVES)}",
        *(
            f"{at + 1}Y,{date},{','.join(str(it[at]) for it in CURVES.values())}"
            for at, date in enumerate(DATES)
        ),
    )
    quotes = (f"2026-01-01,RECOVERY_RATE/RATE/{name}/SR/EUR,0.4" for name in ("ACME", "BANK"))
    write(output / "marketdata.csv", "#datumDate,datumId,datumValue", *quotes)
    trades = (f"T{name},EUR,{name},ACME" for name in SIZES)
    write(output / "npv.csv", "#TradeId,BaseCurrency,NettingSet,CounterParty", *trades)
    figures = {name: list(by_hand(size=size).values())[:5] for name, size in SIZES.items()}
    rows = (f",{name}," + ",".join(f"{abs(it):.2f}" for it in own) for name, own in figures.items())
    write(output / "xva.csv", "#TradeId,NettingSetId,CVA,DVA,FCA,FBA,MVA", *rows)
    return folder


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "run")


@pytest.fixture
def capital(tmp_path):
    return "--capital", write_table(tmp_path / "capital.csv", CAPITAL), "--cost-of-capital 0.1"


@pytest.fixture
def lone(run, tmp_path):
    """The run's cube and curves as files, with nothing of ORE's beside them."""
    shutil.copy(run / "Output/netcube.csv", tmp_path)
    curves = write(
        tmp_path / "curves.csv",
        "date,discount,counterparty_survival,firm_survival,borrowing_discount,lending_discount",
        *(",".join(map(str, row)) for row in zip(DATES, *CURVES.values(), strict=True)),
    )
    return tmp_path / "netcube.csv", "--curves", curves


@pytest.fixture(params=["price", "book"])
def pricing(request, tmp_path):
    return ("price",) if request.param == "price" else ("book --out", tmp_path / "out")


def document(cli, *arguments):
    return json.loads(cli(*arguments, "--json").out)


def baselines(shown, name="A"):
    return {it["measure"]: it["baseline"] for it in shown["results"] if it["netting_set"] == name}


def assert_by_hand(shown, survival_at):
    for name, size in SIZES.items():
        expected, found = by_hand(survival_at, size), baselines(shown, name)
        assert {it: found[it] for it in expected} == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("place", "flag", "survival_at"), [("", "", "start"), ("Output", "--survival-at end", "end")]
)
def test_a_folder_brings_its_margin_and_convention(
    cli, pricing, run, capital, place, flag, survival_at
):
    shown = document(cli, *pricing, run / place, *capital, flag, "--radius 0")
    assert shown["settings"]["survival_at"] == survival_at
    assert_by_hand(shown, survival_at)
    expected = by_hand()
    for found in shown["reconciliations"]:
        if found["netting_set"] == "A" and (figure := expected.get(found["measure"])):
            assert (found["ore"], found["ours"]) == pytest.approx((figure, figure), abs=0.01)
    agreed = {it["measure"] for it in shown["reconciliations"] if it["agrees"]}
    assert agreed == {"cva", "dva", "fca", "fba", "fva", "mva"} and not shown["warnings"]


def test_python_reads_the_same_run(run):
    own = read_run(run)["A"]
    assert (own.counterparty, own.currency, own.survival_at) == ("ACME", "EUR", "start")
    assert (own.cube.values / 1000).tolist() == [[80, 250], [-70, 0], [30, -160], [0, 40]]


@pytest.mark.parametrize("writer", [write_dim_cube, write_table])
def test_a_lone_cube_takes_margin_and_capital_in_any_format(
    cli, pricing, lone, capital, tmp_path, writer
):
    margin = writer(tmp_path / "margin.csv", MARGIN)
    shown = document(cli, *pricing, *lone, "--initial-margin", margin, *capital, "--radius 0")
    assert_by_hand(shown, "end")


def test_an_array_takes_the_cubes_dates_and_serves_one_netting_set(cli, pricing, lone, tmp_path):
    np.save(margin := tmp_path / "margin.npy", 1000.0 * MARGIN)
    command = (*pricing, *lone, "--radius 0 --initial-margin", margin)
    assert "names no netting set" in cli(*command, code=2).err
    found = baselines(document(cli, *command, "--netting-set A"))
    assert found["mva"] == pytest.approx(by_hand("end")["mva"])


def test_ores_margin_is_0_on_a_last_date_that_it_leaves_out(cli, run):
    write_dim_cube(run / "Output/dim_cube.csv", MARGIN, dates=DATES[:1])
    found = baselines(document(cli, "price", run, "--radius 0"))
    assert (found["mva"], found["cva"]) == pytest.approx((20 * 15, 60 * (27.5 + 115)))


def test_a_flag_takes_the_place_of_the_folders_margin(cli, pricing, run, tmp_path):
    margin = write_table(tmp_path / "margin.csv", np.full((4, 2), 100))
    shown = document(cli, *pricing, run, "--initial-margin", margin, "--radius 0")
    found = baselines(shown)
    assert (found["cva"], found["mva"]) == pytest.approx((60 * 200 / 4, 20 * 100 * 1.855))
    assert "--initial-margin, which overrode the folder" in shown["warnings"][0]


def test_mva_and_kva_are_priced_only_with_their_input(cli, lone, run, capital):
    def added(*arguments):
        return set(baselines(document(cli, "price", *arguments, "--radius 0"))) & {"mva", "kva"}

    assert (added(*lone), added(run), added(*lone, *capital)) == (set(), {"mva"}, {"kva"})
    assert "give --initial-margin" in cli("price", *lone, "--measure mva", code=2).err
    assert "--capital" in cli("price", run, "--measure kva", code=2).err
    for half in (capital[:2], capital[2:]):
        assert "needs both" in cli("price", run, *half, code=2).err


@pytest.mark.parametrize("flag", ["--initial-margin", "--cost-of-capital 0.1 --capital"])
@pytest.mark.parametrize(
    ("amounts", "shape", "cause"),
    [
        (MARGIN[:3], {}, "it has 3 paths, and the cube has 4"),
        (MARGIN, {"dates": DATES[:1]}, "it has 1 dates up to 2027-01-01, and the cube has 2"),
        (MARGIN, {"dates": (DATES[0], "2028-01-02")}, "its date 2 is 2028-01-02"),
        (MARGIN, {"sizes": {"A": 1}}, "it has no netting set 'B'"),
        (MARGIN, {"sizes": SIZES | {"C": 1}}, "our cube has no netting set 'C'"),
        (-MARGIN, {}, "negative"),
    ],
)
def test_a_cube_that_does_not_fit_is_refused(
    cli, pricing, lone, tmp_path, flag, amounts, shape, cause
):
    held = write_table(tmp_path / "held.csv", amounts, **shape)
    error = cli(*pricing, *lone, flag, held, "--radius 0", code=2).err
    assert "held.csv" in error and cause in error


def test_margin_passes_for_neither_values_nor_capital(cli, run):
    margin = run / "Output/dim_cube.csv"
    assert "give it as --initial-margin" in cli("price", margin, "--firm-spread 0.01", code=2).err
    assert "not capital" in cli("price", run, "--cost-of-capital 0.1 --capital", margin, code=2).err


def test_a_folder_and_a_file_need_one_convention(cli, run, lone, tmp_path):
    assert "--survival-at" in cli("book", run, *lone, "--out", tmp_path / "out", code=2).err


@pytest.mark.parametrize("command", [f"price {BALL}", "reserve"])
def test_a_certificate_is_tied_to_the_folder_and_the_capital(cli, run, capital, tmp_path, command):
    proof, page = tmp_path / "proof.json", tmp_path / "page.html"
    made = document(cli, command, run, *capital, "--certificate", proof, "--report", page)
    assert baselines(made)["kva"] == pytest.approx(by_hand()["kva"])
    assert baselines(made)["mva"] == pytest.approx(by_hand()["mva"])
    text = page.read_text(encoding="utf-8")
    assert all(name in text for name in ("dim_cube.csv", "capital.csv", "ore.xml", "1,41"))
    verify = ("verify", proof, "--cube", run)
    checked = document(cli, *verify, *capital)
    assert checked["verified"] and {"mva", "kva"} < {it["measure"] for it in checked["results"]}
    assert "--survival-at" in cli(*verify, *capital, "--survival-at end", code=1).out
    assert "--capital" in cli(*verify, code=1).out
    assert "cost of capital" in cli(*verify, *capital[:2], "--cost-of-capital 0.2", code=1).out
    edit(run / "Output/dim_cube.csv", ",150000,", ",160000,")  # it covers the value either way
    assert "the initial margin of path 2 on date 2" in cli(*verify, *capital, code=1).out


def test_the_ladder_and_validation_work_after_margin(cli, run, capital):
    rungs = document(cli, "ladder", run, BALL, "--netting-set A")["results"]
    assert rungs[0]["value"] == pytest.approx(by_hand()["cva"])
    checked = document(cli, "validate", run, *capital, "--netting-set A --count 1 --solver highs")
    assert checked["passed"] and {"mva", "kva"} < {it["measure"] for it in checked["results"]}


@pytest.mark.parametrize("in_a_book", [False, True])
def test_a_challenger_brings_its_own_margin(cli, run, lone, capital, tmp_path, in_a_book):
    command = ("reserve", run, *capital, *["--workers 1"] * in_a_book, "--challenger")
    assert "must bring its own" in cli(*command, lone[0], code=2).err
    other = write_run(tmp_path / "other", 1.25 * VALUES, 1.25 * MARGIN)
    shown = document(cli, *command, other)
    results = {it["measure"]: it for it in shown["results"] if it["netting_set"] == "A"}
    for measure in ("cva", "mva"):
        (theirs,) = results[measure]["challengers"]
        assert (theirs["error"], theirs["value"]) == pytest.approx(
            (0.25, 1.25 * by_hand()[measure])
        )
    assert (results["kva"]["challengers"], results["kva"]["exposure_error"]) == ([], 0.1)
    assert any("no challenger has capital" in line for line in shown["warnings"])


def test_a_second_cube_brings_its_own_margin(cli, pricing, run, lone, capital, tmp_path):
    command = (*pricing, run, *capital, "--radius 50% --measure mva --measure kva --second-cube")
    assert "must bring its own" in cli(*command, lone[0], code=2).err
    shown = document(cli, *command, write_run(tmp_path / "other", margin=2 * MARGIN))
    samples = {it["measure"]: it["matching"]["samples"] for it in shown["results"]}
    assert samples == {"mva": "second_cube", "kva": "halves"}


@pytest.mark.parametrize("command", ["book --radius 0", "reserve"])
def test_a_rerun_redoes_what_changed_and_no_more(cli, run, capital, tmp_path, command):
    def rerun(*flags):
        arguments = (command, run, *capital, *flags, "--measure cva --measure mva --measure kva")
        shown = cli(*arguments, "--json --out", tmp_path / "out")
        if redone := int(shown.err.split(" priced, ")[0].split()[-1]):
            fresh = document(cli, arguments[0].replace("book", "price"), *arguments[1:])
            assert json.loads(shown.out)["results"] == fresh["results"]
        return redone

    assert (rerun(), rerun()) == (2, 0)
    for file, old, new, redone in [
        (capital[1], ",10000", ",11000", 1),
        (run / "Output/dim_cube.csv", ",150000,", ",160000,", 1),  # no value changes with it
        (run / "Output/netcube.csv", ",300000", ",310000", 1),
        (run / "Output/curves.csv", "0.8,", "0.7,", 2),
        (run / "Output/marketdata.csv", "0.4", "0.5", 2),
        (run / "Output/xva.csv", "6000.00", "6001.00", 1),
        (run / "Output/npv.csv", "TA,", "TC,", 0),
        (run / "Input/netting.xml", "Bilateral", "PostOnly", 1),
        (run / "Input/ore.xml", ">BORROW<", ">LEND<", 2),
    ]:
        edit(file, old, new)
        assert rerun() == redone, file
    assert (rerun("--cost-of-capital 0.2"), rerun("--cost-of-capital 0.2")) == (2, 0)


@pytest.mark.parametrize(
    "command",
    [
        "price --save-results",
        "price --certificate",
        "book --out {} --save-results",
        "reserve --certificate",
        "reserve --out {} --report",
        "ladder --report",
        "validate --record",
    ],
)
def test_no_output_replaces_a_file_of_the_run(cli, run, capital, tmp_path, command):
    write(unread := run / "Output/flows.csv", "#TradeId,Amount", "TA,1")
    write(settings := run / "Input/fixings.csv", "2026-01-01,EUR-EONIA,0.01")
    name, *flags = command.format(tmp_path / "out").split()
    for file in (run / "Output/dim_cube.csv", capital[1], unread, settings):
        before = file.read_bytes()
        for given in (run, run / "Output"):
            assert "cannot be written" in cli(name, given, *capital, *flags, file, code=2).err
        assert file.read_bytes() == before


def test_our_own_outputs_in_a_run_can_be_written_again(cli, run):
    outputs = {"--save-results": "r.csv", "--save-worst-case": "w.csv", "--certificate": "c.json"}
    flags = [it for flag, name in outputs.items() for it in (flag, run / "Output" / name)]
    for measure in ("cva", "mva"):
        cli("price", run, BALL, "--measure", measure, *flags, "--report", run / "r.html")
        assert all(measure in (run / "Output" / it).read_text() for it in outputs.values())
