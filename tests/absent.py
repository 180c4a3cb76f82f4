"""What a test does without something that the repository cannot hold."""

import os

import pytest


def do_without(reason):
    """Skips, but fails under CI, where a skipped test would pass for a green one."""
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(f"{reason}, and under CI that is no reason to skip", pytrace=False)
    pytest.skip(reason)
