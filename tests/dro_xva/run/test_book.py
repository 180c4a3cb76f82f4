import datetime
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl
import psutil
import pytest
from places import DATA

from dro_xva import Cube, Curves, read_book, write_cubes, write_curves
from dro_xva.files.tables import delimited
from dro_xva.run.book.runners import WorkerLostError, local_runner

TODAY = datetime.date(2026, 1, 1)
DATES = tuple(datetime.date(2027 + year, 1, 1) for year in range(8))
NAMES = ["../up", "=A1", *(f"N{number:02}" for number in range(22))]
OPTIONS = "--curves curves.csv --unit 1e3 --defaults sampled --seed 3 --radius 40%"
OPTIONS += " --measure bcva --measure fva"
# Slow enough to be stopped half way.
SLOW = f"{OPTIONS} --keep exposure_variance"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    market = Curves(DATES, today=TODAY).with_flat(
        firm_spread=0.01, borrowing_spread=0.01, lending_spread=0.005
    )
    cubes = [
        Cube(name, rng.normal(0, 1e3, (60, 8)).cumsum(axis=1).round(2), DATES, TODAY, market.times)
        for name in NAMES
    ]
    write_cubes("cube.csv", cubes)
    write_curves(
        "curves.csv",
        {name: market.with_flat(counterparty_spread=rng.uniform(0.01, 0.05)) for name in NAMES},
    )


def files_in(folder):
    return {
        path.relative_to(folder): path.is_file() and path.read_bytes()
        for path in Path(folder).rglob("*")
    }


def saved_count(folder):
    return len(list(Path(folder).glob("sets/*.json")))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def start(command, **options):
    return subprocess.Popen([sys.executable, "-m", *command.split()], **options)


def test_a_book_gives_the_json_of_price_and_redoes_only_what_changed(cli):
    expected = json.loads(cli("price cube.csv --json", OPTIONS).out)
    command = ("book cube.csv --out out", OPTIONS)
    assert json.loads(cli(*command, "--json").out) == expected
    assert read_book("out") == expected["results"] and set(os.listdir()) == {
        "cube.csv",
        "curves.csv",
        "out",
    }

    header, *rows = Path("cube.csv").read_text().splitlines()
    rows[-1] = rows[-1].rpartition(",")[0] + ",12345"
    Path("cube.csv").write_text("\n".join([header, *rows[::-1], ""]))
    output = cli(*command, "--report book.html --save-results all.parquet")
    assert "1 priced, 23 done already" in output.err and "sum of separate worst cases" in " ".join(
        output.out.split()
    )
    table = pl.read_parquet("all.parquet").filter(measure="bcva").sort("add_on", descending=True)
    lines = output.out.splitlines()
    assert [line.split()[0] for line in lines[3:23]] == table["netting_set"].to_list()[:20]
    assert (
        lines[24].split()[-1] == f"{table['add_on'].sum():,.2f}"
        and "../up" in Path("book.html").read_text()
    )
    assert "24 priced" in cli(*command, "--seed 4").err


def test_one_bad_netting_set_stops_no_other(cli):
    cli("book cube.csv --out out", OPTIONS)
    lines = Path("cube.csv").read_text().splitlines()
    line = next(number for number, text in enumerate(lines) if text.startswith("N03,,2,"))
    lines[line] = lines[line].rpartition(",")[0] + ",abc"
    Path("cube.csv").write_text("\n".join([*lines[:-60], ""]))
    pl.read_csv("curves.csv").filter(pl.col("netting_set") != "N07").write_csv("curves.csv")
    document = json.loads(cli("book cube.csv absent.csv --out out --json", OPTIONS, code=2).out)
    causes = {failure["name"]: failure["cause"] for failure in document["failures"]}
    assert list(causes) == ["N03", "N07", "N21", "absent.csv"]
    assert (
        causes["N03"].startswith(f"cube.csv, line {line + 1}: Value is 'abc'")
        and "cut short" in causes["N21"]
    )
    assert len(document["netting_sets"]) == saved_count("out") == 21
    assert len(os.listdir("out/sets")) == 24


def test_many_files_with_certificates_and_worst_cases(cli):
    for name in "ab":
        np.save(f"{name}.npy", np.random.default_rng(ord(name)).normal(0, 1, (9, 2)))
    pl.DataFrame(
        {"netting_set": ["c", "d", "c"], "1": [1.0, 2, 3], "2": [4.5, 1, 7]}
    ).write_parquet("c.parquet")
    options = "--dates 1,2 --counterparty-spread 0.02 --radius 0.1 --json"
    outputs = "--out out --certificate proofs --save-worst-case worst"
    rows = json.loads(cli("book a.npy b.npy c.parquet", options, outputs).out)["results"]
    files = ("a.npy", "b.npy", "c.parquet")
    assert rows == [
        row for file in files for row in json.loads(cli("price", file, options).out)["results"]
    ]
    proofs = list(Path("proofs").iterdir())
    assert len(os.listdir("worst")) == len(proofs) == 4
    cli("verify", proofs[0])
    proofs[1].unlink()
    assert "1 priced, 3 done" in cli("book a.npy b.npy c.parquet", options, outputs).err


