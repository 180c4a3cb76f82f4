"""A workbook made safe to load: the reader fills the whole rectangle around a sheet's cells."""

import io
import re
import zipfile
from collections.abc import Iterable

from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.source import TITLE_ROWS
from formulations.room import free_memory, require_memory

_CELL = re.compile(rb"""(c [^>]*?\br=["'])([A-Z]{1,9})(\d{1,12})""")
_ROW = re.compile(rb"""(row [^>]*?\br=["'])(\d{1,12})""")
_UNPLACED = re.compile(rb"<(?:\w+:)?(?:c|row)(?=[\s>/])(?![^>]*\br=)")
_FILLED = re.compile(_CELL.pattern + rb"[^>]*(?<!/)>(?!</)")
_SMALL_SHEET = 1 << 20  # cells
_CELL_BYTES = 32  # the least that the reader takes for a cell, full or not


def without_gaps(content: bytes, options: ReadOptions) -> tuple[bytes, list[int] | None]:
    """The workbook and, if its empty rows and columns were closed up, each row's former number."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = [it for it in archive.namelist() if "worksheets/" in it and it.endswith(".xml")]
        largest = max((archive.getinfo(name).file_size for name in sheets), default=0)
        require_memory(largest, "a sheet, unpacked,", "save it as CSV")
        places = {name: _places(_CELL, archive.read(name)) for name in sheets}
        areas = [max(across, default=0) * max(down, default=0) for across, down in places.values()]
        # A cell of a sheet takes many times the memory of a number.
        options.require_cells(
            20 * max(areas, default=0), "a sheet, at 20 cells for each of its own,"
        )
        if max(areas, default=0) <= _SMALL_SHEET:
            return content, None
        columns = _closed_up(across for across, _ in places.values())
        rows = _closed_up(down for _, down in places.values())
        closed = [
            columns.get(max(across, default=0), 0) * rows.get(max(down, default=0), 0)
            for across, down in places.values()
        ]
        if 2 * sum(closed) > sum(areas) or any(_UNPLACED.search(archive.read(it)) for it in sheets):
            _require_room(map(archive.read, sheets), areas, options)
            return content, None
        moved = {name: _moved(archive.read(name), columns, rows) for name in sheets}
        _require_room(moved.values(), closed, options)
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as written:
            for member in archive.infolist():
                require_memory(member.file_size, "the workbook, unpacked,", "save it as CSV")
                written.writestr(
                    member.filename, moved.get(member.filename) or archive.read(member)
                )
    return copy.getvalue(), list(rows)


def _places(cell: re.Pattern[bytes], sheet: bytes) -> tuple[set[int], set[int]]:
    """The columns and the rows in use, from 1."""
    columns, rows = set(), set()
    for found in cell.finditer(sheet):
        columns.add(found[2])
        rows.add(found[3])
    return set(map(column_number, columns)), set(map(int, rows))


def filled_columns(sheet: bytes) -> set[int]:
    return _places(_FILLED, sheet)[0]


def _closed_up(used: Iterable[set[int]]) -> dict[int, int]:
    """The new number of each. Those in which a header is looked for stay where they are."""
    kept = sorted(set(range(1, TITLE_ROWS + 1)).union(*used) - {0})
    return {old: new for new, old in enumerate(kept, start=1)}


def _moved(sheet: bytes, columns: dict[int, int], rows: dict[int, int]) -> bytes:
    def cell(found: re.Match[bytes]) -> bytes:
        letters = column_letters(columns[column_number(found[2])])
        return b"%s%s%d" % (found[1], letters, rows.get(int(found[3]), 0))

    # A row with no cells may take any number.
    sheet = _ROW.sub(lambda found: b"%s%d" % (found[1], rows.get(int(found[2]), 1)), sheet)
    return _CELL.sub(cell, sheet)


def _require_room(sheets: Iterable[bytes], areas: list[int], options: ReadOptions) -> None:
    if _CELL_BYTES * max(areas) < free_memory():
        return
    filled = [
        (max(across) - min(across) + 1) * max(down) if down else 0
        for across, down in (_places(_FILLED, sheet) for sheet in sheets)
    ]
    cells = min(filled) if options.sheet else max(filled)  # a named sheet is loaded alone
    advice = "delete any stray cells, name one sheet with --sheet, or save it as CSV"
    require_memory(_CELL_BYTES * cells, f"a sheet that spans {cells:,} cells", advice)


def column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def column_letters(number: int) -> bytes:
    before, last = divmod(number - 1, 26)
    return (column_letters(before) if before else b"") + bytes([65 + last])
