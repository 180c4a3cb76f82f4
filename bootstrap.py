"""Set up .venv if it is missing or out of date, then run one task. Needs only Python.

python3 bootstrap.py reserve [OPTION ...]   an example's reserve; options go to `dro-xva reserve`
python3 bootstrap.py example [OPTION ...]   price the example cube; options go to `dro-xva price`
python3 bootstrap.py test [OPTION ...]      run the tests; options go to pytest
python3 bootstrap.py lint                   check style, formatting and types
python3 bootstrap.py docs [OPTION ...]      build the manual into build/site; options go to Sphinx
python3 bootstrap.py floors [OPTION ...]    test with the oldest dependencies allowed (Python 3.11)
"""

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
STAMP = VENV / "dro-xva.installed"
EXTRAS = ".[dev,docs]"
OLDEST_PYTHON = (3, 11)
SITE = ROOT / "build" / "site"
FLOORS = ROOT / "build" / "floors"
# Quick, and between them they use every dependency.
FLOOR_TESTS = [
    "tests/dro_xva/cli/test_reserve_command.py",
    "tests/dro_xva/explain/test_payoffs_everywhere.py",
    "tests/dro_xva/report/test_report.py::test_a_report_of_xva_is_verified_and_says_what_its_amounts_are",
    "tests/validation/test_validation.py::test_validate_draws_from_a_users_cube",
    "tests/dro_xva/cli/test_ending.py",
    "tests/dro_xva/files",
    "tests/dro_xva/market",
]


def run(*arguments: str, python: "Path | None" = None, **settings: str) -> None:
    """Run the environment's Python, and stop with its exit code if it fails."""
    code = subprocess.call(
        [str(python or PYTHON), *arguments], cwd=ROOT, env={**os.environ, **settings}
    )
    if code:
        sys.exit(code)


def set_up() -> None:
    # The install is editable, so it also goes stale when the checkout moves.
    wanted = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    if PYTHON.exists() and STAMP.exists() and STAMP.read_text() == wanted:
        return
    # Asking for pip also catches an environment whose creation was interrupted.
    probe = [str(PYTHON), "-m", "pip", "--version"]
    if not PYTHON.exists() or subprocess.run(probe, capture_output=True).returncode:
        if sys.version_info < OLDEST_PYTHON:
            sys.exit("dro-xva needs Python 3.11 or later; this is " + sys.version.split()[0])
        if subprocess.call([sys.executable, "-m", "venv", str(VENV)]):
            sys.exit("Could not create .venv. On Debian and Ubuntu, install python3-venv.")
    print("Installing dro-xva and its dependencies into .venv ...", file=sys.stderr)
    run("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", EXTRAS)
    STAMP.write_text(wanted)


def on_example(command: str, *options: str) -> None:
    run("examples/make_cube.py", "build/example")
    inputs = ["build/example/netcube.csv.gz", "--curves", "build/example/curves.csv"]
    run("-m", "dro_xva", command, *inputs, *options)


def reserve(*options: str) -> None:
    on_example("reserve", "--challenger", "build/example/challenger.csv.gz", *options)


def example(*options: str) -> None:
    on_example("price", "--unit", "1e6", *options)


def test(*options: str) -> None:
    run("-m", "pytest", "--numprocesses", "auto", "--maxprocesses", "4", *options)


def lint(*paths: str) -> None:
    run("-m", "ruff", "check", *paths)
    run("-m", "ruff", "format", "--check", *paths)
    run("-m", "mypy", *paths)


def docs(*options: str) -> None:
    """Every warning fails the build, and a broken link or anchor is one."""
    shutil.rmtree(SITE, ignore_errors=True)  # a page that is not read again gives no warning
    strict = ["--quiet", "--fail-on-warning", "--keep-going"]
    run("-m", "sphinx", *strict, "--conf-dir", "docs/site", *options, ".", str(SITE))
    print(f"The manual is at {SITE / 'index.html'}")


def floor_pins() -> "list[str]":
    """Each direct dependency at the oldest release that pyproject.toml allows."""
    import tomllib  # not at the top, where an old Python would fail before it is told why

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    if loose := [each for each in project["dependencies"] if ">=" not in each]:
        sys.exit(f"These dependencies have no floor: {', '.join(loose)}")
    return [each.replace(">=", "==") for each in project["dependencies"]]


def floors(*options: str) -> None:
    if sys.version_info[:2] != OLDEST_PYTHON:
        sys.exit("Run this task with Python 3.11: the oldest releases have no wheels for others.")
    python = FLOORS / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if subprocess.call([sys.executable, "-m", "venv", str(FLOORS)]):
        sys.exit(f"Could not create {FLOORS}. On Debian and Ubuntu, install python3-venv.")
    install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
    run(*install, "--only-binary", ":all:", "--editable", ".[dev]", *floor_pins(), python=python)
    kernels = str(FLOORS / "kernels")  # leaves those of .venv compiled
    run("-m", "pytest", *FLOOR_TESTS, *options, python=python, NUMBA_CACHE_DIR=kernels)


def main() -> None:
    tasks = {task.__name__: task for task in (reserve, example, test, lint, docs, floors)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        print(__doc__, file=sys.stderr)
        sys.exit(2)
    if sys.argv[1] != "floors":  # which has an environment of its own
        set_up()
    tasks[sys.argv[1]](*sys.argv[2:])


if __name__ == "__main__":
    main()
