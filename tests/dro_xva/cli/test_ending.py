"""A full disk, lack of memory and a signal each end a command with one line, and leave nothing."""

import errno
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from dro_xva import FileError, read_cubes
from dro_xva.files.atomic import atomic_write
from dro_xva.files.errors import MachineError, no_room

if sys.platform != "linux":
    pytest.skip("these use Linux's limits and /dev/full", allow_module_level=True)

import resource

DATA = Path(__file__).parents[2] / "data"
CUBE = "../cube.csv --counterparty-spread 0.01"
PRICE = f"price {CUBE} --measure cva --radius 50%"
RESERVE = f"reserve {CUBE} --measure cva"
TOO_LARGE = "the limit on the size of a file is reached"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder that is also the temporary one, with the inputs above it."""
    values = np.random.default_rng(0).normal(size=(300, 8)).cumsum(axis=1)
    header = ",".join(f"{year}Y" for year in range(1, 9))
    np.savetxt(tmp_path / "cube.csv", values, delimiter=",", header=header, comments="")
    manual = (Path(__file__).parents[3] / "docs/market.md").read_text(encoding="utf-8")
    (tmp_path / "book.toml").write_text(manual.split("```toml")[1].split("```")[0])
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    monkeypatch.setenv("TMPDIR", str(work))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return work


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def errors(text):
    """Standard error without its warnings and progress."""
    return [line for line in text.splitlines() if not line.startswith(("warning:", "["))]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def process(words, **streams):
    command = [sys.executable, "-m", "dro_xva", *words.split()]
    return subprocess.run(command, text=True, **{"stderr": subprocess.PIPE} | streams)


@pytest.mark.parametrize(
    "command",
    [
        f"{PRICE} --save-results out.csv",
        f"{PRICE} --save-results out.parquet",
        f"{PRICE} --save-worst-case out.csv",
        f"{PRICE} --save-worst-case out.parquet",
        f"{PRICE} --save-worst-case other.csv --certificate out.json",
        f"{PRICE} --report out.html",
        f"{RESERVE} --certificate out.json",
        f"{RESERVE} --report out.html",
        f"ladder {CUBE} --paths 20 --radius 50% --figure out.png",
        "simulate ../book.toml --paths 20 --out out",
    ],
)
def test_a_write_that_fails_names_its_output_and_keeps_the_last_one(cli, folder, command):
    cli(command)
    before = files_in(folder)
    with files_of_at_most(100):
        (line,) = errors(cli(command, code=2).err)
    assert line.startswith(("error: out", "error: other"))
    assert line.endswith(f"cannot be written: {TOO_LARGE}")
    assert files_in(folder) == before
    assert not list(folder.rglob(".*"))


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_a_table_can_fail_after_its_spools_fitted(cli, folder, name):
    command = f"{PRICE} --radius 20% --radius 10% --save-worst-case {name}"
    cli(command)
    with files_of_at_most((folder / name).stat().st_size - 10):
        assert errors(cli(command, code=2).err) == [
            f"error: {name}: cannot be written: {TOO_LARGE}"
        ]
    assert os.listdir(folder) == [name]


@pytest.mark.parametrize("write", ["write_csv", "write_parquet", "sink_csv", "sink_parquet"])
@pytest.mark.parametrize("opened", [False, True])
def test_a_full_disk_is_found_inside_the_errors_of_polars(write, opened):
    table = pl.DataFrame({"a": np.arange(9999.0)})
    with open("/dev/full", "wb", buffering=0) as file, pytest.raises(Exception) as caught:
        getattr(table.lazy() if "sink" in write else table, write)(file if opened else file.name)
    assert str(no_room(caught.value)) == "the disk is full"


def test_a_users_text_does_not_pass_for_the_systems():
    with pytest.raises(pl.exceptions.PolarsError) as caught:
        pl.read_csv(b"a\nMemoryError (os error 28)\n", schema={"a": pl.Float64})
    assert no_room(caught.value) is None
    assert no_room(FileNotFoundError(errno.ENOENT, "absent", "(os error 28)")) is None


@pytest.mark.parametrize(
    ("number", "cause"),
    [(errno.EROFS, "read-only"), (errno.EDQUOT, "quota"), (errno.ENOSPC, "the disk is full")],
)
def test_the_machines_fault_is_still_a_file_error(folder, monkeypatch, number, cause):
    def fail(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(FileError, match=cause) as caught, atomic_write("out"):
        pass
    assert isinstance(caught.value, MachineError)
    assert not os.listdir(folder)


def test_a_read_only_disk_is_named_before_the_work(cli, folder, monkeypatch):
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=os.ST_RDONLY))
    said = cli("price absent.csv --report out.html", code=2).err
    assert said == "error: out.html: cannot be written: the disk is read-only\n"


@pytest.mark.parametrize("words", ["--help", f"verify {DATA}/certificate-v1.json --json"])
def test_full_standard_output(words):
    with open("/dev/full", "w") as full:
        done = process(words, stdout=full)
        assert process("--version", stdout=full, stderr=full).returncode == 2
    (line,) = errors(done.stderr)
    assert (done.returncode, line.endswith("the disk is full")) == (2, True)


@pytest.mark.parametrize(
    ("command", "place"),
    [
        (f"{PRICE} --certificate c.json --save-worst-case w.csv", "numpy.ascontiguousarray"),
        (RESERVE, "polars.read_csv"),
        (f"verify {DATA}/certificate-v1.json", "numpy.array"),
        ("validate --count 1", "numpy.random.default_rng"),
        ("study --paths 20", "numpy.random.default_rng"),
    ],
)
def test_lack_of_memory(cli, folder, monkeypatch, command, place):
    import dro_xva.proof  # noqa: F401

    monkeypatch.setattr(place, lambda *_, **__: np.empty(1 << 60, np.uint8))
    (line,) = errors(cli(command, code=2).err)
    assert "there is not enough memory" in line
    assert not os.listdir(folder)


def test_a_sound_parquet_file_is_not_called_damaged_when_memory_runs_out(folder, monkeypatch):
    def fail(*_, **__):
        raise OSError("Cannot allocate memory (os error 12)")

    pl.read_csv("../cube.csv").write_parquet("cube.parquet")
    monkeypatch.setattr(pl.LazyFrame, "collect", fail)
    with pytest.raises(MachineError, match="not enough memory to read it"):
        read_cubes("cube.parquet")


def test_too_little_memory_to_load_the_libraries(folder):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (60 << 20, 60 << 20))

    done = process(PRICE, preexec_fn=limit)
    assert (done.returncode, errors(done.stderr)) == (2, ["error: there is not enough memory"])


UNDER_A_LIMIT = """
import os, resource, sys
from dro_xva import cli
from dro_xva.files.atomic import atomic_write, spool_folder

