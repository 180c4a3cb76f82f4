"""The columns of a cube as programs name them, and those that hold no values."""

import re
from collections.abc import Iterable, Iterator, Sequence

from dro_xva.files.notes import note
from dro_xva.files.tables.dates import is_moment
from dro_xva.files.tables.source import TEXT, Header, Source, column_key
from dro_xva.files.tables.table import Table
from formulations.arrays import Floats

DATE = ("date", "time", "years", "year_fraction", "tenor", "t")
DISCOUNT = ("discount", "discount_factor", "discount_factors", "df", "deflator")
_LEVELS = re.compile(r"\('([^']*)', (?:Timestamp\()?'?([^']*)'?\)?\)")
_NUMBERED = re.compile(r"(Var\d+_|(?:[^\W\d_]+[ _]?)*?)([0-9]{1,9})")
_FIGURE = r"^[^\p{L}]*\d[^\p{L}]*([eE][-+]?\d+)?$"
_LARGEST_FACTOR = 10  # negative rates take a factor above 1, but not to a percentage


def tidied(headers: Sequence[Header]) -> Iterator[Header]:
    """Without what pandas adds: levels of columns, and a row of its own for the index's names."""
    for header, below in zip(headers, _rows_below(headers), strict=True):
        names = [_last_level(name) for name in header.names]
        if below and len(below.names) == len(names) and not is_moment(names[0]):
            index = [name for name in below.names if name.strip()]
            rest = names[len(index) :]
            if (
                index == below.names[: len(index)]
                and not any(names[1 : len(index)])
                and not any(re.search(r"\d", name) for name in index)
                and rest
                and all(map(is_moment, rest))
            ):
                yield below._replace(names=index + rest, heads_table=True)
                continue
        yield header._replace(names=names)


def _rows_below(headers: Sequence[Header]) -> list[Header | None]:
    rows = {(it.line, it.separator): it for it in headers}
    return [rows.get((it.line + 1, it.separator)) for it in headers]


def _last_level(name: str) -> str:
    levels = _LEVELS.fullmatch(name)
    if not levels:
        return name
    return levels[1] if levels[2] in ("", "NaT", "nan") else levels[2]


def as_moment(name: str) -> str | None:
    """The date or time in a name, without NumPy's `# `, or the X of R and MATLAB."""
    plain = name.removeprefix("#").strip()
    if re.match(r"[xX]\d", plain):
        plain = plain[1:].replace("_", ".")
    return plain if is_moment(plain) else None


def counted(names: Sequence[str]) -> tuple[str, int] | None:
    """The stem and the first number of names that count up, as 0, 1, 2 and V1, V2, V3 do."""
    if not names or not (first := _NUMBERED.fullmatch(names[0])) or int(first[2]) > 1:
        return None
    stem, start = first[1], int(first[2])
    rising = all(name == f"{stem}{at}" for at, name in enumerate(names, start))
    return (stem, start) if rising else None


def numbered_alike(names: Sequence[str]) -> list[str]:
    """The most names that are one stem and a number."""
    stems: dict[str, list[str]] = {}
    for name in names:
        if found := _NUMBERED.fullmatch(name):
            stems.setdefault(found[1].casefold(), []).append(name)
    return max(stems.values(), key=len, default=[])


def other_names(source: Source, known: Iterable[str]) -> list[str]:
    keys = {"", *map(column_key, known)}
    return [name for name, key in zip(source.names, source.keys, strict=True) if key not in keys]


def first_cells(source: Source, place: int = 0) -> list[str]:
    """The first few of a column."""
    header = source.header
    if not header.line:
        batch = next(source.batches(), None)
        return [] if batch is None else [it.strip() for it in batch[f"#{place}"][:100] if it]
    below = (it for it in source.headers() if it.line > header.line and len(it.names) > place)
    return [it.names[place].strip() for it in below if it.separator == header.separator]


def leave_out(table: Table, names: Iterable[str], expected: str | None = None) -> None:
    """Say so. With `expected`, numbers are refused: they may be values under a misspelt name."""
    source = table.source
    for name in names:
        cells = table.frame[f"#{source.names.index(name)}"].cast(TEXT).drop_nulls()
        if is_index(name):
            if cells.str.contains(r"^\d+$").all():
                continue
        elif column_key(name) in map(column_key, DISCOUNT):
            advice = "if the values are not yet discounted, give --undiscounted"
            note(source.path, f"its column {name!r} is not used; {advice}")
            continue
        if expected and len(cells) and 2 * cells.str.contains(_FIGURE).sum() >= len(cells):
            advice = "correct its name, or delete it"
            raise source.header_error(f"the column {name!r} is {expected}; {advice}")
        note(source.path, f"its column {name!r} is not used")


def is_index(name: str) -> bool:
    """The names that pandas, R and MATLAB give to row numbers that were read back."""
    return bool(re.fullmatch(r"index|level_0|X(\.\d)?|\.\.\.\d|Row", name))


def discounted(table: Table, values: Floats) -> Floats:
    """`values` have a row for each of the table's."""
    source = table.source
    if not source.options.undiscounted:
        return values
    factors = table.numbers(column := discount_column(source)[0])
    if (odd := (factors <= 0) | (factors > _LARGEST_FACTOR)).any():
        row = int(odd.argmax())
        raise table.error(row, f"{column} is {factors[row]:g}; write a factor such as 0.97")
    if (factors > 1).sum() > (factors < 1).sum():
        cause = (
            f"its {column} is mostly above 1, up to {factors.max():.4g}, as if rates were negative"
        )
        note(
            source.path, f"{cause}. Values were multiplied by it; for a numeraire, write 1 over it"
        )
    return (values.T * factors).T


def discount_column(source: Source) -> list[str]:
    """The one that is to be used, if any."""
    if not source.options.undiscounted:
        return []
    if not (column := source.find(*DISCOUNT)):
        raise source.header_error("--undiscounted needs a column discount_factor")
    return [column]
