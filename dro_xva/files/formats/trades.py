"""The trades of one netting set: from ORE's raw cubes, or from a table with a `trade` column.

Such a table, long or wide, is also a cube: the sum of its trades.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl

from dro_xva.files.errors import FileError, blaming
from dro_xva.files.formats import long, netcube, npy, ore_cube, wide
from dro_xva.files.formats.paths import NETTING_SET, PATH, ranked_paths
from dro_xva.files.names import telling_of_twins
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.delimited import TextSource
from dro_xva.files.tables.opening import Location, label_of, open_source
from dro_xva.files.tables.source import NUMBER, ROW, TEXT, WHOLE, Source
from dro_xva.files.tables.subset import Subset, filled_batches, labels_in
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube, other_paths
from dro_xva.inputs.dates import date_grid
from dro_xva.inputs.margin import Sides, uncovered
from formulations.arrays import Floats, Integers
from formulations.room import require_memory

TRADE = ("trade", "trade_id")
_RAW = {"Id": TEXT, "DateIndex": WHOLE, "Date": TEXT, "Sample": WHOLE, "Depth": WHOLE}
_SPARSE = {"id": WHOLE, "date": WHOLE, "sample": WHOLE, "depth": WHOLE, "value": NUMBER}
_NO_TRADES = "it holds no trades; give ORE's rawcube.csv, or a table with a column trade"
_OTHER_VIEW = "its trades add up to minus the cube, as in a flipped view, so they were negated"
_ROUNDING = 1e-5  # of the largest value: ORE stores trades, which may offset, as float32


def matches(source: Source) -> bool:
    if not (column := source.find(*TRADE)):
        return False
    rest = Subset(source, pl.DataFrame(), column)
    return long.matches(rest) or wide.matches(rest)


def read(source: Source) -> dict[str, Cube]:
    cubes = {}
    try:
        groups = _by_set(source, filled_batches(source))
        with telling_of_twins(names := sorted(groups)):
            for name in names:
                first, *others = (cube for _, cube in _trade_cubes(source, groups.pop(name), name))
                cubes[name] = replace(first, values=sum((it.values for it in others), first.values))
    except FileError:
        if long.matches(source):
            with suppress(FileError):  # with one row for each path and date, the column is a remark
                return long.read(source)
        raise
    return cubes


def read_trades(
    location: Location,
    netting_set: str,
    cube: Cube,
    options: ReadOptions | None = None,
    *,
    flipped: bool = False,
) -> dict[str, Floats]:
    """Each trade's values on the paths and dates of `cube`, in the order of their names.

    The file is read in parts, and only this netting set's rows are kept. `flipped` negates those
    of ORE's raw cubes, which its flipped view leaves as they are.
    """
    from dro_xva.files.formats.registry import CUBE_FORMATS, recognise  # which lists this format

    options = options or ReadOptions()
    options = replace(options, today=cube.today or options.today)
    with blaming(label := label_of(location)):
        if npy.is_npy(location):
            raise FileError(label, _NO_TRADES)
        source = open_source(location, options)
        reader = recognise(source, CUBE_FORMATS)
        if reader is ore_cube:
            trades = _from_sparse(source, netting_set, cube, -1 if flipped else 1)
        elif reader is netcube:
            trades = _from_raw(source, netting_set, cube)
        elif matches(source):
            trades, flipped = _from_table(source, netting_set, cube), False
        else:
            raise FileError(label, _NO_TRADES)
    samples = replace(cube, path_labels=range(1, len(cube.values) + 1))
    if reader in (ore_cube, netcube) and (differing := other_paths(samples, cube)):
        raise FileError(label, differing)
    total = sum(trades.values(), np.zeros(cube.values.shape))
    total *= -1 if flipped else 1
    if _adds_up(-total, cube) and not _adds_up(total, cube):
        flipped = not flipped
        if flipped:
            note(label, _OTHER_VIEW, netting_set)
    return {name: -trades.pop(name) if flipped else trades.pop(name) for name in sorted(trades)}


def _own_rows(source: Source, netting_set: str) -> Iterator[pl.DataFrame]:
    """Those of the netting set; or all, if the file names none."""
    names, column = set[str](), source.find(*NETTING_SET)
    for batch in filled_batches(source):
        owners = labels_in(source, batch, column)
        names.update(owners.unique())
        if "" in names and len(names) > 1:
            blank = batch.filter(owners == "")[ROW]
            line = source.line(blank[0]) if len(blank) else None
            raise FileError(source.path, "some of its rows name no netting set", line)
        if len(rows := batch.filter(owners.is_in([netting_set, ""]))):
            yield rows
    if not names & {netting_set, ""}:
        listed = ", ".join(map(repr, sorted(names)[:10])) + ", ..." * (len(names) > 10)
        raise FileError(
            source.path, f"it has no trades of {netting_set!r}; it has those of {listed or 'none'}"
        )


def _from_table(source: Source, netting_set: str, cube: Cube) -> dict[str, Floats]:
    ((named, rows),) = _by_set(source, _own_rows(source, netting_set)).items()
    trades, dates = {}, len(cube.times)
    for name, own in _trade_cubes(source, rows, named):
        if not name:
            raise FileError(source.path, _NO_TRADES)
        if len(own.values) != len(cube.values):
            cause = f"it has {len(own.values):,} paths, but the cube has {len(cube.values):,}"
            raise FileError(source.path, cause)
        if differing := other_paths(own, cube):
            raise FileError(source.path, differing)
        _require_dates(source, own.times, cube)
        trades[name] = np.ascontiguousarray(own.values[:, :dates])
    total = sum(trades.values(), np.zeros(cube.values.shape))
    if not (named or _adds_up(total, cube) or _adds_up(-total, cube)):
        note(
            source.path,
            "it names no netting set, so all of its trades were taken, and they do not add up to "
            "the cube",
            netting_set,
        )
    return trades


def _require_dates(source: Source, times: Floats, cube: Cube) -> None:
    """The file may go on, since a cube can be cut at its maturity."""
    for at, time in enumerate(cube.times):
        if at >= len(times) or abs(times[at] - time) > 1e-6:
            ours = f"{cube.dates[at]} ({time:.6g} years)" if cube.dates else f"{time:.6g} years"
            theirs = f"at {times[at]:.6g} years" if at < len(times) else "missing"
            raise FileError(source.path, f"its date {at + 1} is {theirs}; the cube's is {ours}")


def _adds_up(total: Floats, cube: Cube) -> bool:
    """Trades are before margin. The cube is after it, on sides that it does not keep."""
    held, noise = cube.initial_margin, _ROUNDING * np.abs(total).max()
    left = [total] if held is None else (uncovered(total, held, it) for it in get_args(Sides))
    return any(np.abs(it - cube.values).max() <= noise for it in left)


def _by_set(source: Source, batches: Iterable[pl.DataFrame]) -> dict[str, pl.DataFrame]:
    if not (listed := list(batches)):
        raise source.header_error("there are no rows below the header")
    source.refuse_totals(rows := pl.concat(listed))
    return _split(source, rows, source.find(*NETTING_SET))


def _split(source: Source, rows: pl.DataFrame, column: str | None) -> dict[str, pl.DataFrame]:
    labels = labels_in(source, rows, column)
    if (blank := labels == "").any() and not blank.all():
        raise FileError(source.path, f"{column} is empty", source.line(rows.filter(blank)[ROW][0]))
    parts = rows.with_columns(label=labels).partition_by("label", as_dict=True, include_key=False)
    return {str(label): part for (label,), part in parts.items()}


def _trade_cubes(source: Source, rows: pl.DataFrame, netting_set: str) -> list[tuple[str, Cube]]:
    """One netting set's, on the same paths and dates."""
    column, cubes, paths = source.find(*TRADE), {}, {}
    trades = _split(source, rows, column)
    for name, own in sorted(trades.items(), key=lambda item: item[0]):
        part = Subset(source, own, column)
        if path := part.find(*PATH):
            paths[name] = ranked_paths(Table.read(part, {path: TEXT}), path)[0]
        with telling_of_twins(trades):
            (cubes[name],) = (long if long.matches(part) else wide).read(part).values()
        if re.fullmatch("(grand |sub)?totals?|sum", name, re.I):
            cause = f"{name!r} was counted as a trade; if it sums the others, delete its rows"
            note(source.path, cause, netting_set)
    first = max(cubes, key=lambda name: len(cubes[name].times))
    full, short = cubes[first], 0
    for name, cube in cubes.items():
        dates = len(cube.times)
        alike = {
            "paths": len(cube.values) == len(full.values) and paths.get(name) == paths.get(first),
            "dates": cube.today == full.today and np.array_equal(cube.times, full.times[:dates]),
            "weights": np.array_equal(cube.weights, full.weights),
            "default times": all(
                np.array_equal(times, full.default_times[party])
                for party, times in cube.default_times.items()
            ),
        }
        if wrong := [what for what, same in alike.items() if not same]:
            cause = f"the trades {name!r} and {first!r} differ in their {wrong[0]}"
            raise FileError(source.path, cause)
        if missing := len(full.times) - dates:
            cubes[name] = replace(full, values=np.pad(cube.values, ((0, 0), (0, missing))))
            short += 1
    if short:
        early = f"the rows of {short:,} of its trades stop early; those count as 0 from then on"
        note(source.path, early, netting_set)
    return list(cubes.items())


