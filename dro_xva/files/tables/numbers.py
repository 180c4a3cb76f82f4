"""Numbers as people spell them. One decimal mark holds for a whole table."""

from collections.abc import Mapping, Sequence

import polars as pl

from dro_xva.files.errors import CellError

_SPACES = " '’\u00a0\u2009\u202f"
#: Only where some text fits this can a table's decimal mark be a comma, or be in doubt.
COMMA_HINT = r"\d,|,\d|\d\.\d{3}\.\d"
_TIDYING = (
    (r"^(?:[$€£¥]\s*[-–—]|[-–—]\s*[$€£¥])$", "0"),  # as the accounting format shows it
    (r"^'|^=\"|\"$|\s*[$€£¥]\s*", ""),
    ("[−–]", "-"),
    (r"^\(\s*(.*?)\s*\)$", "-$1"),
    (r"^([^-].*?)\s*-$", "-$1"),
    (r"^\+\s*", ""),
    (r"^-\s+", "-"),
)
_UNIT = r"\s*(%|(?i:bps?))$"


def _pattern(decimal: str, grouping: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACES}]\d{{3}})+"
    grouped += rf"|[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"^-?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:nan|inf|infinity))$".replace(r"\d", "[0-9]")


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def parse_numbers(
    columns: Mapping[str, pl.Series], decimal: str | None, trust_point: bool
) -> dict[str, pl.Series]:
    """Trimmed text as floats, with nulls left as they are.

    Without `decimal`, some cell must fit only one mark. With `trust_point`, 1.234 needs none.
    """
    tidy = {name: _tidied(cells) for name, cells in columns.items()}
    bare = {name: cells.str.replace(_UNIT, "") for name, cells in tidy.items()}
    fits = {
        mark: {name: cells.str.contains(pattern) for name, cells in bare.items()}
        for mark, pattern in _PATTERNS.items()
    }

    def refuse(marks: Mapping[str, pl.Series], cause: str) -> None:
        for name, marked in marks.items():
            if marked.any():
                row = int(marked.arg_true()[0])
                raise CellError(f"{name} is {columns[name][row][:40]!r}, {cause}", row, name)

    point, comma = fits["point"], fits["comma"]
    cause = "not a number; write one such as 1234.5, or 0 for nothing"
    refuse({name: ~point[name] & ~comma[name] for name in bare}, cause)
    if decimal is None:
        counts = {
            mark: sum(int((~fit).sum()) for fit in own.values()) for mark, own in fits.items()
        }
        decimal = min(counts, key=lambda mark: counts[mark])
        if not any(counts.values()):
            doubt = "," if trust_point else "[.,]"
            cause = "which may be a decimal or a count of thousands; "
            cause += "say which with --decimal point or --decimal comma"
            refuse({name: cells.str.contains(doubt) for name, cells in bare.items()}, cause)
    cause = f"which does not fit the decimal {decimal} of this table; write all with one mark"
    refuse({name: ~fit for name, fit in fits[decimal].items()}, cause)
    return {name: _as_floats(bare[name], tidy[name], decimal) for name in bare}


def are_numbers(cells: Sequence[str]) -> list[bool]:
    """Whether each is a number, under either decimal mark."""
    bare = _tidied(pl.Series(cells, dtype=pl.String).str.strip_chars()).str.replace(_UNIT, "")
    return bare.str.contains("|".join(_PATTERNS.values())).to_list()


def without_mark(plain: pl.Series) -> pl.Series:
    """A typed number's text with no decimal mark to mistake: 120.125 as 120125e-3."""
    plain = plain.str.replace(r"\.0$", "")
    parts = plain.str.extract_groups(r"^(-?\d+)\.(\d+)(?:[eE]([-+]?\d+))?$").struct.unnest()
    whole, fraction, power = parts.get_columns()
    power = power.cast(pl.Int64, strict=False).fill_null(0) - fraction.str.len_bytes()
    return (whole + fraction + "e" + power.cast(pl.String)).fill_null(plain).alias(plain.name)


def _tidied(cells: pl.Series) -> pl.Series:
    if cells.str.contains(r"[^\d.,eE-]|-$").any():
        for pattern, replacement in _TIDYING:
            cells = cells.str.replace_all(pattern, replacement)
    return cells


def _as_floats(bare: pl.Series, spelled: pl.Series, decimal: str) -> pl.Series:
    grouping = "," if decimal == "point" else "."
    plain = bare.str.replace_all(f"[{grouping}{_SPACES}]", "").str.replace(",", ".", literal=True)
    unit = spelled.str.extract(_UNIT)
    if unit.null_count() == len(unit):
        return plain.cast(pl.Float64)
    # Moving the exponent makes 1.5% the very same float as 0.015.
    power = plain.str.extract("[eE](.*)").cast(pl.Int64, strict=False).fill_null(0)
    power -= unit.replace_strict({"%": 2}, default=4).cast(pl.Int64) * unit.is_not_null()
    moved = (plain.str.replace("[eE].*", "") + "e" + power.cast(pl.String)).cast(
        pl.Float64, strict=False
    )
    return moved.fill_null(plain.cast(pl.Float64))
