"""The package as users get it: from a wheel, and through the README's set-up script."""

import importlib.util
import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_an_installed_wheel_prices_the_example_outside_the_checkout(tmp_path):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")

    prefix = tmp_path / "environment"
    venv.create(prefix, symlinks=sys.platform != "win32")
    folders = sysconfig.get_paths("venv", vars={"base": prefix, "platbase": prefix})
    scripts, packages = Path(folders["scripts"]), Path(folders["purelib"])
    pip = [sys.executable, "-m", "pip", "--python", prefix]
    run(*pip, "install", "--no-deps", "--no-index", wheel, cwd=tmp_path)
    # Borrow the dependencies. Python skips the .pth files of a folder added this way, so the
    # editable install of the checkout stays out of sight.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    run(scripts / "python", ROOT / "examples/make_cube.py", ".", cwd=tmp_path)
    options = "price netcube.csv.gz --curves curves.csv --measure cva --radius 50% --json"
    (row,) = json.loads(run(scripts / "dro-xva", *options.split(), cwd=tmp_path))["results"]
    assert row["value"] > row["baseline"] > 0
    assert {file.parent.name for file in packages.glob("*/py.typed")} >= {"dro_xva", "formulations"}


@pytest.fixture
def bootstrap(tmp_path):
    """The set-up script, in a checkout of its own."""
    (tmp_path / "pyproject.toml").write_text("first")
    (tmp_path / "bootstrap.py").write_bytes((ROOT / "bootstrap.py").read_bytes())
    spec = importlib.util.spec_from_file_location("bootstrap", tmp_path / "bootstrap.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_set_up_installs_after_a_failure_or_a_change_and_not_otherwise(bootstrap, monkeypatch):
    bootstrap.VENV.mkdir()
    monkeypatch.setattr(bootstrap, "PYTHON", Path(sys.executable))
    exit_codes = [1, 0, 0]  # of the installs to come
    monkeypatch.setattr(subprocess, "call", lambda *_, **__: exit_codes.pop(0))

    with pytest.raises(SystemExit):
        bootstrap.set_up()
    bootstrap.set_up()
    bootstrap.set_up()
    assert len(exit_codes) == 1
    (bootstrap.ROOT / "pyproject.toml").write_text("second")
    bootstrap.set_up()
    assert not exit_codes


@pytest.mark.parametrize(("task", "printed"), [("reserve", "on challenger"), ("example", "radius")])
def test_the_example_tasks_run(bootstrap, task, printed, monkeypatch, capfd):
    (bootstrap.ROOT / "examples").symlink_to(ROOT / "examples")
    monkeypatch.setattr(bootstrap, "PYTHON", Path(sys.executable))
    monkeypatch.setattr(bootstrap, "set_up", lambda: None)
    monkeypatch.setattr(sys, "argv", ["bootstrap.py", task, "--measure", "cva"])
    bootstrap.main()
    assert printed in capfd.readouterr().out


def test_the_floors_task_pins_every_dependency_and_leaves_venv_alone(bootstrap, monkeypatch):
    project = bootstrap.ROOT / "pyproject.toml"
    project.write_text('[project]\ndependencies = ["a>=1.2", "b>=3"]')
    calls = []
    monkeypatch.setattr(subprocess, "call", lambda command, **_: calls.append(command))
    monkeypatch.setattr(bootstrap, "OLDEST_PYTHON", sys.version_info[:2])
    monkeypatch.setattr(sys, "argv", ["bootstrap.py", "floors"])
    bootstrap.main()
    _, install, tests = calls
    assert install[-2:] == ["a==1.2", "b==3"]
    assert Path(install[0]).parents[1] == Path(tests[0]).parents[1] != bootstrap.VENV
    for path, _, name in (each.partition("::") for each in bootstrap.FLOOR_TESTS):
        assert (ROOT / path).is_dir() or f"def {name}" in (ROOT / path).read_text(encoding="utf-8")

    project.write_text('[project]\ndependencies = ["a>=1.2", "b"]')
    with pytest.raises(SystemExit, match="no floor: b"):
        bootstrap.main()


def test_the_site_finds_new_pages_and_fails_on_each_broken_link(bootstrap, monkeypatch, capfd):
    shutil.copytree(ROOT / "docs/site", bootstrap.ROOT / "docs/site")
    (bootstrap.ROOT / "docs/new.md").write_text("# New\n\n## A `--flag`\n\n[Home](../README.md)\n")
    (bootstrap.ROOT / "README.md").write_text(
        "# Home\n\n[Sound](docs/new.md#a---flag)\n\n"
        "[a](no-page.md) [b](docs/new.md#no-far) [c](#no-near) ![d](no.png)\n"
    )
    monkeypatch.setattr(bootstrap, "PYTHON", Path(sys.executable))

    with pytest.raises(SystemExit):
        bootstrap.docs()
    warnings = capfd.readouterr().err
    assert all(each in warnings for each in ("no-page", "no-far", "no-near", "no.png"))
    assert warnings.count("WARNING") == 4
    assert 'href="docs/new.html">New<' in (bootstrap.SITE / "index.html").read_text("utf-8")
