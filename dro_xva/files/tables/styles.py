"""The units that a workbook's number formats show, as in 1.2% for 0.012 and 6M for 6."""

import re
from decimal import Decimal
from typing import NamedTuple
from xml.etree import ElementTree

import polars as pl

from dro_xva.files.tables.numbers import without_mark
from dro_xva.files.tables.tenors import months_in

#: Stands between a typed number and the unit that its format shows.
JOINT = "\u2063"
_BUILT_IN = {"9": "0%", "10": "0.00%"}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[[^]]*\]|[_*].')
_RATES = ["%", "bp", "bps"]


class Unit(NamedTuple):
    """`power` is how far the format moves the decimal point."""

    name: str
    power: int = 0

    def after(self, number: float) -> bytes:
        return (
            f"{Decimal(repr(number)).scaleb(self.power).normalize():f}{JOINT}{self.name}".encode()
        )


def units_by_style(styles: bytes) -> dict[bytes, Unit]:
    tree = ElementTree.fromstring(styles)
    codes = {it.get("numFmtId"): it.get("formatCode") for it in tree.iterfind("{*}numFmts/*")}
    used = (it.get("numFmtId", "") for it in tree.iterfind("{*}cellXfs/*"))
    units = (_unit(codes.get(it) or _BUILT_IN.get(it, "")) for it in used)
    return {b"%d" % style: unit for style, unit in enumerate(units) if unit}


def _unit(code: str) -> Unit | None:
    code = code.partition(";")[0]
    digits = _LITERAL.sub("", code).strip()
    word = "".join(map("".join, _LITERAL.findall(code))).strip()
    if "%" in digits:
        return Unit("%", 2)
    # A comma after the digits counts thousands, and then M is for millions.
    if re.fullmatch(r"General|[#0?,.]*[#0?]", digits) and word[:1] not in "0123456789.,":
        return Unit(word) if word.lower() in _RATES or months_in(f"1{word}") else None
    return None


def as_shown(cells: pl.Series, amounts: bool) -> pl.Series:
    """Without `JOINT`. Among `amounts` a letter is no tenor, and the number stays as it is."""
    number, unit = cells.str.split_exact(JOINT, 1).struct.unnest().get_columns()
    plain = without_mark(number)
    rest = plain if amounts else number + unit
    shown = (plain + unit).zip_with(unit.str.to_lowercase().is_in(_RATES).fill_null(False), rest)
    return shown.zip_with(unit.is_not_null(), cells).alias(cells.name)
