"""A format: one row for each draw and horizon."""

from dro_xva.files.formats.long import cube_of_rows
from dro_xva.files.tables.source import NUMBER, TEXT
from dro_xva.files.tables.table import Table

_COLUMNS = {"Draw": TEXT, "Pillar": TEXT, "Worth": NUMBER}


def matches(source):
    return source.has(*_COLUMNS)


def read(source):
    return {"": cube_of_rows(Table.read(source, _COLUMNS), "", *_COLUMNS)}
