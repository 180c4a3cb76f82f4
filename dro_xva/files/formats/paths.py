"""What wide and long tables share: their dates, and the columns that describe a path."""

import datetime
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from dro_xva.files.errors import CellError, FileError, FilePath, NeedsTodayError
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.dates import Moments, is_calendar, parse_moments, years_from
from dro_xva.files.tables.source import NUMBER, TEXT, Schema, Source
from dro_xva.files.tables.table import Table
from dro_xva.files.tables.tenors import grid_with_unit, with_unit
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.dates import date_grid
from formulations.arrays import Floats, Integers

GUESSED_TODAY = "has one value and was taken as today"
PATH = ("path", "scenario", "sample", "simulation", "path_id", "scenario_id", "sim", "id")
NETTING_SET = ("netting_set", "netting_set_id")
_WEIGHT = ("weight", "weights", "path_weight", "probability")
_DEFAULTS = {
    party: (f"{party}_default", f"{party}_default_time", f"{party}_default_date")
    for party in ("counterparty", "firm")
}
_SUMMARY = re.compile(
    r"\b(all|avg|average|mean|median|(sub)?totals?|sum(me)?|gesamt|mittelwert|moyenne|expected"
    r"|e+[pn]?e|pfe|std?(dev)?|sd|deviation|variance|min|max|m..imum|quantile|percentile)(?![a-z])|%",
    re.I,
)
_NEVER = (
    "",
    "0",
    "0.0",
    "-",
    "none",
    "never",
    "na",
    "n/a",
    "nan",
    "nat",
    "null",
    "inf",
    "infinity",
)


def path_columns(source: Source) -> Schema:
    found = {source.find(*names): TEXT for names in (PATH, NETTING_SET, *_DEFAULTS.values())}
    return {name: kind for name, kind in (found | {source.find(*_WEIGHT): NUMBER}).items() if name}


def ranked_paths(table: Table, column: str) -> tuple[list[str], Integers]:
    """The paths' names in their natural order, 2 before 10, and each row's place among them."""
    labels, places = table.labels(column)
    numbered = sum(it.isdigit() for it in map(plain_label, labels)) * 2 >= len(labels)
    for place, label in enumerate(labels):
        summary = re.fullmatch(
            "(grand )?totals?|sum|mean|average|e[pn]?e|pfe|discount.*", label, re.I
        )
        if summary or (numbered and any(map(str.isalpha, plain_label(label)))):
            raise table.error(
                int((places == place).argmax()), f"{label!r} is no path; delete its row"
            )
    _doubt_odd_names(table, labels, places)
    parts = [re.split(r"([0-9]{1,18})", plain_label(label)) for label in labels]
    keys = [[int(part) if at % 2 else part for at, part in enumerate(own)] for own in parts]
    order = sorted(range(len(labels)), key=keys.__getitem__)
    if all(len(key) == 3 and key[0] == key[2] == "" for key in keys):
        numbers = np.array([keys[at][1] for at in order])
        if len(gaps := np.flatnonzero(np.diff(numbers) > 1)):
            cause = f"{numbers[-1] - numbers[0] + 1 - len(numbers):,} paths are missing, "
            cause += f"the first after path {numbers[gaps[0]]}"
            row = int((places == order[gaps[0] + 1]).argmax())
            raise table.error(row, f"{cause}; if that is meant, number the paths again")
    return [labels[at] for at in order], np.argsort(order)[places]


def _doubt_odd_names(table: Table, labels: list[str], places: Integers) -> None:
    """Among S1, S2, S3, another name is a summary's, or perhaps a scenario's such as Base."""
    shapes = [re.sub(r"\d+", "0", plain_label(label)).casefold() for label in labels]
    ((usual, count),) = Counter(shapes).most_common(1)
    if count < 2 or "0" not in usual:
        return
    odd = [place for place, shape in enumerate(shapes) if shape != usual]
    if len(odd) > min(2 * count, 10):
        return
    for place in odd:
        if _SUMMARY.search(labels[place]) and not _SUMMARY.search(usual):
            advice = f"delete its row, or name it like {labels[shapes.index(usual)]!r}"
            row = int((places == place).argmax())
            raise table.error(row, f"{labels[place]!r} is no path; {advice}")
    if 0 < 2 * len(odd) < count:
        cause = f"{[labels[at] for at in odd]} were read as paths, though named unlike the others"
        note(table.source.path, f"{cause}; delete any row that sums up the paths")


def doubt_summaries(table: Table, values: Floats, rows: Integers) -> None:
    """Whatever its name, a row at either end may sum up others. `rows` is in the file's order."""
    noise = 1e-4 * np.ptp(values[:100], axis=0)
    if len(rows) < 4 or np.count_nonzero(noise) < 2:
        return
    total, live = values.sum(axis=0), noise > 0
    for ends in (rows[:1], rows[:2:-1][:3]):
        rest = total
        for taken, row in enumerate(ends, 1):
            own = values[row]
            rest = rest - own
            for word, summary in (("sum", rest), ("mean", rest / (len(rows) - taken))):
                if own[live].any() and (abs(own - summary) <= noise)[live].all():
                    cause = f"line {table.line(row)} is the {word} of other rows"
                    note(table.source.path, f"{cause}, and was read as a path; if none, delete it")


