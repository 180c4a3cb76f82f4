"""Reruns, faults and deaths never cost finished work."""

import contextlib
import errno
import gzip
import json
import os
import shutil
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import dying
import numpy as np
import polars as pl
import pytest
from places import DATA

from dro_xva import read_book
from dro_xva.files import exports
from dro_xva.run.book import folder, locking, run, runners, tasks
from dro_xva.stored import document
from dro_xva.stored.results import file_stem
from formulations import room

CURVES = "--counterparty-spread 0.02 --firm-spread 0.01"
BOTH = "--measure cva --measure dva"
BOOK = "book cube.csv --radius 0.1 --out out --certificate proofs --save-worst-case worst"
RESERVE = "reserve cube.csv --out out --certificate proofs"
either = pytest.mark.parametrize("command", [BOOK, RESERVE], ids=["book", "reserve"])
local_runner = runners.local_runner


def write_cube(path="cube.csv", names="ABC", paths=6, bad="", seed=0):
    rng = np.random.default_rng(seed)
    rows = [
        f"{name},{'abc' if name in bad else first},{second}\n"
        for name in names
        for first, second in rng.normal(0, 1, (paths, 2)).round(3)
    ]
    Path(path).write_text("netting_set,1,2\n" + "".join(rows))


def in_this_process(work, items):
    for item in items:
        try:
            outcome = work(item)
        except Exception as error:
            outcome = error
        yield item, outcome


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runners, "local_runner", lambda _: contextlib.nullcontext(in_this_process))
    write_cube()


def on_disk():
    return {
        str(path): path.is_file() and path.read_bytes()
        for top in map(Path, ("out", "proofs", "worst"))
        if top.exists()
        for path in (top, *top.rglob("*"))
    }


def sets_in_book():
    return {row["netting_set"] for row in read_book("out")}


@either
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (BOTH, "cva needs counterparty_survival"),
        (f"{BOTH} --counterparty-spread 0.02 --netting-set A", "--firm-spread"),
        (f"{BOTH} --curves absent.csv", "absent.csv"),
        (f"{BOTH} {CURVES} --decimal comma", "cube.csv"),
        (f"{BOTH} {CURVES} --max-bytes 50", "--max-bytes"),
    ],
)
def test_a_fault_of_the_whole_run_touches_nothing(cli, command, flags, cause):
    (line,) = cli(command, flags, code=2).err.splitlines()
    assert cause in line and not on_disk()
    cli(command, CURVES, BOTH)
    before = on_disk()
    cli(command, flags, code=2)
    assert on_disk() == before


@either
def test_a_worker_of_another_release_touches_nothing(cli, command, monkeypatch):
    cli(command, CURVES)
    before = on_disk()
    monkeypatch.setattr(tasks, "__version__", "0.0.9")
    (line,) = cli(command, CURVES, code=2).err.splitlines()
    assert "a worker has dro-xva 0.0.9" in line and on_disk() == before


@either
def test_a_failed_set_keeps_its_work_out_of_the_totals_until_it_is_mended(cli, command):
    cli(command, CURVES)
    before = on_disk()
    write_cube(bad="B")
    shown = json.loads(cli(command, CURVES, "--json", code=2).out)
    assert {row["netting_set"] for row in shown["results"]} == {"A", "C"}
    assert command is RESERVE or sets_in_book() == {"A", "C"}
    assert {name.replace(".failed", ".json"): it for name, it in on_disk().items()} == before
    assert [path.stem for path in Path("out").glob("*/*.failed")] == [file_stem("B")]
    write_cube()
    assert "0 priced, 3 done already" in cli(command, CURVES).err and on_disk() == before


def test_the_sets_of_a_file_that_cannot_be_read_leave_the_book(cli):
    write_cube("more.csv", "DE")
    cli(BOOK, "more.csv", CURVES)
    Path("more.csv").write_bytes(gzip.compress(Path("more.csv").read_bytes())[:-20])
    cli(BOOK, "more.csv", CURVES, code=2)
    assert sets_in_book() == set("ABC") and len(os.listdir("out/sets")) == 5