def test_a_file_split_in_many_chunks_keeps_its_rows_and_lines(tmp_path, monkeypatch):
    from dro_xva import ReadOptions, read_cubes
    from dro_xva.files.split import split_file

    monkeypatch.setattr(delimited, "CHUNK_BYTES", 5000)
    Path("cube.csv").write_text("A title\n\n" + Path("cube.csv").read_text())
    split = split_file(Path("cube.csv"), ReadOptions(), tmp_path, curves=False)
    whole = read_cubes("cube.csv")
    assert split.shape == (60, 8) and sorted(split.parts) == list(whole)
    assert all(
        np.array_equal(read_cubes(part)[name].values, whole[name].values)
        for name, part in split.parts.items()
    )
    assert np.fromfile(split.parts[NAMES[-1]].lines, "<i8")[-1] == 3 + 24 * 481


def test_work_that_kills_its_process_is_found_and_the_rest_is_done():
    with local_runner(2) as runner:
        results = dict(runner(eval, ["1", "__import__('os')._exit(9)", "2", "1 / 0", "3"]))
    assert [results[key] for key in "123"] == [1, 2, 3] and isinstance(
        results["1 / 0"], ZeroDivisionError
    )
    assert isinstance(results["__import__('os')._exit(9)"], WorkerLostError)


def test_a_stored_book_opens(tmp_path):
    (tmp_path / "sets").mkdir()
    shutil.copy(DATA / "book-result-v1.json", tmp_path / "sets")
    (row,) = read_book(tmp_path)
    assert (row["netting_set"], row["measure"], row["matching"]["paths"]) == ("A", "cva", 1)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, all on loopback."""
    common = (
        "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file s.json"
    )
    quiet = {"stderr": subprocess.DEVNULL}
    processes = [start(f"distributed.cli.dask_scheduler --port 0 {common}", **quiet)]
    try:
        wait_for(
            lambda: Path("s.json").exists() and Path("s.json").read_text().strip().endswith("}")
        )
        worker = "distributed.cli.dask_worker --no-nanny --nthreads 1"
        worker += f" --local-directory {tmp_path / 'w'} {common}"
        processes += [start(worker, **quiet) for _ in range(2)]
        yield json.loads(Path("s.json").read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_reserves_run_on_a_cluster_and_leave_nothing_unasked(cluster, cli):
    command = "reserve cube.csv --curves curves.csv --challenger cube.csv --measure cva"
    output = cli(command, "--scheduler", cluster[0]).out
    assert output == cli(command).out and "sum of 24 netting sets" in output and "4 more" in output
    assert not list(Path().glob(".dro-xva-*"))


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot send SIGINT to one process")
def test_an_interrupted_run_on_a_cluster_keeps_its_results_and_nothing_else(cluster, cli):
    command = f"book cube.csv {SLOW} --scheduler {cluster[0]} --out out --certificate proofs"
    command += " --save-worst-case worst"
    run = start(
        f"dro_xva {command}",
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_for(lambda: saved_count("out") >= 2)
    run.send_signal(signal.SIGINT)
    said = os.fsdecode(run.communicate(timeout=20)[1]).splitlines()
    assert [line for line in said if not line.startswith("[")] == ["error: stopped by SIGINT"]
    assert run.returncode == 130 and 2 <= (kept := saved_count("out")) < len(NAMES)

    import distributed

    with distributed.Client(cluster[0], set_as_default=False) as client:
        wait_for(
            lambda: (
                not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())
            )
        )
    assert not [path for top in ("out", "proofs", "worst") for path in Path(top).rglob(".*")]
    assert (
        f"{kept} done already"
        in cli(
            command,
            "--netting-set",
            " --netting-set ".join(sorted({row["netting_set"] for row in read_book("out")})),
        ).err
    )


def test_a_cluster_gives_the_same_files_though_a_worker_and_the_run_are_killed(cluster, cli):
    address, workers = cluster
    command = f"dro_xva book cube.csv {SLOW} --json --scheduler {address} --out"
    clean = start(f"{command} clean", stdout=subprocess.PIPE)
    wait_for(lambda: saved_count("clean") >= 6)
    workers[0].kill()
    assert saved_count("clean") < len(NAMES)
    assert json.loads(clean.communicate()[0]) == json.loads(cli("price cube.csv --json", SLOW).out)

    killed = start(f"{command} again")
    wait_for(lambda: saved_count("again") >= 3)
    killed.kill()
    killed.wait()
    assert saved_count("again") < len(NAMES)
    assert "priced, 0 done" not in cli(command.removeprefix("dro_xva"), "again").err
    assert files_in("again") == files_in("clean")


def test_a_killed_local_run_leaves_no_process_and_goes_on(cli):
    run = start(f"dro_xva book cube.csv {SLOW} --out again")
    wait_for(lambda: saved_count("again") >= 2)
    family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
    assert not [each for process in family for each in process.net_connections()]
    assert "another run" in cli("book cube.csv --out again", SLOW, code=2).err
    run.send_signal(signal.SIGKILL)
    run.wait()

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, family)))
    assert saved_count("again") < len(NAMES)
    for folder in ("again", "clean"):
        cli("book cube.csv --out", folder, SLOW)
    assert files_in("again") == files_in("clean")


def test_xva_with_the_dependence_kept_is_saved_and_read_back(cli):
    options = "cube.csv --curves curves.csv --unit 1e3 --netting-set N03 --measure xva"
    options += " --radius 0.1 --keep dependence --json"
    priced = json.loads(cli("price", options).out)["results"]
    cli("book", options, "--out out --workers 1")
    (row,) = priced
    assert read_book("out") == priced and row["add_on"] > 0
    assert row["worst_case_default_probability"] == pytest.approx(row["market_default_probability"])