class _Filling:
    """Trades' values, which arrive in any order. A cell that has not arrived is NaN."""

    def __init__(self, cube: Cube, options: ReadOptions) -> None:
        self.shape, self.options = cube.values.shape, options
        self.trades: dict[str, Floats] = {}

    def put(
        self, table: Table, names: list[str], ids: Integers, paths: Integers, dates: Integers
    ) -> None:
        """`paths` and `dates` count from 0. Dates outside the cube's are left out."""
        (height, width), values = self.shape, table.numbers("value")
        if paths.max() >= height:
            cause = f"it has more samples than the cube, which has {height:,}"
            raise table.error(int(paths.argmax()), cause)
        for name in (names[at] for at in np.unique(ids) if names[at] not in self.trades):
            what = f"{len(self.trades) + 1:,} trades × {height:,} paths × {width:,} dates"
            self.options.require_cells((len(self.trades) + 1) * height * width, what)
            require_memory(8 * height * width, f"the last of {what}", "use fewer paths or dates")
            self.trades[name] = np.full(self.shape, np.nan)
        kept = np.flatnonzero((dates >= 0) & (dates < width))
        slots = (ids[kept] * height + paths[kept]) * width + dates[kept]
        order = np.argsort(slots, kind="stable")
        kept, repeated = kept[order], np.diff(slots[order], prepend=-1) == 0
        for places in np.split(np.arange(len(kept)), np.flatnonzero(np.diff(ids[kept])) + 1):
            if len(rows := kept[places]):
                own, cells = self.trades[names[ids[rows[0]]]], (paths[rows], dates[rows])
                if (twice := repeated[places] | ~np.isnan(own[cells])).any():
                    raise table.error(rows[twice.argmax()], "the row is repeated")
                own[cells] = values[rows]