@cli.app.command()
def work():
    with atomic_write("out"), spool_folder("out") as spool:
        (spool / "part").touch()
        {}

resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
started = os.getpid()
cli.main()
"""


@pytest.mark.parametrize(
    ("work", "code", "cause"),
    [
        (
            "import polars; polars.int_range(10**10, eager=True)",
            2,
            "there is not enough memory: this process is limited to 4,000 MB",
        ),
        ("os.abort()", 134, "the work died, perhaps for lack of memory"),
        ("os.kill(started, 15); import time; time.sleep(30)", 143, "stopped by SIGTERM"),
        (
            "import signal, time; signal.signal(15, signal.SIG_IGN); os.kill(started, 15); "
            "time.sleep(0.5); os.kill(started, signal.SIGALRM); time.sleep(30)",
            143,
            "stopped by SIGTERM",
        ),
    ],
)
def test_a_death_in_native_code_under_a_limit_is_explained_and_tidied(folder, work, code, cause):
    command = [sys.executable, "-c", UNDER_A_LIMIT.format(work), "work"]
    few_threads = os.environ | {"POLARS_MAX_THREADS": "1"}
    done = subprocess.run(command, capture_output=True, text=True, env=few_threads)
    (line,) = errors(done.stderr)
    assert line.startswith(f"error: {cause}")
    assert (done.returncode, os.listdir(folder)) == (code, [])


@pytest.mark.parametrize(("asked", "threads"), [({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2")])
def test_blas_starts_no_threads_under_a_limit_unless_asked(folder, asked, threads):
    work = "print('numpy' in sys.modules, os.environ.get('OPENBLAS_NUM_THREADS'))"
    usual = {name: it for name, it in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    command = [sys.executable, "-c", UNDER_A_LIMIT.format(work), "work"]
    done = subprocess.run(command, capture_output=True, text=True, env=usual | asked)
    assert done.stdout.split() == ["False", threads]  # it is read only as numpy loads


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_stopped_command_leaves_no_spool_or_draft(cli, folder, monkeypatch, stop):
    write, held = pl.DataFrame.write_parquet, []

    def write_and_stop(*arguments, **options):
        write(*arguments, **options)
        held.extend(files_in(folder))
        try:
            signal.raise_signal(stop)
        finally:
            signal.raise_signal(stop)  # a second one must not cut the tidying short

    monkeypatch.setattr(pl.DataFrame, "write_parquet", write_and_stop)
    before = signal.signal(stop, signal.SIG_DFL)  # the test's own runner may ignore it
    try:
        said = cli(PRICE, "--certificate c.json --save-worst-case w.csv", code=128 + stop).err
    finally:
        after = signal.signal(stop, before)
    assert errors(said) == [f"error: stopped by {stop.name}"]
    assert (len(held), os.listdir(folder), after) == (2, [], signal.SIG_DFL)


WAITING_FOR_A_WORKER = """
import os, signal, threading, time
from dro_xva.cli.ending import ending_cleanly
from dro_xva.run.book.runners import local_runner

signal.signal({0}, signal.SIG_DFL)
with ending_cleanly(), local_runner(1) as run:
    import polars
    list(run(abs, [0]))
    threading.Timer(0.3, os.killpg, (0, {0})).start()
    list(run(time.sleep, [30]))
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGHUP])
def test_a_stop_is_heard_while_a_worker_is_busy(stop):
    command = [sys.executable, "-c", WAITING_FOR_A_WORKER.format(int(stop))]
    done = subprocess.run(
        command, capture_output=True, text=True, start_new_session=True, timeout=20
    )
    assert (done.returncode, done.stderr) == (128 + stop, f"error: stopped by {stop.name}\n")


@pytest.mark.parametrize("command", ["price", "reserve", "verify", "simulate", "book a.csv"])
def test_a_required_argument_that_is_left_out_is_asked_for(cli, command):
    assert "Error: Missing " in cli(command, code=2).err
