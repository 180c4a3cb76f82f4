"""Answers as polars frames, with the columns that the commands' `--json` rows have."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import polars as pl

from dro_xva._forks import require_polars
from dro_xva.reserve.allocation import TradeShare
from dro_xva.reserve.result import Reserve
from dro_xva.reserve.sensitivities import Sensitivity
from dro_xva.run.pricing import row_of
from dro_xva.run.reserving import reserve_row, trade_row
from dro_xva.stored.rows import Row
from formulations.arrays import finite_number
from formulations.errors import InputError
from formulations.model.result import RobustResult

#: These can be null in every row, and should still stack with other frames.
_TYPES = dict.fromkeys(("multiplier", "radius_percent", "reach", "ceiling"), pl.Float64()) | {
    "warning": pl.String(),
    "no_ceiling": pl.String(),
}


def to_frame(answers: object, *, unit: float = 1.0) -> pl.DataFrame:
    """A polars frame with a row for each answer, and the columns of the matching `--json` row.

    - A `RobustResult`, or the table from `price`, has those of `price --json`.
    - A `Reserve` has those of `reserve --json`.
    - A reserve's `trades`, or its `sensitivities`, have those of that list in such a row.
    - A `Verdict` has those of `verify --json`.

    What is nested in JSON is a struct or a list here, and null where it is empty. Drop such
    columns before `write_csv`. The frame's `to_pandas()` gives a pandas frame.

    Args:
        answers: One answer, or a list of one kind. The keys of a dictionary of them become the
            column `netting_set`.
        unit: The `unit` that the scenarios of a `RobustResult` were built with, which puts its
            values in currency. Other answers are in currency already, and take none.

    Returns:
        The rows, in the order given. With no answers it has no columns either.

    Raises:
        InputError: If the answers are of mixed kinds, or of none of these.

    Examples:
        >>> from dro_xva import CreditScenarios, TransportCost, robust_sweep, to_frame
        >>> credit = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], counterparty_default=[1, 0])
        >>> frame = to_frame(robust_sweep(credit, "cva", [0, 0.1], TransportCost(2.0)))
        >>> frame.select("measure", "radius", "baseline").rows()
        [('cva', 0.0, 0.5), ('cva', 0.1, 0.5)]
    """
    unit = finite_number(unit, "unit", positive=True)
    require_polars()
    rows = list(_rows(answers, unit))
    if len({frozenset(row) - {"step"} for row in rows}) > 1:
        raise InputError("a frame holds answers of one kind: make one frame for each")
    frame = pl.DataFrame(list(map(_plain, rows)), infer_schema_length=None)
    return frame.cast({name: kind for name, kind in _TYPES.items() if name in frame.columns})


def _rows(given: object, unit: float) -> Iterator[dict[str, Any]]:
    if isinstance(given, Mapping):
        for name, each in given.items():
            named = {"netting_set": str(name)}
            yield from (named | row | named for row in _rows(each, unit))
    elif isinstance(given, Iterable) and not isinstance(given, str):
        for each in given:
            yield from _rows(each, unit)
    elif isinstance(given, RobustResult):
        yield asdict(row_of(given, "", unit))
    else:
        row = _row_in_currency(given)
        if unit != 1:
            raise InputError(f"a {type(given).__name__} is in currency, and takes no unit")
        yield row


def _row_in_currency(given: Any) -> dict[str, Any]:
    if isinstance(given, Row | Sensitivity):
        return asdict(given)
    if isinstance(given, Reserve):
        return asdict(reserve_row(given, given.netting_set))
    if isinstance(given, TradeShare):
        return asdict(trade_row(given))
    checker = sys.modules.get("validation.checker")  # whoever has a verdict has loaded it
    if checker and isinstance(given, checker.Verdict):
        return asdict(given) | {"verified": given.verified}
    raise InputError(
        "to_frame takes results, reserves, their trades or sensitivities, and verdicts, "
        f"not a {type(given).__name__}"
    )


def _plain(cell: Any) -> Any:
    """As in JSON. A struct with no fields could not be saved, so what is empty is null."""
    if isinstance(cell, Mapping):
        return {str(key): _plain(it) for key, it in cell.items()} or None
    if isinstance(cell, list | tuple):
        return list(map(_plain, cell)) or None
    return str(cell) if isinstance(cell, str) else cell
