"""ORE's curves report: a column for each curve of its market, and no row for today."""

import shlex
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from dro_xva.files.formats.curves_csv import curves_on, is_column, recoveries, with_stated
from dro_xva.files.notes import note
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.tables.preamble import Preamble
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
    if not source.has("tenor", "date"):
        return False
    names = [source.names[place] for place in curve_places(source)]
    if source.keys[:2] == ["tenor", "date"] and not any(
        is_column(it) and column_key(it).startswith(("counterparty", "firm")) for it in names
    ):
        return True
    # One of ORE's curves may happen to be called as a column of ours is.
    return any(map(source.has, _wanted(source.options))) or (
        "#Tenor" in source.names and not all(map(is_column, names))
    )


def curve_places(source: Source) -> list[int]:
    return [place for place, key in enumerate(source.keys) if key not in ("", "tenor", "date")]


def _wanted(options: ReadOptions) -> list[str]:
    return [*options.columns.values(), *options.counterparty_columns.values()]


def _meant(typed: str, present: Sequence[str]) -> list[str]:
    """An exact name wins over those that are only like it."""
    alike = [it for it in present if column_key(it) == column_key(typed)]
    return [it for it in alike if it == typed] or alike


def require_columns(source: Source, options: ReadOptions, present: Sequence[str]) -> None:
    """Refuse flags that name other roles or columns than there are."""
    if unknown := set(options.columns) - set(CURVES):
        raise InputError(f"columns has the key {unknown.pop()!r}; choose from {', '.join(CURVES)}")
    for name in _wanted(options):
        if not (found := _meant(name, present)):
            raise source.header_error(f"there is no column {name!r}; it has {', '.join(present)}")
        if len(set(found)) > 1:
            choices = " or ".join(map(repr, found))
            raise source.header_error(f"the column {name!r} may be {choices}; spell it exactly")


def read(source: Source) -> dict[str, Curves]:
    options, present = source.options, [source.names[place] for place in curve_places(source)]
    require_columns(source, options, present)
    if not _wanted(options):
        flags = ", ".join(f"--{role}-column" for role in CURVES)
        raise source.header_error(
            f"this is ORE's curves report; name its columns with {flags}. "
            f"It has {', '.join(present)}"
        )
    preamble = Preamble(source)
    preamble.take_today()
    rates = with_stated(source, preamble.take_recoveries("counterparty"), recoveries(options))
    columns = {typed: _meant(typed, present)[0] for typed in _wanted(options)}
    labels = _labelled(source, columns.values())
    table = Table.read(source, {"Date": TEXT} | dict.fromkeys(labels.values(), NUMBER))
    moments, places = table.moments("Date")
    table = table.take(np.argsort(places, kind="stable"))
    numbers = {typed: table.numbers(labels[name]) for typed, name in columns.items()}
    shared = {CURVES[role]: numbers[name] for role, name in options.columns.items()}
    for party in ("counterparty", "firm"):
        named = party in options.columns or (
            party == "counterparty" and options.counterparty_columns
        )
        if named and f"{party}_recovery" not in rates:
            note(
                source.path,
                f"it has no recovery rates, so the {party}'s is 40%; "
                f"--{party}-recovery sets another",
            )
    own = {
        name: {"counterparty_survival": numbers[column]}
        for name, column in source.cube_names.renamed(options.counterparty_columns).items()
    }
    if common := options.columns.get("counterparty"):
        for name, spelled in source.cube_names.spellings(present).items():
            if name in source.cube_names and name not in own and columns[common] not in spelled:
                text = f"it took the column {columns[common]!r}, but has a column of its own"
                flag = f"--counterparty-column {shlex.quote(f'{name}={spelled[0]}')}"
                note(source.path, f"{text}; {flag} takes that", name)
    if not own or common:
        own[EVERY_SET] = {}
    curves = {
        name: curves_on(table, moments[np.sort(places)], shared | parts | rates, name)
        for name, parts in own.items()
    }
    preamble.report(next(iter(curves.values())).today)
    return curves


def _labelled(source: Source, columns: Collection[str]) -> dict[str, str]:
    """Renames the columns that share a key, so that each of `columns` can be read by its label."""
    keys, names = Counter(source.keys), source.names
    places = {name: place for place, name in enumerate(names)}
    labels = {
        name: name if keys[column_key(name)] == 1 else f"{name} (column {place + 1})"
        for name, place in places.items()
    }
    source.header = source.header._replace(names=[labels[name] for name in names])
    return {name: labels[name] for name in columns}
