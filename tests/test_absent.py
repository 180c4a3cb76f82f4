"""The real fixtures, in a checkout that has neither ORE's data beside it nor a browser."""

import runpy
import shutil

import pytest
from places import ROOT


@pytest.mark.parametrize(
    ("ci", "ending"),
    [
        (None, pytest.skip),
        ("", pytest.skip),
        ("false", pytest.skip),
        ("true", pytest.fail),
        ("1", pytest.fail),
    ],
)
def test_what_is_missing_fails_under_ci_and_skips_elsewhere(ci, ending, tmp_path, monkeypatch):
    monkeypatch.delenv("CI", raising=False)
    if ci is not None:
        monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PATH", str(tmp_path))
    (tests := tmp_path / "clone/tests").mkdir(parents=True)
    ore = runpy.run_path(shutil.copy(ROOT / "tests/conftest.py", tests))["ore"].__wrapped__
    browser = runpy.run_path(str(ROOT / "tests/dro_xva/conftest.py"))["browser"].__wrapped__

    for fixture, missing in ((ore, "shared/ore"), (lambda: next(browser()), "Chromium")):
        # Both are caught, or a wrong skip would only skip this test.
        with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match=missing) as ended:
            fixture()
        assert ended.type is ending.Exception

    (data := tmp_path / "shared/ore").mkdir(parents=True)
    assert ore() == data.resolve()
