import pickle
import runpy
from contextlib import nullcontext
from pathlib import Path

import pytest
from absent import do_without
from hypothesis import HealthCheck, settings

from dro_xva.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def ore():
    folder = Path(__file__).resolve().parents[2] / "shared" / "ore"
    if not folder.is_dir():
        do_without("the ORE cubes (../shared/ore) are not beside this checkout")
    return folder


@pytest.fixture(autouse=True)
def no_progress(monkeypatch):
    """What a command prints must not depend on the machine's speed, or on a cold cache."""
    monkeypatch.setattr("dro_xva.cli.showing_progress", nullcontext)


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, and checks its exit code."""

    def run(*arguments, code=0):
        words = [w for it in arguments for w in (it.split() if isinstance(it, str) else [str(it)])]
        with pytest.raises(SystemExit) as stop:
            main(words)
        output = capsys.readouterr()
        assert stop.value.code == code, output.out + output.err
        return output

    return run


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The example cube and its curves, as arguments of a command."""
    folder = tmp_path_factory.mktemp("example")
    runpy.run_path(str(Path(__file__).parents[1] / "examples/make_cube.py"))["main"](folder)
    return (folder / "netcube.csv.gz", "--curves", folder / "curves.csv", "--unit 1e6")


@pytest.fixture
def without_workers(monkeypatch):
    """A book's tasks are pickled, but run in this process: starting a worker takes seconds."""

    def run(work, items):
        for item in items:
            try:
                outcome = work(pickle.loads(pickle.dumps(item)))
            except Exception as error:
                outcome = error
            yield item, pickle.loads(pickle.dumps(outcome))

    monkeypatch.setattr("dro_xva.run.book.runners.local_runner", lambda count: nullcontext(run))