def _from_raw(source: Source, netting_set: str, cube: Cube) -> dict[str, Floats]:
    if not (column := source.find(*NETTING_SET)):
        raise FileError(source.path, _NO_TRADES)
    filling = _Filling(cube, source.options)
    days = np.array([cube.today, *cube.dates], "datetime64[D]") if cube.dates else None
    for rows in _own_rows(source, netting_set):
        if labels_in(source, rows.head(1), column)[0] == "":  # as in a net cube
            raise FileError(source.path, _NO_TRADES)
        table = Table.read(Subset(source, rows), _RAW | {"value": NUMBER})
        if not table.is_blank("Depth"):
            table = table.take(np.flatnonzero(table.counts("Depth") == 0))
        if not len(table):
            continue
        indices, samples = table.counts("DateIndex"), table.counts("Sample")
        if (stray := (indices > 0) & (samples == 0)).any():
            raise table.error(int(stray.argmax()), "Sample is 0; after today it counts from 1")
        moments, places = table.moments("Date")
        if days is None:
            raise FileError(source.path, "it has calendar dates, and the cube has none")
        expected = days[np.minimum(indices, len(days) - 1)]
        if (odd := (moments[places].astype(days.dtype) != expected) & (indices < len(days))).any():
            row = int(odd.argmax())
            cause = f"DateIndex {indices[row]} is {moments[places[row]]}"
            raise table.error(row, f"{cause}, but in the cube it is {expected[row]}")
        filling.put(table, *table.labels("Id"), samples - 1, indices - 1)
    if not filling.trades:
        raise FileError(source.path, "it has no rows of Depth 0, which hold the values")
    for name, values in filling.trades.items():
        if (holes := np.isnan(values)).any():
            path, date = divmod(int(holes.argmax()), values.shape[1])
            raise FileError(
                source.path,
                f"the row of {name!r} for DateIndex {date + 1}, Sample {path + 1} is missing; the "
                f"cube has {len(values):,} samples × {values.shape[1]:,} dates",
            )
    return filling.trades


