"""Warnings that point at the user's own line, however deep they are raised."""

import inspect
import warnings

from formulations.errors import InputWarning

_PASSED_OVER = ("formulations", "dro_xva", "validation", "dataclasses", "functools")


def warn_of_input(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)