@pytest.mark.parametrize("noted", [False, True])
def test_a_first_release_result_of_an_unreadable_file_leaves_or_is_named(cli, noted):
    os.makedirs("out/sets")
    old = json.loads((DATA / "book-result-v1.json").read_text())
    old["notes"] = ["more.csv: a column was ignored"] * noted
    Path(f"out/sets/{file_stem('A')}.json").write_text(json.dumps(old))
    write_cube(names="BC")
    assert "0.1.0" not in cli(BOOK, CURVES).err
    Path("more.csv").write_bytes(gzip.compress(Path("cube.csv").read_bytes())[:-20])
    shown = cli(BOOK, "more.csv", CURVES, "--json", code=2)
    assert {row["netting_set"] for row in json.loads(shown.out)["results"]} == set("BC")
    assert ("cannot be read now: 'A'." in shown.err) == ("A" in sets_in_book()) == (not noted)
    assert len(os.listdir("out/sets")) == 3


@either
def test_a_set_over_max_bytes_fails_alone(cli, command):
    write_cube(names="ABBBBBC")
    cli(command, CURVES)
    shown = json.loads(cli(command, CURVES, "--max-bytes 200 --json", code=2).out)
    assert {row["netting_set"] for row in shown["results"]} == {"A", "C"}
    (failure,) = shown["failures"]
    assert failure["name"] == "B" and "--max-bytes" in failure["cause"]
    assert [path.stem for path in Path("out").glob("*/*.failed")] == [file_stem("B")]


def test_a_result_of_the_first_release_stays_until_a_rerun_succeeds(cli):
    os.makedirs("out/sets")
    shutil.copy(DATA / "book-result-v1.json", f"out/sets/{file_stem('A')}.json")
    old = read_book("out")
    cli(BOOK, CURVES, "--measure dva --netting-set B")
    assert read_book("out")[:1] == old
    cli(BOOK, CURVES, "--measure dva")
    assert read_book("out/earlier/cva") == old


@either
def test_fewer_measures_keep_the_others(cli, command, monkeypatch):
    monkeypatch.setattr(document, "INLINE_ENTRIES", 4)  # so that certificates have companions
    cli(command, CURVES, BOTH)
    before = on_disk()
    rows = read_book("out") if command is BOOK else None
    cli(command, CURVES, "--measure cva")
    after = on_disk()
    for name, content in before.items():
        if content and not name.startswith("out"):
            assert after[name.replace(os.sep, f"{os.sep}earlier{os.sep}dva{os.sep}")] == content
    for path in Path("out/earlier/dva").glob("*/*.json"):
        old = json.loads(before[str(Path("out", *path.parts[3:]))])["rows"]
        assert json.loads(path.read_text())["rows"] == old[1:]
    assert len(list(Path("out/earlier/dva").glob("*/*.json"))) == 3
    if rows:
        assert (read_book("out"), read_book("out/earlier/dva")) == (rows[::2], rows[1::2])
    cli("verify", next(Path("proofs/earlier/dva").glob("*.json")))
    cli(command, CURVES, BOTH)
    files = {name: content for name, content in on_disk().items() if content}
    assert files == {name: content for name, content in before.items() if content}


def test_a_measure_that_only_the_outputs_still_have_is_kept(cli):
    cli(BOOK, CURVES, BOTH)
    cli("book cube.csv --radius 0.1 --out out --measure cva", CURVES)
    cli(BOOK, CURVES, "--measure cva")
    assert set(pl.read_parquet("worst/earlier/dva/*.parquet")["measure"]) == {"cva", "dva"}
    assert len(os.listdir("proofs/earlier/dva")) == 3


def test_worst_cases_replace_those_of_the_other_format(cli, monkeypatch):
    monkeypatch.setattr(document, "INLINE_ENTRIES", 4)
    compact = "--worst-case-format json"

    def kinds(place):
        return sorted(path.suffix for path in Path(place).glob("*.*"))

    assert "earlier" not in cli(BOOK, CURVES, BOTH, compact).err
    said = cli(BOOK, CURVES, "--measure cva").err
    assert "no dva for 3 netting sets" in said and "earlier/dva/" in said
    assert kinds("worst") == [".parquet"] * 3
    assert kinds("worst/earlier/dva") == [".json"] * 3 + [".npz"] * 3
    assert "earlier" not in cli(BOOK, CURVES, BOTH).err and not kinds("worst/earlier/dva")
    cli(BOOK, CURVES, BOTH, compact)
    assert kinds("worst") == [".json"] * 3 + [".npz"] * 3