def _from_sparse(source: Source, netting_set: str, cube: Cube, sign: int) -> dict[str, Floats]:
    """ORE's cube.csv.gz says of no trade whose it is, so a report beside it or the sum must."""
    names = _sparse_header(source, cube)
    members = _members(Path(source.path).parent, source.options).get(netting_set, set())
    listed = members & set(names)
    trades, total = _sparse_values(source, cube, names, listed)
    if len(listed) < len(names) and _adds_up(sign * total, cube):
        return _sparse_values(source, cube, names, set(names))[0]
    if not members and len(names) > 1:
        raise FileError(
            source.path,
            f"it maps no trade to a netting set, and its trades do not add up to {netting_set!r}; "
            "put ORE's npv.csv beside it, or give rawcube.csv",
        )
    if absent := members - listed:
        raise FileError(source.path, f"it lacks the trade {min(absent)!r} of {netting_set!r}")
    return trades or _sparse_values(source, cube, names, set(names))[0]


def _sparse_header(source: Source, cube: Cube) -> list[str]:
    """The trades' names, once the shape is known to be the cube's."""
    comments = ore_cube.comments_above(source)
    lines = [text.lstrip("#").strip() for text in comments.splitlines()]

    def entry(key: str) -> tuple[str, list[str]]:
        """Its value, and the lines below it."""
        for at, text in enumerate(lines):
            found = re.fullmatch(rf"{key}\s*:\s*(.*)", text)
            if found and (found[1].isdecimal() or key in ("asof", "dates", "ids")):
                return found[1], lines[at + 1 :]
        raise FileError(source.path, f"its header lacks a sound {key}")

    count, paths, dates = (int(entry(key)[0]) for key in ("numIds", "samples", "numDates"))
    if paths != len(cube.values):
        cause = f"it has {paths:,} samples, but the cube has {len(cube.values):,}"
        raise FileError(source.path, cause)
    _require_dates(source, date_grid(entry("dates")[1][:dates], entry("asof")[0]).times, cube)
    if len(set(names := entry("ids")[1][:count])) != count:
        raise FileError(source.path, f"its header does not list {count:,} different ids")
    return names


def _sparse_values(
    source: Source, cube: Cube, names: list[str], wanted: Collection[str]
) -> tuple[dict[str, Floats], Floats]:
    """The wanted trades, and the sum of all."""
    filling, total = _Filling(cube, source.options), np.zeros(cube.values.shape)
    is_wanted = np.array([name in wanted for name in names])
    for rows in filled_batches(source):
        table = Table.read(Subset(source, rows), _SPARSE)
        for column, limit in (("id", len(names)), ("sample", len(total))):
            if (counts := table.counts(column)).max() >= limit:
                cause = f"{column} is {counts.max():,}, but the header allows up to {limit - 1:,}"
                raise table.error(int(counts.argmax()), cause)
        ids, paths, dates = table.counts("id"), table.counts("sample"), table.counts("date") - 1
        used = (table.counts("depth") == 0) & (dates >= 0) & (dates < len(cube.times))
        np.add.at(total, (paths[used], dates[used]), table.numbers("value")[used])
        if len(own := np.flatnonzero(used & is_wanted[ids])):
            filling.put(table.take(own), names, ids[own], paths[own], dates[own])
    if names[-1] in wanted and names[-1] not in filling.trades:
        note(source.path, f"its last trade, {names[-1]!r}, has no values: all 0, or cut short")
    trades = {name: np.nan_to_num(own, copy=False) for name, own in filling.trades.items()}
    return trades | {name: np.zeros(total.shape) for name in wanted if name not in trades}, total


def _members(folder: Path, options: ReadOptions) -> Mapping[str, set[str]]:
    """Each netting set's trades, from the first of ORE's reports in `folder` that lists them."""
    members = defaultdict[str, set[str]](set)
    for name in ("npv.csv", "npv.csv.gz", "xva.csv", "xva.csv.gz"):
        if members or not (path := folder / name).is_file():
            continue
        with blaming(path):
            report = TextSource(path, options)
            for header in report.headers():
                report.header = header
                if report.has("TradeId") and (column := report.find(*NETTING_SET)):
                    for rows in filled_batches(report):
                        pairs = (labels_in(report, rows, each) for each in (column, "TradeId"))
                        for owner, trade in zip(*pairs, strict=True):
                            members[owner] |= {trade} - {""}
                    break
    return members
