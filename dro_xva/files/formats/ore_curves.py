"""ORE's curves report: a column for each curve of its market, and no row for today."""

from collections.abc import Sequence

import numpy as np

from dro_xva.files.formats.curves_csv import curves_on, recoveries
from dro_xva.files.notes import note
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.tables.source import NUMBER, TEXT, Source, column_key
from dro_xva.files.tables.table import Table
from dro_xva.inputs.curves import Curves
from formulations.errors import InputError

CURVES = {
    "counterparty": "counterparty_survival",
    "firm": "firm_survival",
    "discount": "discount",
    "borrowing": "borrowing_discount",
    "lending": "lending_discount",
}


def matches(source: Source) -> bool:
    return source.keys[:2] == ["tenor", "date"] and not any(
        key.startswith(("counterparty", "firm")) for key in source.keys
    )


def require_columns(source: Source, options: ReadOptions, present: Sequence[str]) -> None:
    """Refuse flags that name other roles or columns than there are."""
    if unknown := set(options.columns) - set(CURVES):
        raise InputError(f"columns has the key {unknown.pop()!r}; choose from {', '.join(CURVES)}")
    for name in (*options.columns.values(), *options.counterparty_columns.values()):
        if column_key(name) not in map(column_key, present):
            raise source.header_error(f"there is no column {name!r}; it has {', '.join(present)}")


def read(source: Source) -> dict[str, Curves]:
    options, listed = source.options, ", ".join(source.names[2:])
    require_columns(source, options, source.names[2:])
    wanted = [*options.columns.values(), *options.counterparty_columns.values()]
    if not wanted:
        flags = ", ".join(f"--{role}-column" for role in CURVES)
        raise source.header_error(
            f"this is ORE's curves report; name its columns with {flags}. It has {listed}"
        )
    table = Table.read(source, {"Date": TEXT} | dict.fromkeys(wanted, NUMBER))
    moments, places = table.moments("Date")
    table = table.take(np.argsort(places, kind="stable"))
    shared = {CURVES[role]: table.numbers(name) for role, name in options.columns.items()}
    for party in ("counterparty", "firm"):
        named = party in options.columns or (
            party == "counterparty" and options.counterparty_columns
        )
        if named and f"{party}_recovery" not in recoveries(options):
            note(
                source.path,
                f"it has no recovery rates, so the {party}'s is 40%; "
                f"--{party}-recovery sets another",
            )
    own = {
        name: {"counterparty_survival": table.numbers(column)}
        for name, column in options.counterparty_columns.items()
    }
    if not own or "counterparty" in options.columns:
        own[EVERY_SET] = {}
    return {
        name: curves_on(table, moments[np.sort(places)], shared | parts | recoveries(options), name)
        for name, parts in own.items()
    }
