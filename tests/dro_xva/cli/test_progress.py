"""Progress, on a clock that the tests set."""

import json
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from dro_xva.cli import console
from dro_xva.cli import progress as display
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.text import text_chunks
from dro_xva.run.book import relay
from formulations import progress

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def clock(monkeypatch):
    """No thread looks, so only a change of step or `wait` shows anything."""
    now = SimpleNamespace(seconds=0.0)

    def wait(seconds):
        for _ in range(seconds):
            now.seconds += 1
            for work in progress._watched[::-1]:
                work.look()

    monkeypatch.setattr(progress, "clock", lambda: now.seconds)
    monkeypatch.setattr(progress.threading.Thread, "start", lambda _: None)
    return wait


def test_a_log_is_quiet_at_first_and_then_hears_of_one_long_step(clock, capsys):
    with display.showing_progress(), progress.step(total=4) as step:
        step.start("A")
        clock(4)
        assert capsys.readouterr() == ("", "")
        step.start("B")
        clock(3)
        step.start("C\n")
        clock(8)
        assert capsys.readouterr().err.splitlines() == [
            "[0:05] B (1 of 4 done)",
            r"[0:10] C\n (2 of 4 done, about 6 s left)",
            r"[0:15] C\n (2 of 4 done, about 6 s left)",
        ]
        clock(3600)
    out, err = capsys.readouterr()
    assert not out and 60 < len(err.splitlines()) < 100


def test_compiling_is_told_at_once_and_only_once(clock, capsys, caplog, monkeypatch):
    monkeypatch.setattr(progress, "_warned", False)
    with display.showing_progress(), progress.step("A"):
        with progress.compiling("one"):
            clock(1)
            assert capsys.readouterr().err == f"[0:01] {progress.COMPILING}\n"
        with progress.compiling("two"):
            clock(5)
        clock(5)
    assert capsys.readouterr() == ("", "[0:05] compiling kernels; A\n[0:10] A\n")
    assert not caplog.records


def test_a_terminal_has_one_line_which_is_wiped_before_other_output(clock, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with display.showing_progress(), progress.step("x" * 200):
        clock(1)
        console.note("warning")
        clock(1)
    first, second, blank = (
        f"\r{it[:79]:79}\r" for it in ("[0:01] " + "x" * 99, "[0:02] " + "x" * 99, "")
    )
    assert capsys.readouterr() == ("", f"{first}{blank}warning\n{second}{blank}")


def test_a_thread_looks_during_a_step_and_its_errors_stop_nothing():
    seen = threading.Semaphore(0)

    def look(work):
        if threading.current_thread() is not threading.main_thread():
            seen.release()
        raise OSError(28, "No space left on device")

    with progress.watching(look, 0.001), progress.step("A"):
        assert seen.acquire(timeout=60) and seen.acquire(timeout=60)


def test_a_run_shows_what_its_workers_are_on(clock, capsys, tmp_path):
    def work(name):
        with progress.step("cva", 2):
            clock(5)

    def runner(work, items):
        return ((item, work(item)) for item in items)

    with display.showing_progress():
        list(relay.relayed(runner, work, ["A", "B"], str, "netting sets", tmp_path))
    assert capsys.readouterr().err.splitlines() == [
        "[0:05] netting sets (0 of 2 done); A cva (0 of 2 done)",
        "[0:10] netting sets (1 of 2 done); B cva (0 of 2 done)",
    ]
    assert not list(tmp_path.iterdir())


def test_reading_shows_the_share_of_the_file(clock, tmp_path):
    (file := tmp_path / "big.csv").write_bytes(b"1234567\n" * (1 << 17))
    seen = []
    with progress.watching(lambda work: seen.append(work.status().text), 1):
        list(text_chunks(file, ReadOptions(), 1 << 18))
    assert seen == [*(f"{file} ({share}% done)" for share in (0, 25, 50, 75, 100)), ""]


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("price --unit 1e6 --radius 0.01 --measure cva --measure dva", "SWAP_10Y dva (1 of 2 done"),
        ("book --unit 1e6 --radius 0.01 --measure cva --out out", "netting sets"),
        ("reserve --measure cva", "SWAP_10Y cva; exposures (1 of 3 done"),
    ],
)
def test_commands_name_their_steps_and_keep_json_clean(
    cli, example, slow, without_workers, tmp_path, monkeypatch, command, expected
):
    monkeypatch.chdir(tmp_path)
    out, err = cli(command, *example[:3], "--json")
    assert json.loads(out) and expected in err and "reading the " in err


def test_verify_and_validate_count(cli, slow):
    assert "verifying" in cli("verify", DATA / "certificate-v1.json").err
    assert "(1 of " in cli("validate --replay", DATA / "cases-v1.json").err
