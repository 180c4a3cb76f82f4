"""ORE's dim_cube.csv: discounted initial margin, one row for each netting set, sample and date."""

from dataclasses import replace

import numpy as np

from dro_xva.files.errors import FileError
from dro_xva.files.formats.long import cube_of_rows
from dro_xva.files.names import telling_of_twins
from dro_xva.files.tables.dates import is_calendar
from dro_xva.files.tables.source import NUMBER, TEXT, WHOLE, Source
from dro_xva.files.tables.table import Table
from dro_xva.inputs.cube import Cube

OWNER = "Portfolio"
_PLACES = ("Sample", "AsOfDate", "InitialMargin")
_COLUMNS = {
    OWNER: TEXT,
    "Sample": TEXT,
    "AsOfDate": TEXT,
    "Time": NUMBER,
    "InitialMargin": NUMBER,
    "Depth": WHOLE,
}


def matches(source: Source) -> bool:
    return source.has(OWNER, *_PLACES)


def read(source: Source) -> dict[str, Cube]:
    """The dates are the file's. Without a close-out lag, ORE leaves out the net cube's last."""
    table = Table.read(source, _COLUMNS)
    if not table.is_blank("Depth"):
        table = table.take(np.flatnonzero(table.counts("Depth") == 0))
        if not len(table):
            raise FileError(source.path, "it has no rows of Depth 0, which hold the margin")
    moments, places = table.moments("AsOfDate")
    if not is_calendar(moments):
        raise table.error(0, "AsOfDate must hold calendar dates")
    if not table.is_blank("Time") and not table.numbers("Time")[places == 0].any():
        source.options = replace(source.options, today=moments[0].item())
    groups = table.groups(OWNER, "AsOfDate")
    with telling_of_twins(groups):
        return {name: cube_of_rows(rows, name, *_PLACES) for name, rows in groups.items()}
