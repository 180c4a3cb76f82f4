"""ORE's netcube.csv and rawcube.csv: one row for each netting set or trade, date and sample."""

import datetime
import gzip
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from typing import NoReturn

import numpy as np
import polars as pl

from dro_xva._forks import require_polars
from dro_xva.files.atomic import atomic_write
from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.names import telling_of_twins
from dro_xva.files.notes import note
from dro_xva.files.tables.dates import is_calendar
from dro_xva.files.tables.source import NUMBER, TEXT, WHOLE, Source
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.dates import date_grid
from formulations import progress
from formulations.arrays import Floats, Integers, blocks, finite_matrix
from formulations.errors import InputError

REQUIRED = ("Id", "DateIndex", "Date", "Sample", "Value")
_COLUMNS = {
    "Id": TEXT,
    "NettingSet": TEXT,
    "DateIndex": WHOLE,
    "Date": TEXT,
    "Sample": WHOLE,
    "Depth": WHOLE,
    "Value": NUMBER,
}


BEFORE_COLLATERAL = "its values are those of trades, before any collateral"


def matches(source: Source) -> bool:
    return source.has(*REQUIRED)


def read(source: Source) -> dict[str, Cube]:
    table = Table.read(source, _COLUMNS)
    if not table.is_blank("Depth") and table.frame["Depth"].ne_missing(0).any():
        table = table.take(np.flatnonzero(table.counts("Depth") == 0))
        if not len(table):
            raise FileError(source.path, "it has no rows of Depth 0, which hold the values")
    names, sets = table.labels("Id")
    indices, samples = table.counts("DateIndex"), table.counts("Sample")
    if (stray := (indices == 0) != (samples == 0)).any():
        row = int(stray.argmax())
        raise table.error(
            row,
            f"DateIndex is {indices[row]} and Sample is {samples[row]}; "
            "both are 0 in today's row, and both count from 1 in the others",
        )
    if not indices.any():
        raise FileError(source.path, "the cube has no dates after today")
    with telling_of_twins(names):
        values = dict(zip(names, _arrange(table, names, sets, indices, samples), strict=True))
    today, *dates = _calendar(table, indices)
    if (parents := _parents(table, names, sets)) != names:
        note(source.path, f"this is a raw cube, summed by netting set: {BEFORE_COLLATERAL}")
        trades, values = values, {}
        for parent, trade in sorted(zip(parents, names, strict=True)):
            values[parent] = values[parent] + trades[trade] if parent in values else trades[trade]
    times = date_grid(dates, today).times
    return {
        name: Cube(name, paths, tuple(dates), today, times, path_labels=range(1, len(paths) + 1))
        for name, paths in values.items()
    }


def _parents(table: Table, names: list[str], ids: Integers) -> list[str]:
    """The netting set of each Id. In a net cube that is the Id itself."""
    if table.is_blank("NettingSet"):
        return names
    parents, places = table.labels("NettingSet", blank=True)
    parent_of = np.zeros(len(names), dtype=np.int64)
    parent_of[ids] = places
    if (odd := parent_of[ids] != places).any():
        row = int(odd.argmax())
        both = f"{parents[places[row]]!r} here, and {parents[parent_of[ids[row]]]!r} in another row"
        raise table.error(row, f"the netting set of {names[ids[row]]!r} is {both}")
    return [parents[place] or name for place, name in zip(parent_of, names, strict=True)]


def _arrange(
    table: Table, names: list[str], sets: Integers, indices: Integers, samples: Integers
) -> Floats:
    """The values as netting sets × paths × dates."""
    numbers = table.numbers("Value")
    dates, paths = int(indices.max()), int(samples.max())
    cells = len(names) * paths * dates
    try:
        table.source.options.require_cells(
            cells, f"{paths:,} samples × {dates:,} dates × {len(names):,}"
        )
    except InputError as error:
        raise table.error(int(np.maximum(samples, indices).argmax()), str(error)) from error
    # Counting comes first, so that a wild sample number takes no memory.
    if len(table) == cells + len(names):
        slots = np.full(len(table), np.nan)
        for rows in blocks(len(table), 1, 1 << 15):
            slot = (sets[rows] * paths + samples[rows] - 1) * dates + indices[rows] - 1
            today = indices[rows] == 0
            slot[today] = cells + sets[rows][today]
            slots[slot] = numbers[rows]
        if not np.isnan(slots).any():  # as many rows as slots, so none was filled twice
            return slots[:cells].reshape(len(names), paths, dates)
    _refuse_holes(table, names, sets, indices, samples)