def test_an_only_cube_too_large_to_map_touches_nothing(cli, monkeypatch):
    np.save("cube.npy", np.arange(100.0).reshape(50, 2))
    command = (BOOK.replace(".csv", ".npy"), CURVES, "--dates 1,2")
    cli(*command)
    before = on_disk()

    def unmappable(*_, **__):
        monkeypatch.setattr(room, "_SMALL", 0)
        monkeypatch.setattr(room, "free_memory", lambda: 500)
        raise OSError(errno.ENOMEM, "Cannot allocate memory")

    monkeypatch.setattr(np, "load", unmappable)
    (line,) = cli(*command, code=2).err.splitlines()
    assert all(part in line for part in ("cube.npy", "928 bytes", "500 bytes", "ulimit -v"))
    assert on_disk() == before


def test_a_large_table_is_foretold_before_any_work(cli, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(run.Book, "plan", interrupted)
    assert "compact" not in cli(BOOK, CURVES, code=130).err
    monkeypatch.setattr(exports, "LARGE_TABLE", 1000)
    assert "--worst-case-format json" in cli(BOOK, CURVES, code=130).err
    assert "compact" not in cli(BOOK, CURVES, "--worst-case-format json", code=130).err


def test_book_and_reserve_leave_each_other_alone(cli):
    for first, second in ((BOOK, RESERVE), (RESERVE, BOOK)):
        write_cube()
        cli(first, CURVES, BOTH)
        theirs = {
            name: content
            for name, content in on_disk().items()
            if ("reserve" in name) == (first is RESERVE)
        }
        write_cube(bad="B", seed=1)
        cli(second, CURVES, "--measure cva", code=2)
        assert theirs.items() <= on_disk().items()
    assert "keeps its results" in cli(BOOK, CURVES, "--certificate out/reserves", code=2).err


@either
def test_a_result_is_never_paired_with_another_runs_certificate(cli, command, monkeypatch):
    cli(command, CURVES)
    before, move = on_disk(), folder._move

    def interrupted(*files):
        move(*files)
        raise KeyboardInterrupt

    write_cube(seed=1)
    with monkeypatch.context() as patch:
        patch.setattr(folder, "_move", interrupted)
        cli(command, CURVES, code=130)
    assert on_disk().keys() == before.keys() and on_disk() != before
    write_cube()
    assert "1 priced, 2 done already" in cli(command, CURVES).err and on_disk() == before


@either
@pytest.mark.parametrize("stage", ["split", "write"])
def test_a_full_disk_stops_the_run_and_blames_no_set(cli, command, stage, monkeypatch):
    cli(command, CURVES)
    before, opened = on_disk(), Path.open

    def full(path, mode="r", *others, **options):
        if mode == {"split": "ab", "write": "xb"}[stage]:
            raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *others, **options)

    write_cube(seed=1)
    monkeypatch.setattr(Path, "open", full)
    (line,) = cli(command, CURVES, code=2).err.splitlines()
    assert "the disk is full" in line and "cube.csv" not in line and "scratch" not in line
    assert on_disk() == before


def test_a_set_too_large_for_memory_stops_no_other(cli, monkeypatch):
    load = tasks.load_netting_sets

    def short(inputs, measures):
        room.require_memory(1e30 * (inputs.netting_sets == ("A",)), "it")
        if inputs.netting_sets == ("B",):
            raise MemoryError
        return load(inputs, measures)

    monkeypatch.setattr(tasks, "load_netting_sets", short)
    assert cli(BOOK, CURVES, code=2).err.count("memory") == 2 and sets_in_book() == {"C"}


