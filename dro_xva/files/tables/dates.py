"""Dates and times as people spell them. One order of day and month holds for a whole column."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dro_xva.files.errors import CellError
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.tenors import BARE, months_in
from dro_xva.inputs.dates import DAYS_IN_YEAR

#: Calendar days (`datetime64[D]`), or years from today.
Moments = NDArray[Any]

_CLOCK = re.compile(
    r"[T ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([AP]M)?\s*(Z|UTC|[-+]\d\d:?\d\d)?$", re.I
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
_TOO_FAR = re.compile(r"[2-9]\d\d(\.0)?")  # for years, but not for months
_MONTHS = ["january", "february", "march", "april", "may", "june", "july"]
_MONTHS += ["august", "september", "october", "november", "december"]
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
_ORDERS = ("dmy", "mdy", "ymd")


def is_calendar(moments: Moments) -> bool:
    return bool(moments.dtype.kind == "M")


def is_moment(text: str) -> bool:
    return _years(text) is not None or bool(_readings(text) or _TOO_FAR.fullmatch(text.strip()))


def parse_moments(texts: Sequence[str], options: ReadOptions) -> Moments:
    """All as dates, or all as years. Tenors are dates if today is known."""
    years = [_years(text) for text in texts]
    if None not in years:
        months = [months_in(text) for text in texts]
        if options.today and all(count is not None and count % 1 == 0 for count in months):
            days = [_months_after(options.today, int(count or 0)) for count in months]
            return np.array(days, dtype="datetime64[D]")
        return np.array(years, dtype=np.float64)
    readings = [_readings(text) for text in texts]
    for place, text in enumerate(texts):
        if _TOO_FAR.fullmatch(text.strip()):
            advice = f"give --tenor-unit months, or write days as {text.strip()}D"
            raise CellError(f"{text!r} is too far off to be years; {advice}", place)
        if years[place] is None and not readings[place]:
            examples = "a date such as 2026-04-03, nor a tenor such as 6M, nor years such as 0.5"
            raise CellError(f"{text[:40]!r} is not {examples}", place)
    orders = [options.date_order] if options.date_order else list(_ORDERS)
    for place, (text, own) in enumerate(zip(texts, readings, strict=True)):
        if not own:
            raise CellError(f"{text[:40]!r} is not a date such as 2026-04-03, as others are", place)
        if not (orders := [order for order in orders if order in own]):
            raise CellError(f"{text!r} does not have the order of day and month of the rest", place)
    for place, (text, own) in enumerate(zip(texts, readings, strict=True)):
        if len(dates := {own[order] for order in orders}) > 1:
            flags = " or ".join(f"--date-order {order}" for order in orders)
            choices = " or ".join(map(str, sorted(dates)))
            raise CellError(f"{text!r} may be {choices}; say which with {flags}", place)
    return np.array([own[orders[0]] for own in readings], dtype="datetime64[D]")


def years_from(today: datetime.date | None, moments: Moments) -> NDArray[np.float64]:
    if not is_calendar(moments):
        return moments
    return np.asarray((moments - np.datetime64(today)).astype(np.int64) / DAYS_IN_YEAR)


def _years(text: str) -> float | None:
    text = text.strip()
    months = months_in(text)
    years = float(text.replace(",", ".")) if BARE.fullmatch(text) else None
    years = years if months is None else months / 12
    return years if years is not None and abs(years) < 200 else None


def _months_after(day: datetime.date, months: int) -> datetime.date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return datetime.date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def _readings(text: str) -> dict[str, datetime.date]:
    """The date that `text` is under each order that makes it one."""
    text = _WEEKDAY.sub("", _CLOCK.sub("", text.strip().lstrip("'"))).lower()
    if re.fullmatch(r"[2-9]\d{4}(\.0*)?", text):
        return dict.fromkeys(_ORDERS, _SPREADSHEET_EPOCH + datetime.timedelta(float(text)))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"[0-9]+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3 or re.search(r"[^0-9a-z\s,./年月日-]", text):
        return {}
    named = [place for place, part in enumerate(parts) if part.isalpha()]
    layouts = {order: order for order in _ORDERS}
    if len(parts[0]) == 4 and parts[0].isdigit():
        layouts = dict.fromkeys(_ORDERS, "ymd")
    elif named or ("." in text and len(parts[2]) == 4):  # with dots the day always comes first
        layouts = dict.fromkeys(_ORDERS, "mdy" if named == [0] else "dmy")
    dates = {
        order: _date(dict(zip(layout, parts, strict=True))) for order, layout in layouts.items()
    }
    return {order: day for order, day in dates.items() if day}


def _date(parts: dict[str, str]) -> datetime.date | None:
    named = [
        n
        for n, name in enumerate(_MONTHS, 1)
        if len(parts["m"]) > 2 and name.startswith(parts["m"])
    ]
    try:
        year = int(parts["y"]) + 2000 * (len(parts["y"]) == 2)
        day = datetime.date(year, named[0] if named else int(parts["m"]), int(parts["d"]))
    except (ValueError, OverflowError):
        return None
    return day if 1900 <= year <= 2200 else None
