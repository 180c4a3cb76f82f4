"""ORE's exposure report, as a check on the cube that it lies beside."""

import datetime
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dro_xva.files.errors import FileError, FilePath, blaming
from dro_xva.files.formats.netcube import BEFORE_COLLATERAL
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.dates import is_calendar
from dro_xva.files.tables.delimited import TextSource
from dro_xva.files.tables.source import NUMBER, TEXT
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube
from formulations.arrays import Floats
from formulations.errors import InputError

COMBINED = "exposure_nettingset.csv"
UNSEEN_MARGIN = "initial margin, which a cube does not show"
_OTHER_RUN = "a cube from another run"
_WITH_COMMA = re.compile(r"\s*-?[\d.\s']*\d,[\d,.]+([eE][-+]?\d+)?\s*")
_TOLERANCE = 1e-3  # of the peak; the report is rounded to cents


class Profile(NamedTuple):
    """`exposure` has the rows EPE and ENE, and a column for each of `days`, today first."""

    days: list[datetime.date]
    exposure: Floats


def open_report(path: Path, options: ReadOptions, *columns: str) -> TextSource:
    """A report of ORE's, whose numbers have points unless a spreadsheet saved it again."""
    source = TextSource(path, options)
    rows = list(source.headers())
    for header in rows:
        source.header = header
        if source.has(*columns):
            below = (it for it in rows if it.line > header.line)
            cells = (cell for it in below if it.separator == header.separator for cell in it.names)
            if not any(map(_WITH_COMMA.fullmatch, cells)):
                source.options = replace(options, decimal="point")
            return source
    raise FileError(path, f"it lacks some of ORE's columns {', '.join(columns)}")


def profiles_in(path: Path, options: ReadOptions) -> dict[str, Profile]:
    with blaming(path):
        source = open_report(path, options, "Date", "EPE", "ENE")
        table = Table.read(source, {"NettingSet": TEXT, "Date": TEXT, "EPE": NUMBER, "ENE": NUMBER})
        profiles = {}
        for name, rows in table.groups("NettingSet").items():
            days, places = rows.moments("Date")
            if not is_calendar(days) or len(days) < len(rows):
                raise rows.error(0, "Date must hold calendar dates, each once for a netting set")
            exposure = np.array([rows.numbers("EPE"), rows.numbers("ENE")])
            profiles[name] = Profile(days.tolist(), exposure[:, np.argsort(places)])
        return profiles


@lru_cache(maxsize=1)
def _combined(path: Path, stamp: tuple[int, int]) -> dict[str, Profile]:
    """Read once for all of a book's netting sets, and again if the file changes."""
    return profiles_in(path, ReadOptions())


def _reported(folder: Path, netting_set: str) -> tuple[str, Profile] | None:
    # The name is looked up among the folder's files, so it never becomes a path of its own.
    names = os.listdir(folder)
    for name in (f"exposure_nettingset_{netting_set}.csv{end}" for end in ("", ".gz")):
        if name in names:
            return name, next(iter(profiles_in(folder / name, ReadOptions()).values()))
    for name in (COMBINED, f"{COMBINED}.gz"):
        if name in names:
            with blaming(path := (folder / name).absolute()):
                profiles = _combined(path, (path.stat().st_mtime_ns, path.stat().st_size))
            return (name, profiles[netting_set]) if netting_set in profiles else None
    return None


def _exposure(cube: Cube) -> Floats:
    return np.array([np.maximum(sign * cube.values, 0).mean(axis=0) for sign in (1, -1)])


def _noise(own: Floats) -> float:
    return float(_TOLERANCE * own.max() + 0.01)


def report_beside(path: FilePath, cube: Cube) -> tuple[str, Profile] | None:
    """Its file's name, and what it says of the cube's netting set."""
    if cube.dates is None or not os.access(folder := Path(path).parent, os.R_OK):
        return None
    with collecting_notes():
        return _reported(folder, cube.netting_set)


def before_margin(cube: Cube, reported: Profile) -> Profile | None:
    """The cube's own profile, if margin could have lowered it to the one reported."""
    if reported.days != [cube.today, *(cube.dates or ())]:
        return None
    own, theirs = _exposure(cube), reported.exposure[:, 1:]
    if (theirs > own + _noise(own)).any():
        return None
    return Profile(reported.days, np.column_stack([reported.exposure[:, 0], own]))


def compare_with_report(path: FilePath, cube: Cube, notes: Sequence[str]) -> str | None:
    """The likely cause, if they differ. `notes` are those of reading the cube."""
    try:
        found = report_beside(path, cube)
    except InputError as error:
        note(path, f"it could not be checked against ORE's exposure report: {error}")
        return None
    if not found or not cube.dates:
        return None
    wanted, (days, reported) = found
    if days != [cube.today, *cube.dates]:
        note(path, f"its dates are not those of {wanted}: it is cut short, or from another run")
        return f"{_OTHER_RUN}, or one that is cut short"
    own, reported = _exposure(cube), reported[:, 1:]
    if (gap := np.abs(own - reported)).max() <= _noise(own):
        return None
    side, date = np.unravel_index(gap.argmax(), gap.shape)
    times = own.sum() / reported.sum() if reported.any() else 0.0
    if any(BEFORE_COLLATERAL in line for line in notes):
        cause = "collateral"
    elif times and np.abs(own - times * reported).max() <= _noise(own):
        cause = (
            f"{_OTHER_RUN}, or in another unit: its exposure is {times:.4g} times ORE's throughout"
        )
    elif cube.initial_margin is not None:
        cause = f"other margin than ORE applied, or {_OTHER_RUN}"
    elif (reported <= own + _noise(own)).all():
        cause = f"{UNSEEN_MARGIN}, or else {_OTHER_RUN}"
    else:
        cause = _OTHER_RUN
    note(
        path,
        f"{cube.netting_set} has an {('EPE', 'ENE')[side]} of {own[side, date]:,.2f} on "
        f"{cube.dates[date]}, but {wanted} has {reported[side, date]:,.2f}. The likely cause is "
        f"{cause}; the results are for the cube",
    )
    return cause
