"""What a workbook says of its cells beside their values, all of which the reader drops."""

import io
import posixpath
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree import ElementTree

from dro_xva.files.tables.sheets import column_letters, column_number, filled_columns
from dro_xva.files.tables.styles import Unit, units_by_style
from formulations.room import require_memory

_HINT = re.compile(rb"""[<:]f[\s>/]|t=["']e["']""")
_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^>]*)?(?<!/)>(.*?)</\1c>", re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?(?<!/)>([^<]*)")
_HIDDEN = re.compile(rb"""<(?:\w+:)?(row|col)(\s[^>]*\bhidden=["'](?:1|true)[^>]*)""")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,9}):([A-Z]{1,3})(\d{1,9})""")
_NUMBER = re.compile(rb"-?\d*\.?\d+([eE][-+]?\d{1,2})?")
_NAMES_UNIT = re.compile(rb"(?:%|bps?)[\s)\]:]*<", re.I)
_UNCALCULATED = "#UNCALCULATED"
#: The text that stands in for a cell that has no value.
FAULT = r"^#[A-Z/0_]+[!?]? in (?:[A-Z]+[0-9]+|a cell)$"


@dataclass
class Markup:
    """Of one sheet. Rows and columns count from 1, and a range is left, top, right and bottom."""

    xml: bytes
    hidden: bool
    faulty: bool = False
    has_units: bool = False
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[tuple[int, int]] = field(default_factory=list)
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)

    def first_column(self, width: int) -> int | None:
        """Where the reader's `width` columns start, unless they were closed up."""
        used = filled_columns(self.xml)
        return min(used) if used and max(used) - min(used) + 1 == width else None


def cell_name(column: int, row: int) -> str:
    return f"{column_letters(column).decode()}{row}"


def explained(fault: str) -> str:
    """The cause, for a text that fits `FAULT`."""
    error, _, cell = fault.partition(" in ")
    if error == _UNCALCULATED:
        advice = "open the workbook in a spreadsheet, calculate it and save it"
        return f"{cell} is a formula that was never calculated; {advice}"
    return f"{cell} is the error {error}; mend its formula, or write its value"


def with_faults_spelled(content: bytes) -> tuple[bytes, dict[str, Markup]]:
    """Each sheet's markup, and the workbook with text where the reader misses a fault or unit."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def read(name: str) -> bytes:
            require_memory(archive.getinfo(name).file_size, "a sheet, unpacked,", "save it as CSV")
            return archive.read(name)

        book = ElementTree.fromstring(read("xl/workbook.xml"))
        links = ElementTree.fromstring(read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        # A script asks for this, and leaves a 0 as each formula's value. A spreadsheet does not.
        scripted = any(it.get("fullCalcOnLoad") in ("1", "true") for it in book)
        styles, texts = (
            read(it) if it in archive.namelist() else b""
            for it in ("xl/styles.xml", "xl/sharedStrings.xml")
        )
        units = units_by_style(styles) if styles else {}
        named = bool(units and _NAMES_UNIT.search(texts))
        sheets, changed = {}, {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            part = posixpath.normpath(posixpath.join("/xl", targets[link])).lstrip("/")
            xml = read(part)
            # A percentage is its plain number, unless some heading would divide it again.
            again = named or (units and _NAMES_UNIT.search(xml))
            own = {style: it for style, it in units.items() if again or not it.power}
            markup = _markup(xml, sheet.get("state", "visible") != "visible", scripted, own)
            sheets[sheet.get("name", "")] = markup
            if markup.faulty or markup.has_units:
                changed[part] = markup.xml
        if not changed:
            return content, sheets
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as written:
            for name in archive.namelist():
                written.writestr(name, changed.get(name) or read(name))
    return copy.getvalue(), sheets


def _markup(xml: bytes, hidden: bool, scripted: bool, units: Mapping[bytes, Unit]) -> Markup:
    markup = Markup(xml, hidden)

    def spelled(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, inside = cell.groups(b"")
        kind, value = _attribute(attributes, b"t"), b"".join(_VALUE.findall(inside)).strip()
        error = b""
        if kind == b"e":
            error = value if re.fullmatch(rb"#[A-Z/0_]+[!?]?", value) else b"#VALUE!"
        elif _FORMULA.search(inside) and (
            (scripted and value in (b"", b"0"))
            or (not value and kind not in (b"str", b"inlineStr"))
        ):
            error = _UNCALCULATED.encode()
        unit = units.get(_attribute(attributes, b"s")) if units and kind in (b"", b"n") else None
        if error:
            markup.faulty = True
            text = b"%s in %s" % (error, _attribute(attributes, b"r") or b"a cell")
        elif unit and _NUMBER.fullmatch(value):
            markup.has_units, text = True, unit.after(float(value))
        else:
            return cell[0]
        name, text = _attribute(attributes, b"r"), b"<%sv>%s</%sv>" % (prefix, text, prefix)
        return b'<%sc%s t="str">%s</%sc>' % (prefix, name and b' r="%s"' % name, text, prefix)

    if units or _HINT.search(xml):
        markup.xml = _CELL.sub(spelled, xml)
    for kind, attributes in _HIDDEN.findall(xml) if b"hidden=" in xml else ():
        row, first, last = (int(_attribute(attributes, it) or 0) for it in (b"r", b"min", b"max"))
        if kind == b"row":
            markup.hidden_rows.append(row)
        else:
            markup.hidden_columns.append((first, last))
    markup.merged = [
        (column_number(left), int(top), column_number(right), int(bottom))
        for left, top, right, bottom in _MERGED.findall(xml)
    ]
    return markup


def _attribute(attributes: bytes, name: bytes) -> bytes:
    found = re.search(rb"""\s%s=["'](\w*)""" % name, attributes)
    return found[1] if found else b""
