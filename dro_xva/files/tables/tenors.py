"""Tenors as people type them, and the unit of those that are bare numbers."""

import re
from collections.abc import Sequence

from dro_xva.files.errors import CellError, FilePath
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.inputs.dates import tenor_months

BARE = re.compile(r"[-+]?(\d{1,3}([.,]\d*)?|[.,]\d+)([eE][-+]?\d{1,2})?|\d+e-\d{1,3}")
_WORD = re.compile(
    r"(?<=\d)[\s_-]*(y(?:ea)?rs?|mos?|m(?:on|n)?ths?|mons?|w(?:ee)?ks?|da?ys?|[ymwd])"
    r"(?![a-z])\.?(?:\s*(?:,|\+|and)(?=\s*\d))?"
)
_SHORT = {"o/n": "1d", "on": "1d", "overnight": "1d", "t/n": "2d", "tn": "2d", "s/n": "3d"}


def months_in(text: str) -> float | None:
    """The months in `6 Mo`, `1 year 6 months`, `1,5Y` or `O/N`, or None if it is no tenor."""
    text = text.strip().lstrip("'").lower()
    text = re.sub(r"(?<=\d),(?=\d{1,2}(?!\d))", ".", _SHORT.get(text, text))
    return tenor_months(_WORD.sub(lambda word: word[1][0], re.sub(r"^\.", "0.", text)))


def with_unit(texts: Sequence[str], options: ReadOptions, role: str = "cube") -> list[str]:
    """Bare numbers as tenors, if `--tenor-unit` makes months of them in the cube or the curves."""
    if options.unit_in(role) != "months":
        return list(texts)
    return [text if (it := _bare(text)) is None else f"{it:.17f}M" for text in texts]


def grid_with_unit(
    texts: Sequence[str], path: FilePath, options: ReadOptions, role: str = "cube"
) -> list[str]:
    """`with_unit` for a file's dates, which tells where the numbers do not suit their unit."""
    bare = {place: it for place, text in enumerate(texts) if (it := _bare(text)) is not None}
    monthly = _look_like_months(set(bare.values()) - {0})
    other = "cube" if role == "curves" else "curves"
    if monthly and not options.unit_in(role) and max(bare.values()) < 200:
        note(
            path,
            "its tenors have no unit and were read as years. Are they months? Say which with "
            f"--tenor-unit months or years, or for this file alone --tenor-unit {role}=months. "
            "Write days as 7D",
        )
    # One word serves the cube and the curves, and may have been meant for only one of them.
    if options.tenor_unit == "months" and any(bare.values()) and not monthly:
        advice = f"if they are years, give --tenor-unit {other}=months"
        advice += f"; if they are months, name each: {role}=months,{other}=months"
        for place, number in bare.items():
            if number % 1:
                raise CellError(f"{texts[place]!r} is no whole number of months: {advice}", place)
        note(path, f"its tenors were read as months; {advice}")
    return with_unit(texts, options, role)


def _bare(text: str) -> float | None:
    number = float(text.replace(",", ".")) if BARE.fullmatch(text.strip()) else -1
    return number if 0 <= number < 1000 else None


def _look_like_months(numbers: set[float]) -> bool:
    """Grids in years have a 4, 5, 7 or 10, or fractions. Those in months go by quarters."""
    if not numbers or any(number % 1 for number in numbers):
        return False
    last = max(numbers)
    if last > 60 or ({7, 14} <= numbers and 13 not in numbers):  # or days
        return True
    if all(number % 3 == 0 or number < 3 for number in numbers):
        return {3, 6} <= numbers or any(number % 12 == 0 for number in numbers)
    return len(numbers) == last and (last in (12, 18, 24, 36, 48) or last > 50)
