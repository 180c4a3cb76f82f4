"""`formulations` and `validation` are also likely names for a user's own script or package."""

from importlib.util import find_spec
from pathlib import Path


def require_unhidden(package: str, landmark: str) -> None:
    """Call it ahead of the import. `landmark` is a folder that our package of that name holds."""
    found = find_spec(package)
    if not found or not found.origin:
        return
    if not found.submodule_search_locations or not Path(found.origin).with_name(landmark).is_dir():
        raise ImportError(
            f"{found.origin} hides dro-xva's package `{package}`; give it another name"
        )
