"""ORE's small reports, and the one pass over a cube that stands in for them."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from dro_xva.files.errors import CellError, FileError, blaming
from dro_xva.files.formats.ore_curves import curve_places
from dro_xva.files.formats.ore_exposure import (
    COMBINED,
    Profile,
    open_report,
    profiles_in,
)
from dro_xva.files.names import Names, name_key
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.ore.folder import Folder
from dro_xva.files.tables.dates import parse_moments
from dro_xva.files.tables.numbers import parse_numbers
from dro_xva.files.tables.source import NUMBER, TEXT, Source, column_key
from dro_xva.files.tables.table import Table
from formulations.arrays import Floats

_FIGURES = ("CVA", "DVA", "FCA", "FBA", "MVA", "FCAexOwnSP", "FCAexAllSP", "FBAexAllSP")
_SPELLED = r"^[-+−($€£\s]*[.,]?[0-9][0-9.,'’\s]*([eE][-+]?[0-9]+)?[%€)\s]*$"


class Book(NamedTuple):
    """npv.csv, by netting set."""

    counterparties: Mapping[str, str] = {}
    values: Mapping[str, float] = {}
    currency: str | None = None


class Market(NamedTuple):
    """The curves report."""

    table: Table
    dates: list[datetime.date]
    columns: Mapping[str, Floats]


def read_xva(path: Path, options: ReadOptions) -> dict[str, dict[str, float]]:
    """Each netting set's figures, by ORE's names. One that is absent, or no number, is left out."""
    with blaming(path):
        source = open_report(path, options, "TradeId", "NettingSetId", "CVA")
        present = [name for name in _FIGURES if source.has(name)]
        table = Table.read(source, dict.fromkeys(["TradeId", "NettingSetId", *present], TEXT))
        table = table.take(np.flatnonzero(table.frame["TradeId"].is_null().to_numpy()))
        if not len(table):
            raise FileError(path, "it has no row for a netting set, which has an empty TradeId")
        names, places = table.labels("NettingSetId")
        figures: dict[str, dict[str, float]] = {}
        numbers = _numbers(table.frame.select(present), source)
        for row, cells in enumerate(numbers.iter_rows(named=True)):
            if (name := names[places[row]]) in figures:
                raise table.error(row, f"the netting set {name!r} has a second row")
            figures[name] = {key: it for key, it in cells.items() if np.isfinite(it)}
            if lost := ", ".join(key for key in present if key not in figures[name]):
                note(path, f"line {table.line(row)} has no number for {lost}: left out", name)
        return figures


def _numbers(texts: pl.DataFrame, source: Source) -> pl.DataFrame:
    """With NaN for a cell that is no number, as ORE's own #N/A is."""
    texts = texts.select(pl.all().str.strip_chars())
    plain = texts.cast(NUMBER, strict=False)
    decimal = source.options.decimal
    if decimal != "point" or plain.null_count().row(0) != texts.null_count().row(0):
        spelled = {it.name: it.set(~it.str.contains(_SPELLED), None) for it in texts}
        try:
            plain = pl.DataFrame(parse_numbers(spelled, decimal, source.header.separator == ","))
        except CellError as error:
            own = {f"#{place}": name for place, name in enumerate(source.names)}
            cause = str(error).replace(error.column, own.get(error.column, error.column), 1)
            raise FileError(source.path, cause) from error
    return plain.fill_null(np.nan)


def read_book(path: Path, options: ReadOptions, names: Names) -> Book:
    with blaming(path):
        source = open_report(path, options, "NettingSet", "CounterParty")
        columns = ("NettingSet", "CounterParty", "BaseCurrency", "NPV(Base)")
        table = Table.read(source, dict.fromkeys(columns, TEXT))
        sets, in_set = table.labels("NettingSet", blank=True)
        parties, of_party = table.labels("CounterParty", blank=True)
        sets = [names.meant(it) for it in sets]
        counterparties: dict[str, str] = {}
        values: dict[str, float] = defaultdict(float)
        npvs = np.full(len(table), np.nan)
        if source.has("NPV(Base)"):
            npvs = _numbers(table.frame.select("NPV(Base)"), source).to_series().to_numpy()
        for row, npv in enumerate(npvs.tolist()):
            name, party = sets[in_set[row]], parties[of_party[row]]
            if (
                name
                and party
                and name_key(counterparties.setdefault(name, party)) != name_key(party)
            ):
                both = f"{counterparties[name]!r} and {party!r}"
                raise table.error(row, f"the netting set {name!r} has the counterparties {both}")
            values[name] += npv
        listed = table.labels("BaseCurrency", blank=True)[0] if source.has("BaseCurrency") else []
        currencies = [it for it in listed if it.isalpha()]
        return Book(counterparties, dict(values), currencies[0] if len(currencies) == 1 else None)


def read_recoveries(path: Path, options: ReadOptions) -> dict[str, list[float]]:
    """Each name's distinct quotes: it may have one for each seniority and currency."""
    with blaming(path):
        source = open_report(path, options, "datumId", "datumValue")
        frame = source.cells({f"#{place}": TEXT for place in range(len(source.keys))})
        key, value = (f"#{source.keys.index(it)}" for it in ("datumid", "datumvalue"))
        rows = frame.select(datumId=pl.col(key).str.strip_chars(), datumValue=value)
        rows = rows.filter(pl.col("datumId").str.starts_with("RECOVERY_RATE/RATE/"))
        rates = _numbers(rows.select("datumValue"), source).to_series()
        quotes: dict[str, list[float]] = {}
        for (quote, text), rate in zip(rows.iter_rows(), rates, strict=True):
            if not 0 <= rate <= 1:
                raise FileError(path, f"{quote} is {text or 'empty'}, and no rate from 0 to 1")
            if rate not in (own := quotes.setdefault(quote.split("/")[2], [])):
                own.append(rate)
        return quotes


