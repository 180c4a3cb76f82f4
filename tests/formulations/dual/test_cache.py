"""The cache of machine code, on a small package of kernels. Importing it anew is a new run."""

import importlib
import logging
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from formulations import progress
from formulations.dual.kernels import turns

FILES = {
    "__init__": "",
    "constants": "RATE = 2\nFEE = 30",
    "unrelated": "NOTE = 1",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int",
    "deep": "import numba\n@numba.njit\ndef offset():\n    return 400",
    "helpers": """
import numba
from tiny import constants, deep
@numba.njit(forceinline=True)
def charge():
    return constants.FEE + deep.offset()
""",
    "kernels": """
import numba
from formulations.dual.kernels.cache import cached
from tiny import unrelated
from tiny.constants import RATE
from tiny.helpers import charge
@cached
@numba.njit
def price(pair):
    return RATE * pair.a + charge() + 5000
""",
}


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    (folder := tmp_path / "tiny").mkdir()
    for name, text in FILES.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    yield folder
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]


def imported():
    forget()
    kernels, shapes = map(importlib.import_module, ("tiny.kernels", "tiny.shapes"))
    return kernels.price, shapes.Pair


def run(kernel=None, a=1):
    """The price, and whether its code came from the cache."""
    price, pair = kernel or imported()
    return price(pair(a=a, b=0)), bool(price.stats.cache_hits)


def edit(file, old, new):
    before = file.stat()
    file.write_text(file.read_text().replace(old, new))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("kernels", "5000", "6000", (6432, False)),
        ("helpers", "FEE +", "FEE -", (4632, False)),
        ("deep", "400", "700", (5732, False)),
        ("constants", "RATE = 2", "RATE = 3", (5433, False)),
        ("constants", "30", "80", (5482, False)),
        ("shapes", "a: int\n    b", "b: int\n    a", (5432, False)),
        ("unrelated", "1", "2", (5432, True)),
    ],
)
def test_an_edit_recompiles_just_what_it_goes_into(tiny, name, old, new, expected):
    assert run() == (5432, False)
    edit(tiny / f"{name}.py", old, new)
    assert run() == expected
    assert run() == (expected[0], True)
    assert len(list(tiny.glob("__pycache__/*"))) == 1


def test_another_process_finds_the_code(tiny):
    run()
    code = "from tiny.kernels import *; from tiny.shapes import *\n"
    code += "print(price(Pair(1, 0)), len(price.stats.cache_hits))"
    path = os.pathsep.join(map(str, (tiny.parent, Path(__file__).parents[3])))
    env = os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": ""}
    assert subprocess.check_output([sys.executable, "-c", code], env=env).split() == [b"5432", b"1"]


def test_a_run_that_outlives_an_upgrade_leaves_no_old_code_for_the_new(tiny):
    old = imported()
    edit(tiny / "deep.py", "400", "700")
    assert run(old) == (5432, False)
    assert run() == (5732, False)


def test_each_signature_has_its_own_code(tiny):
    assert [run(a=a) for a in (1, 0.25, 1, 0.25)] == [
        (5432, False),
        (5430.5, False),
        (5432, True),
        (5430.5, True),
    ]


def test_a_damaged_file_is_replaced(tiny):
    run()
    (file,) = tiny.glob("__pycache__/*")
    whole = file.read_bytes()
    half = len(whole) // 2
    for damaged in b"", whole[:half], whole[:half] + b"?" * 9 + whole[half + 9 :]:
        file.write_bytes(damaged)
        assert [run(), run()] == [(5432, False), (5432, True)]


def test_a_full_disk_gives_neither_an_error_nor_old_code(tiny, monkeypatch):
    def full(path, content):
        path.touch()
        raise OSError(28, "No space left on device")

    run()
    edit(tiny / "deep.py", "400", "700")
    monkeypatch.setattr(Path, "write_bytes", full)
    assert [run(), run()] == [(5732, False)] * 2
    assert len(list(tiny.glob("__pycache__/*"))) == 1


@pytest.mark.parametrize("part", ["_locator_classes", "reduce", "rebuild", "__init__"])
def test_with_no_folder_or_another_numba_nothing_is_kept(tiny, monkeypatch, caplog, part):
    caplog.set_level(logging.INFO, "dro_xva")
    monkeypatch.setattr(caching.CompileResultCacheImpl, part, [])
    assert [run(), run()] == [(5432, False)] * 2
    assert caplog.messages.count("compiling the kernel price") == 2


def test_compiling_is_logged_with_one_warning_and_loading_is_not(tiny, monkeypatch, caplog, capsys):
    caplog.set_level(logging.INFO, "dro_xva")
    monkeypatch.setattr(progress, "_warned", False)
    run(), run(), run(a=0.5)
    assert [it.levelname for it in caplog.records] == ["WARNING", "INFO", "INFO"]
    assert "compiling kernels" in caplog.messages[0] and not capsys.readouterr().out


HOLDER = """
import fcntl, sys
fcntl.flock(file := open(sys.argv[1], "w"), fcntl.LOCK_EX)
print(flush=True)
input()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="the holder uses flock")
@pytest.mark.parametrize("fate", ["saves", "dies", "hangs"])
def test_a_process_waits_for_the_one_that_compiles_but_never_for_good(tiny, monkeypatch, fate):
    run()
    (file,) = tiny.glob("__pycache__/*")
    code, pauses = file.read_bytes(), []
    file.unlink()
    command = [sys.executable, "-c", HOLDER, file.with_suffix(".lock")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:

        def pause(seconds):
            pauses.append(seconds)
            if len(pauses) == 3 and fate != "hangs":
                if fate == "saves":
                    file.write_bytes(code)
                holder.kill()
                holder.wait()

        holder.stdout.readline()
        monkeypatch.setattr(turns, "sleep", pause)
        assert run() == (5432, fate == "saves")
        holder.kill()
    assert sum(pauses) == pytest.approx(120 if fate == "hangs" else 0.15)
    assert list(tiny.glob("__pycache__/*")) == [file]


def test_the_lock_is_held_while_compiling_and_let_go_if_that_fails(tiny, monkeypatch):
    (price, pair), taken = imported(), []

    def fail(*_):
        (lock,) = tiny.glob("__pycache__/*.lock")
        with lock.open() as file:
            taken.append(not turns._lock(file.fileno()))
        raise KeyboardInterrupt

    monkeypatch.setattr(price._compiler, "compile", fail)
    with pytest.raises(KeyboardInterrupt):
        price(pair(1, 0))
    assert taken == [True] and not list(tiny.glob("__pycache__/*")) and not progress._compiling
