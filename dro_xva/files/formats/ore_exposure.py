"""ORE's exposure report, as a check on the cube that it lies beside."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dro_xva.files.errors import FilePath
from dro_xva.files.formats.netcube import BEFORE_COLLATERAL
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.delimited import TextSource
from dro_xva.files.tables.source import NUMBER, TEXT
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube
from formulations.errors import InputError

_TOLERANCE = 1e-3  # of the peak; the report is rounded to cents


def compare_with_report(path: FilePath, cube: Cube, notes: Sequence[str]) -> None:
    """`notes` are those of reading the cube."""
    before_collateral = any(BEFORE_COLLATERAL in line for line in notes)
    folder, wanted = Path(path).parent, f"exposure_nettingset_{cube.netting_set}.csv"
    # The name is looked up among the folder's files, so it never becomes a path of its own.
    if cube.dates is None or not os.access(folder, os.R_OK) or wanted not in os.listdir(folder):
        return
    try:
        with collecting_notes():
            source = TextSource(folder / wanted, ReadOptions())
            for header in source.headers():
                source.header = header
                if source.has("Date", "EPE", "ENE"):
                    break
            else:
                raise InputError("it has no columns Date, EPE and ENE")
            table = Table.read(source, {"Date": TEXT, "EPE": NUMBER, "ENE": NUMBER})
            days, places = table.moments("Date")
            reported = np.array([table.numbers("EPE"), table.numbers("ENE")])[:, np.argsort(places)]
    except InputError as error:
        note(path, f"it could not be checked against ORE's exposure report: {error}")
        return
    if days.tolist() != [cube.today, *cube.dates] or len(table) != len(days):
        note(path, f"its dates are not those of {wanted}: it is cut short, or from another run")
        return
    own = np.array([np.maximum(sign * cube.values, 0).mean(axis=0) for sign in (1, -1)])
    reported = reported[:, 1:]
    if (gap := np.abs(own - reported)).max() <= _TOLERANCE * own.max() + 0.01:
        return
    side, date = np.unravel_index(gap.argmax(), gap.shape)
    cause = (
        "initial margin, which a cube does not show"
        if reported.sum() < own.sum()
        else "another run"
    )
    note(
        path,
        f"{cube.netting_set} has an {('EPE', 'ENE')[side]} of {own[side, date]:,.2f} on "
        f"{cube.dates[date]}, but {wanted} has {reported[side, date]:,.2f}. The likely cause is "
        f"{'collateral' if before_collateral else cause}; the results are for the cube",
    )