def _refuse_holes(
    table: Table, names: list[str], sets: Integers, indices: Integers, samples: Integers
) -> NoReturn:
    """Name the first row that is repeated, out of range or missing."""

    def spell(netting_set: int, index: int, sample: int) -> str:
        place = f"DateIndex {index}, Sample {sample}" if index else "today (DateIndex 0)"
        return f"the row of {names[netting_set]!r} for {place}"

    order = np.lexsort((samples, indices, sets))
    keys = np.stack([sets[order], indices[order], samples[order]], axis=1)
    if (repeats := (keys[1:] == keys[:-1]).all(axis=1)).any():
        at = int(repeats.argmax())
        cause = f"{spell(*keys[at])} is repeated; it is also on line {table.line(order[at])}"
        raise table.error(order[at + 1], cause)

    for name, column in (("Sample", samples), ("DateIndex", indices)):
        used = np.union1d(column, [0])
        if used[-1] >= len(used):
            absent = int((used != np.arange(len(used))).argmax())
            raise table.error(
                int((column == used[absent]).argmax()),
                f"{name} is {used[absent]}, but all rows with {name} {absent} are missing",
            )

    dates, paths = int(indices.max()), int(samples.max())
    per_set = dates * paths + 1
    expected_sets, places = np.divmod(np.arange(len(table) + 1), per_set)
    expected_indices, expected_samples = np.divmod(places + paths - 1, paths)
    expected = np.stack(
        [expected_sets, expected_indices, np.where(places, expected_samples + 1, 0)], axis=1
    )
    at = int(np.append((keys != expected[:-1]).any(axis=1), True).argmax())
    total = len(names) * per_set
    raise table.error(
        order[max(at - 1, 0)],
        f"{spell(*expected[at])} is missing next to this line; the file lacks "
        f"{total - len(table):,} of the {total:,} rows for {paths:,} samples × {dates:,} dates",
    )


def _calendar(table: Table, indices: Integers) -> list[datetime.date]:
    """The date of each DateIndex."""
    moments, places = table.moments("Date")
    if not is_calendar(moments):
        raise table.error(0, "Date must hold calendar dates")
    dates: list[datetime.date] = moments.tolist()
    if np.array_equal(places, indices):
        return dates
    # Go by the date that most rows of an index have, so as to blame the odd row.
    pairs = pl.DataFrame({"index": indices, "place": places})
    usual = pairs.group_by("index").agg(pl.col("place").mode().min()).sort("index")["place"]
    chosen = usual.to_numpy()
    if (odd := chosen[indices] != places).any():
        row = int(odd.argmax())
        raise table.error(
            row,
            f"DateIndex {indices[row]} is {dates[places[row]]} here, "
            f"but {dates[chosen[indices[row]]]} in other rows",
        )
    index = int((chosen[1:] <= chosen[:-1]).argmax()) + 1
    raise table.error(
        int((indices == index).argmax()),
        f"dates must rise, but DateIndex {index} is {dates[chosen[index]]} "
        f"and DateIndex {index - 1} is {dates[chosen[index - 1]]}",
    )


def write_cubes(path: FilePath, cubes: Cube | Mapping[str, Cube] | Iterable[Cube]) -> None:
    """Write cubes in the format of ORE's net cube.

    A cube does not hold today's value, so today's row says 0.

    Args:
        path: The file to write. It is gzipped if its name ends in .gz.
        cubes: A cube, or a list or dictionary of cubes with the same dates and number of paths.
            The dates must be calendar dates.
    """
    require_polars()
    given = cubes.values() if isinstance(cubes, Mapping) else cubes
    listed = list(given) if isinstance(given, Iterable) else [given]
    for cube in listed:
        if not isinstance(cube, Cube):
            raise InputError(f"write_cubes takes one Cube or several, not a {type(cube).__name__}")
    if not listed or len({cube.netting_set for cube in listed}) < len(listed):
        raise InputError("a net cube needs one or more netting sets, each with its own name")
    shapes = [_checked_values(cube).shape for cube in listed]
    if (
        len(
            {(it.today, *(it.dates or ()), shape) for it, shape in zip(listed, shapes, strict=True)}
        )
        > 1
    ):
        raise InputError("the cubes of one file must have the same dates and number of paths")
    packed = os.fspath(path).lower().endswith(".gz")
    with (
        atomic_write(path) as file,
        # With no name and no time in the gzip header, equal cubes give equal bytes.
        gzip.GzipFile("", "wb", 6, file, mtime=0) if packed else nullcontext(file) as stream,
    ):
        stream.write(f"#{','.join(_COLUMNS)}\n".encode())
        for cube in listed:
            for part in rows_of(cube):
                stream.write(part.write_csv(include_header=False).encode())


def _checked_values(cube: Cube) -> Floats:
    if cube.weights is not None or cube.default_times:
        raise InputError("a net cube cannot hold path weights or default times")
    if cube.dates is None or cube.today is None:
        raise InputError(f"a net cube needs calendar dates, and {cube.netting_set!r} has none")
    values = finite_matrix(cube.values, "values")
    if (dates := values.shape[1]) != len(cube.dates):
        raise InputError(f"{cube.netting_set!r} has {len(cube.dates)} dates but {dates} columns")
    return values


def rows_of(cube: Cube) -> Iterator[pl.DataFrame]:
    """A few dates at a time, since rows take several times the memory of their values."""
    values, days = _checked_values(cube), pl.Series([cube.today, *(cube.dates or ())])
    paths, dates = values.shape

    def rows(indices: Integers, samples: Integers, numbers: Floats) -> pl.DataFrame:
        return pl.select(
            Id=pl.lit(cube.netting_set),
            NettingSet=None,
            DateIndex=pl.Series(indices),
            Date=days.gather(indices),
            Sample=pl.Series(samples),
            Depth=0,
            Value=pl.Series(numbers, dtype=pl.Float64),
        )

    yield rows(np.array([0]), np.array([0]), np.zeros(1))
    for block in progress.each(list(blocks(dates, paths, 1 << 18)), lambda _: "blocks of rows"):
        indices = np.arange(1, dates + 1)[block]
        samples = np.tile(np.arange(1, paths + 1), len(indices))
        yield rows(np.repeat(indices, paths), samples, values[:, block].T.ravel())