def test_max_bytes_bounds_a_set_and_the_disk_bounds_the_file(cli, monkeypatch):
    write_cube(names=[f"N{number}" for number in range(30)], paths=2)
    command = (BOOK, CURVES, "--max-bytes 100 --netting-set N29")
    cli(*command)
    assert sets_in_book() == {"N29"}
    monkeypatch.setattr(room, "_SMALL", 0)
    monkeypatch.setattr(room, "free_disk", lambda path: 500)
    (line,) = cli(*command, code=2).err.splitlines()
    assert "500 bytes" in line and "--out" in line and sets_in_book() == {"N29"}


def test_every_task_can_run_twice(cli, monkeypatch):
    cli(BOOK, CURVES)
    once = on_disk()
    for top in ("out", "proofs", "worst"):
        shutil.rmtree(top)

    def twice(work, items):
        return in_this_process(lambda item: (work(item), work(item))[0], items)

    monkeypatch.setattr(runners, "local_runner", lambda _: contextlib.nullcontext(twice))
    cli(BOOK, CURVES)
    assert on_disk() == once


def test_the_folder_is_locked_on_windows(cli, monkeypatch):
    held = set()

    def lock(handle, mode, size):
        file = os.fstat(handle).st_ino
        if mode == "lock" and file in held:
            raise PermissionError(errno.EACCES, "Permission denied")
        (held.add if mode == "lock" else held.remove)(file)

    msvcrt = SimpleNamespace(locking=lock, LK_NBLCK="lock", LK_UNLCK="unlock")
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setattr(locking, "_WINDOWS", True)
    os.mkdir("out")
    with locking.locked(Path("out")):
        for command in (BOOK, RESERVE):
            assert "another run" in cli(command, CURVES, code=2).err
    assert not held and not os.listdir("out")


def survives_a_death_at_each_stage(cli, monkeypatch, command, where):
    cli(command, CURVES)
    clean = on_disk()
    for top in ("out", "proofs", "worst"):
        shutil.rmtree(top, ignore_errors=True)
    monkeypatch.setattr(runners, "local_runner", local_runner)
    plan, price = run.Book.plan, run.Book.price

    def mortal(runner):
        def running(work, items):
            for item in items:  # one at a time, so that each death is its piece's first
                yield from runner(partial(dying.once_at_each_stage, Path.cwd(), work), [item])

        return running

    monkeypatch.setattr(run.Book, "plan", lambda book, runner: plan(book, mortal(runner)))
    monkeypatch.setattr(run.Book, "price", lambda book, r, *rest: price(book, mortal(r), *rest))
    assert "3 priced" in cli(command, CURVES, where).err
    assert all(map(os.path.exists, dying.STAGES)) and on_disk() == clean


def test_a_local_worker_dies_at_each_stage(cli, monkeypatch):
    survives_a_death_at_each_stage(cli, monkeypatch, BOOK, "--workers 1")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """One worker on loopback, which is started again when it dies. Dask forgives no death."""
    import dask
    import distributed

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        # Or else it retires a worker that is absent for a moment, 15 seconds after any death.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=str(tmp_path_factory.mktemp("dask")),
            silence_logs=50,
        ) as local,
    ):
        yield local.scheduler_address


def test_a_clusters_worker_dies_at_each_stage(cli, monkeypatch, cluster):
    survives_a_death_at_each_stage(cli, monkeypatch, RESERVE, f"--scheduler {cluster}")


def test_a_cluster_blames_only_the_deadly_piece(cluster, tmp_path):
    items = [(kind, tmp_path / "started") for kind in ("healthy", "deadly")]
    with runners.cluster_runner(cluster, print) as runner:
        healthy, deadly = map(dict(runner(dying.deadly_beside_healthy, items)).get, items)
    assert healthy == "done" and isinstance(deadly, runners.WorkerLostError)


def test_a_cluster_of_another_release_is_refused(cli, monkeypatch, cluster):
    cli(BOOK, CURVES)
    before = on_disk()
    monkeypatch.setattr(runners, "__version__", "9.9")
    assert "this run has 9.9" in cli(BOOK, CURVES, "--scheduler", cluster, code=2).err
    assert on_disk() == before
