"""The plan that an explanation is about."""

from formulations.errors import InputError
from formulations.model.result import RobustResult
from formulations.model.worst_case import WorstCase


def results_hint(given: object) -> str:
    """For whoever passes what `price` returns. By name, since those classes are above this file."""
    priced = type(given).__name__ in ("PriceTable", "Row")
    return "; the table from price holds the result of each row in .results" * priced


def require_result(result: object) -> None:
    if not isinstance(result, RobustResult):
        kind, hint = type(result).__name__, results_hint(result)
        raise InputError(f"this needs a result of robust_xva, not a {kind}{hint}")


def plan_of(result: RobustResult) -> WorstCase:
    """The worst case or, where the value is not attained, a plan that comes close."""
    require_result(result)
    return result.near_worst_case()
