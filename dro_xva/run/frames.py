"""Answers as polars frames, with the columns that the commands' `--json` rows have."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from functools import cache
from types import UnionType
from typing import Any, Literal, get_args, get_origin, get_type_hints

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

_SCALARS = {float: pl.Float64(), int: pl.Int64(), bool: pl.Boolean(), str: pl.String()}


def to_frame(answers: object, *, unit: float = 1.0) -> pl.DataFrame:
    """A polars frame with a row for each answer, and the columns of the matching `--json` row.

    - A `RobustResult`, or the table from `price`, has those of `price --json`.
    - A `Reserve` has those of `reserve --json`.
    - A reserve's `trades`, or its `sensitivities`, have those of that list in such a row.
    - A `Verdict` has those of `verify --json`.

    What is nested in JSON is a struct or a list here, and null where it is empty. Drop such
    columns before `write_csv`. `constraint_multipliers` and `problem`, whose keys vary, are JSON
    text. A column always has the same type, so frames of one kind can be concatenated. The frame's
    `to_pandas()` gives a pandas frame, if pandas and pyarrow are installed.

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
    named = list(_named(answers, {}))
    if (
        len({isinstance(it, RobustResult) for _, it in named if isinstance(it, RobustResult | Row)})
        > 1
    ):
        raise InputError(
            "rows of price are in currency, and a RobustResult is in its scenarios' unit: make one "
            "frame for each, with unit for the results, and concatenate them"
        )
    rows = []
    schema: dict[str, pl.DataType] = {}
    for name, answer in named:
        record = _record(answer, unit)
        extra = {"verified": record.verified} if hasattr(record, "verified") else {}
        rows.append(name | asdict(record) | extra | name)
        schema |= dict.fromkeys(name, _SCALARS[str]) | _columns(record.__class__)
        schema |= dict.fromkeys(extra, _SCALARS[bool])
    if len({frozenset(row) - {"step"} for row in rows}) > 1:
        raise InputError("a frame holds answers of one kind: make one frame for each")
    cells = [{key: _plain(it, schema[key]) for key, it in row.items()} for row in rows]
    return pl.DataFrame(cells, schema=schema)


def _named(given: object, name: dict[str, str]) -> Iterator[tuple[dict[str, str], object]]:
    """Each answer, with the netting set that the outermost dictionary gives it."""
    if isinstance(given, Mapping):
        for key, each in given.items():
            yield from _named(each, name or {"netting_set": str(key)})
    elif isinstance(given, Iterable) and not isinstance(given, str):
        for each in given:
            yield from _named(each, name)
    else:
        yield name, given


def _record(given: object, unit: float) -> Any:
    if isinstance(given, RobustResult):
        return row_of(given, "", unit)
    record = _record_in_currency(given)
    if unit != 1:
        raise InputError(f"a {type(given).__name__} is in currency, and takes no unit")
    return record


def _record_in_currency(given: object) -> object:
    if isinstance(given, Reserve):
        return reserve_row(given, given.netting_set)
    if isinstance(given, TradeShare):
        return trade_row(given)
    checker = sys.modules.get("validation.checker")  # whoever has a verdict has loaded it
    if isinstance(given, Row | Sensitivity) or (checker and isinstance(given, checker.Verdict)):
        return given
    raise InputError(
        "to_frame takes results, reserves, their trades or sensitivities, and verdicts, "
        f"not a {type(given).__name__}"
    )


@cache
def _columns(record: Any) -> dict[str, pl.DataType]:
    """From the annotations, because a column can be null in every row."""
    hints = get_type_hints(record)
    return {each.name: _column_type(hints[each.name]) for each in fields(record)}


def _column_type(hint: Any) -> pl.DataType:
    origin = get_origin(hint)
    if origin is UnionType:
        return _column_type(get_args(hint)[0])
    if origin is tuple:
        return pl.List(_column_type(get_args(hint)[0]))
    if origin in (dict, Mapping, Literal):
        return pl.String()
    return _SCALARS[hint] if hint in _SCALARS else pl.Struct(_columns(hint))


def _plain(cell: Any, kind: Any) -> Any:
    """As in JSON, but what is empty is null."""
    if isinstance(cell, Mapping):
        if isinstance(kind, pl.Struct):
            return {each.name: _plain(cell[each.name], each.dtype) for each in kind.fields}
        return json.dumps(cell) if cell else None
    if isinstance(cell, list | tuple):
        return [_plain(it, kind.inner) for it in cell] or None
    return str(cell) if isinstance(cell, str) else cell
