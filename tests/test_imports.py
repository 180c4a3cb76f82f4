"""Imports point down, and nothing loads what it does not use."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
NUMERICAL = {"numba", "numpy", "polars", "scipy"}
NOT_FOR_PRICING = {"cvxpy", "validation", "matplotlib", "QuantLib", "dask", "distributed"}


def loaded_by(*arguments, cwd):
    """The top-level packages that a Python process imports."""
    command = [sys.executable, "-X", "importtime", *map(str, arguments)]
    log = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "dro_xva" in loaded
    return loaded


def imported_in(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = file.relative_to(ROOT).parts[: -node.level] if node.level else ()
            module = ".".join(filter(None, (*package, node.module)))
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("pattern", "forbidden"),
    [
        ("formulations/**/*.py", ("dro_xva", "validation", "polars", "rich", "typer")),
        ("formulations/dual/**/*.py", ("formulations.primal", "cvxpy")),
        ("formulations/primal/**/*.py", ("formulations.dual", "formulations.solve", "numba")),
        # The reserve's steps and their programs share only the statement.
        ("formulations/reserve/**/*.py", ("formulations.primal", "cvxpy")),
        ("formulations/primal/**/*.py", ("formulations.reserve",)),
        ("formulations/model/**/*.py", ("formulations.reserve",)),
        ("formulations/model/costs/*.py", ("formulations.dual", "formulations.primal")),
        ("validation/**/*.py", ("dro_xva", "polars", "rich", "typer")),
        (
            "validation/checker/**/*.py",
            (
                "formulations.dual",
                "formulations.primal",
                "formulations.reserve",
                "formulations.solve",
                "cvxpy",
                "numba",
                "scipy",
            ),
        ),
        ("dro_xva/[!_c]*/**/*.py", ("rich", "typer")),
    ],
)
def test_imports_point_down(pattern, forbidden):
    imports = [(file.name, name) for file in ROOT.glob(pattern) for name in imported_in(file)]
    assert imports
    assert [(file, name) for file, name in imports if name.startswith(forbidden)] == []


def test_the_map_of_the_code_is_whole_and_no_import_points_up_it():
    table = (ROOT / "docs/code.md").read_text(encoding="utf-8").split("\n\n")[2].splitlines()[2:]
    layers = {
        name: depth
        for depth, row in enumerate(table)
        for name in re.findall(r"`(\w+)", row.split("|")[1])
    }
    imports = {
        (file.relative_to(ROOT).parts[1].removesuffix(".py"), name)
        for file in (ROOT / "dro_xva").rglob("*.py")
        for name in imported_in(file)
    }
    assert {part for part, _ in imports if not part.startswith("_")} == set(layers)
    own = {(part, name.split(".")[1]) for part, name in imports if name.startswith("dro_xva.")}
    assert [(a, b) for a, b in own if {a, b} <= set(layers) and layers[a] > layers[b]] == []


@pytest.mark.parametrize("arguments", [["--help"], ["price", "--help"]])
def test_help_loads_no_heavy_library(arguments, tmp_path):
    assert not loaded_by("-m", "dro_xva", *arguments, cwd=tmp_path) & (NUMERICAL | NOT_FOR_PRICING)


def test_price_loads_no_solver_and_ignores_a_users_validation_module(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/make_cube.py", tmp_path], check=True)
    (tmp_path / "validation.py").write_text("raise SystemExit(3)")
    command = "-m dro_xva price netcube.csv.gz --curves curves.csv --measure cva --radius 50%"
    assert not loaded_by(*command.split(), cwd=tmp_path) & NOT_FOR_PRICING


def test_verify_loads_no_solver_and_no_numba(tmp_path):
    certificate = ROOT / "tests/data/certificate-v1.json"
    (tmp_path / "validation.py").write_text("raise SystemExit(3)")
    loaded = loaded_by("-m", "dro_xva", "verify", certificate, cwd=tmp_path)
    assert not loaded & {"cvxpy", "clarabel", "scs", "ecos", "highspy", "numba", "scipy"}


def test_verifying_a_reserve_loads_no_solver_and_no_numba(tmp_path):
    certificate = ROOT / "tests/data/certificate-v3.json"
    loaded = loaded_by("-m", "dro_xva", "verify", certificate, cwd=tmp_path)
    assert not loaded & {"cvxpy", "clarabel", "scs", "ecos", "highspy", "numba"}


def test_a_script_that_hides_the_validation_package_is_told_so(tmp_path):
    (script := tmp_path / "validation.py").write_text("import dro_xva.proof")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert f"{script} hides" in done.stderr


@pytest.mark.parametrize("own", ["formulations.py", "formulations/__init__.py"])
def test_a_users_formulations_is_named_to_a_script_and_ignored_by_the_command(own, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("raise SystemExit(3)")
    (script := tmp_path / "mine.py").write_text("from dro_xva import robust_xva")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert f"{tmp_path / own} hides" in done.stderr
    assert "formulations" in loaded_by("-m", "dro_xva", "--version", cwd=tmp_path)


def test_a_replay_loads_no_solver(tmp_path):
    cases = ROOT / "tests/data/cases-v1.json"
    assert "cvxpy" not in loaded_by("-m", "dro_xva", "validate", "--replay", cases, cwd=tmp_path)


def test_the_primal_never_loads_the_dual(tmp_path):
    arguments = "FundingScenarios([[1.]]), 'fva', 1, TransportCost(1), method='cone'"
    code = f"from dro_xva import *; robust_xva({arguments}).worst_case"
    assert "numba" not in loaded_by("-c", code, cwd=tmp_path)