def plain_label(label: str) -> str:
    """A number in digits only: R writes 1e3, and NumPy 1.000e+00."""
    if label.isdigit():
        return label
    if re.fullmatch(r"[1-9](\.\d+)?[eE]\+?[01]?\d|0\.0+e\+00", label) and float(label) % 1 == 0:
        return str(int(float(label)))
    return re.sub(r"(?<=\d)[,.' \u00a0](?=\d{3}\b)|\.0$", "", label)


def path_labels(ranked: list[str]) -> Sequence[str | int]:
    """For a `Cube`. Numbers, however they are spelled, have no gaps and become a range."""
    if all(re.fullmatch("[0-9]{1,18}", plain_label(label)) for label in ranked):
        return range(int(plain_label(ranked[0])), int(plain_label(ranked[-1])) + 1)
    return tuple(ranked)


def today_of(
    path: FilePath, moments: Moments, first: Floats, options: ReadOptions
) -> datetime.date | None:
    """Today, for rising `moments`. `first` are the values on the first of them."""
    if not is_calendar(moments):
        if moments[0] == 0 and np.ptp(first):
            advice = "if 0 only numbers a column, give the dates with --dates"
            cause = f"its values differ between paths at time 0, which is today; {advice}"
            raise FileError(path, cause)
        return None
    today: datetime.date = options.today or moments[0].item()
    if not options.today:
        if np.ptp(first) or len(moments) == 1:
            raise NeedsTodayError(
                path, "it has calendar dates, and does not say which day is today; give --today"
            )
        note(path, f"its first date, {today}, {GUESSED_TODAY}; --today sets another")
    return today


def from_today(
    path: FilePath, values: Floats, moments: Moments, options: ReadOptions
) -> tuple[Floats, Moments, datetime.date | None]:
    """Paths × dates and their rising dates, without today's, and today."""
    today = today_of(path, moments, values[:, 0], options)
    if years_from(today, moments)[0] == 0:
        values, moments = values[:, 1:], moments[1:]
    if not len(moments):
        raise FileError(path, "the cube has no dates after today")
    return np.ascontiguousarray(values), moments, today


def listed_moments(
    path: FilePath, dates: Iterable[object], columns: int, options: ReadOptions
) -> Moments:
    """For columns that have no dates of their own."""
    moments = parse_moments(grid_with_unit(list(map(str, dates)), path, options), options)
    if len(moments) != columns:
        cause = f"it has {columns} columns, but {len(moments)} dates are listed for them"
        cause += " (--dates)" * (dates is options.dates)
        cause += ". Each row must be a path: if dates run down, transpose it"
        raise FileError(path, cause)
    if is_calendar(moments) and not options.today:
        raise NeedsTodayError(path, "its dates are calendar dates, so give --today")
    return moments


def cube_of(name: str, values: Floats, moments: Moments, today: datetime.date | None) -> Cube:
    """`moments` are all after today."""
    grid = date_grid(moments, today)
    return Cube(name, values, grid.dates, grid.today, grid.times)


def path_facts(
    table: Table, name: str, paths: Integers, today: datetime.date | None
) -> tuple[Floats | None, dict[str, Floats]]:
    """The weights and the default times. `paths` gives each row's path."""

    def by_path(column: str, rows: Floats) -> Floats:
        own = np.empty(paths.max() + 1)
        own[paths] = rows
        if (odd := own[paths] != rows).any():
            raise table.error(int(odd.argmax()), f"{column} differs between the rows of one path")
        return own

    source, weights = table.source, None
    if column := source.find(*_WEIGHT):
        if (rows := table.numbers(column)).min() < 0 or not rows.any():
            raise table.error(
                int(rows.argmin()), f"{column} must not be negative, nor 0 throughout"
            )
        weights = by_path(column, rows)
        if abs(weights.sum() - 1) > 1e-6:
            note(source.path, f"its weights sum to {weights.sum():.6g}, and were scaled to 1", name)
        weights /= weights.sum()
    columns = {party: source.find(*names) for party, names in _DEFAULTS.items()}
    return weights, {
        party: by_path(column, _default_times(table, column, today))
        for party, column in columns.items()
        if column
    }


def _default_times(table: Table, column: str, today: datetime.date | None) -> Floats:
    labels, places = table.labels(column, blank=True)
    given = [at for at, label in enumerate(labels) if label.lower() not in _NEVER]
    times = np.full(len(labels), np.inf)
    if (spelled := with_unit(labels, table.source.options)) != labels:
        if any(spelled[at] != labels[at] for at in given):
            note(table.source.path, f"its {column} was read in months, as --tenor-unit says")
        labels = spelled
    # A time too far off to be read as years is past every cube, which means no default.
    given = [at for at in given if not re.fullmatch(r"([2-9]\d\d|\d{4})(\.\d*)?", labels[at])]
    try:
        moments = parse_moments([labels[at] for at in given], table.source.options)
        if is_calendar(moments) and today is None:
            raise CellError("is a date, but the cube has years; give years here too", 0)
        times[given] = years_from(today, moments)
        if (early := times[given] <= 0).any():
            raise CellError("is not after today", int(early.argmax()))
    except CellError as error:
        raise table.error(
            int((places == given[error.place]).argmax()), f"{column} {error}", column
        ) from error
    return times[places]