def read_market(path: Path, options: ReadOptions) -> Market:
    """Columns that are no curves, or have gaps, are left out."""
    with blaming(path):
        source = open_report(path, options, "Tenor", "Date")
        table = Table.read(source, {"Date": TEXT})
        moments, places = table.moments("Date")
        if len(moments) < len(table):
            raise FileError(path, "two of its rows have the same date")
        table = table.take(np.argsort(places))
        columns: dict[str, Floats] = {}
        names = {f"#{place}": source.names[place] for place in curve_places(source)}
        for cells in _numbers(table.frame.select(list(names)), source) if names else ():
            name, curve = names[cells.name], cells.to_numpy()
            if (finite := np.isfinite(curve)).all() and (curve >= 0).all():
                columns.setdefault(name, curve)
            elif finite.any() and not finite.all():
                line = table.line(int(finite.argmin()))
                note(path, f"the curve {name!r} has no number on line {line}, and was left out")
        if not columns:
            raise FileError(path, "none of its columns is a curve, with a number in every row")
        return Market(table, moments.tolist(), columns)


def read_profiles(folder: Folder, names: Names, options: ReadOptions) -> dict[str, Profile]:
    """Exposure after margin, for those of the netting sets that have a report."""
    profiles, lacking = {}, []
    files = (re.fullmatch(r"exposure_nettingset_(.+)\.(?i:csv)(\.gz)?", it) for it in folder.names)
    spelled = names.renamed({it[1]: it[1] for it in files if it})
    for name in names.all:
        if path := folder.file(f"exposure_nettingset_{spelled.get(name, name)}.csv"):
            profiles[name] = next(iter(profiles_in(path, options).values()))
        else:
            lacking.append(name)
    if lacking and (path := folder.file(COMBINED)):
        combined = names.renamed(profiles_in(path, options))
        profiles |= {name: combined[name] for name in lacking if name in combined}
    return profiles


def read_average_margin(
    path: Path, options: ReadOptions
) -> tuple[dict[str, dict[datetime.date, float]], bool]:
    """dim_evolution.csv by netting set, and whether it shows one margin for all paths."""
    with blaming(path):
        source = open_report(path, options, "Date", "AverageDIM", "NettingSet")
        numbers = [it for it in ("AverageDIM", "ZeroOrderDIM", "SimpleDIM") if source.has(it)]
        table = Table.read(
            source, {"Date": TEXT, "NettingSet": TEXT} | dict.fromkeys(numbers, NUMBER)
        )
        margins = {}
        for name, rows in table.groups("NettingSet").items():
            days, places = rows.moments("Date")
            amounts = rows.numbers("AverageDIM").tolist()
            margins[name] = dict(zip(days[places].tolist(), amounts, strict=True))
        same = all(table.frame[it].equals(table.frame["AverageDIM"]) for it in numbers)
        return margins, same and len(numbers) == 3


def holds_margin(path: Path, options: ReadOptions) -> bool:
    """Whether dim_cube.csv has any amount but 0."""
    with blaming(path):
        batches = _batches(path, options, "InitialMargin")
        return any((it["InitialMargin"] != 0).any() for it in batches)


def cube_profiles(path: Path, options: ReadOptions) -> dict[str, Profile]:
    """Exposure before margin, in bounded memory. Faults in rows are left to the cube's reader."""
    value = pl.col("Value").fill_nan(None)
    with blaming(path):
        parts = [
            batch.filter(pl.col("Depth") == "0" if "Depth" in batch else True)
            .drop_nulls(["Id", "Date"])
            .group_by("Id", "Date")
            .agg(up=value.clip(0).sum(), down=(-value).clip(0).sum(), rows=pl.len())
            for batch in _batches(path, options, "Id", "Date", "Value")
        ]
        sums = pl.concat(parts).group_by("Id", "Date").sum().sort("Id")
        if sums.is_empty():
            raise FileError(path, "there are no rows below the header")
        profiles = {}
        for (name,), rows in sums.partition_by("Id", as_dict=True).items():
            days = parse_moments(rows["Date"].to_list(), options)
            order = np.argsort(days)
            means = [(rows[side] / rows["rows"]).to_numpy()[order] for side in ("up", "down")]
            profiles[str(name)] = Profile(days[order].tolist(), np.array(means))
        return profiles


def _batches(path: Path, options: ReadOptions, *names: str) -> Iterator[pl.DataFrame]:
    """The last of `names` holds numbers."""
    source = open_report(path, replace(options, max_bytes=np.inf), *names)
    for batch in source.batches():
        texts = batch.select(
            pl.col(f"#{source.keys.index(column_key(name))}").str.strip_chars().alias(name)
            for name in (*names, *["Depth"] * source.has("Depth"))
        ).filter(pl.any_horizontal(pl.all() != ""))
        yield texts.with_columns(_numbers(texts.select(names[-1]), source))
