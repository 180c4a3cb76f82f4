"""Imported ahead of `validation`, which is also a likely name for a validator's own script."""

from importlib.util import find_spec
from pathlib import Path

_found = find_spec("validation")
if _found and _found.origin and not (Path(_found.origin).parent / "checker").is_dir():
    raise ImportError(
        f"{_found.origin} hides dro-xva's package `validation`, which dro_xva.proof needs; "
        "give it another name"
    )
