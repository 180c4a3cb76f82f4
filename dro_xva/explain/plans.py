"""The plan that an explanation is about."""

from formulations.errors import InputError
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase


def require_result(result: object) -> None:
    if not isinstance(result, RobustResult):
        raise InputError(f"this needs a result of robust_xva, not a {type(result).__name__}")


def plan_of(result: RobustResult) -> WorstCase:
    """The worst case or, where the value is not attained, a plan that comes close."""
    require_result(result)
    return result.near_worst_case()
