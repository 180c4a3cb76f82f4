"""Worst-case CVA, DVA and FVA over a Wasserstein ball.

The public names are those of `_public`. They load on first use, so that the command line starts
at once.
"""

import os as _os
import sys as _sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from dro_xva import _forks, _unhidden  # noqa: F401

__version__ = "0.2.0"

# `python -m dro_xva` runs no script of the user's, so their folder can be searched last.
if (
    _sys.argv[:1] == ["-m"]
    and _sys.orig_argv[-len(_sys.argv)] in ("dro_xva", "-mdro_xva")
    and _sys.path[0] == _os.getcwd()
):
    _sys.path.append(_sys.path.pop(0))
_unhidden.require_unhidden("formulations", "dual")

if TYPE_CHECKING:
    from dro_xva._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and find_spec(f"{__name__}.{name}") is None:
            public = import_module("dro_xva._public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__getattr__("__all__"))
