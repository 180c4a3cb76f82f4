"""Facts in the rows above a header. Each is used or reported: any title may hold a unit."""

import datetime
import re
from contextlib import suppress
from dataclasses import replace

from dro_xva.files.errors import CellError, FileError
from dro_xva.files.notes import note
from dro_xva.files.tables.dates import is_calendar, parse_moments
from dro_xva.files.tables.markup import FAULT, explained
from dro_xva.files.tables.source import Source

# A label starts its cell, so that `Bank recovery` and `Print date` are not taken for ours.
_START, _GAP, _END = r"(?:^|(?<=\t))[#\s]*", r"[\s:=,;]+", r" *(?=$|\t+[^\W\d])"
_TODAY = re.compile(
    rf"{_START}(?:as[ _-]?(?:of|at)|today|cob|(?:curve|valuation|pricing|market)(?=[ _]?date))"
    rf"(?:[ _]?date)?{_GAP}([^\t]+?){_END}",
    re.I,
)
_RECOVERY = re.compile(
    rf"{_START}(?:(counterparty|firm)[ _])?recovery(?:[ _]?rate)? *(\(%\)|%)?{_GAP}"
    rf"(\d*[.,]?\d+) *(%)?{_END}",
    re.I,
)
_NO_FACT = re.compile(r"[^\w%$€£¥]*|sep=?.?", re.I)  # a rule, or Excel's hint of the separator
_FAULTY_RECOVERY = re.compile(
    rf"{_START}(?:(counterparty|firm)[ _])?recovery(?:[ _]?rate)? *(?:\(%\)|%)?{_GAP}"
    r"(#[A-Z][^\t]*)",
    re.I,
)


class Preamble:
    """Take from it what the reader can use, and then `report` the rest."""

    def __init__(self, source: Source) -> None:
        self._source, self._rows = source, dict(source.above())
        self._left = dict(self._rows)
        self._days: dict[tuple[int, str], set[datetime.date]] = {}

    def take_today(self) -> None:
        """A valuation date becomes the source's today, unless that is known already."""
        source = self._source
        for line, text in self._rows.items():
            for found in _TODAY.finditer(text):
                self._days[line, found[0]] = self._readings(found[1])
        days = set[datetime.date]().union(*self._days.values())
        if len(days) == 1 and not source.options.today:
            source.options = replace(source.options, today=days.pop())

    def take_recoveries(self, unnamed: str) -> dict[str, float]:
        """By the name of their column. `unnamed` is the party of a rate that names none."""
        path, rates = self._source.path, dict[str, float]()
        for line, text in self._rows.items():
            for found in _FAULTY_RECOVERY.finditer(text):
                name = f"{(found[1] or unnamed).lower()}_recovery"
                if getattr(self._source.options, name) is None:
                    cause = (
                        explained(found[2]) if re.match(FAULT, found[2]) else f"it is {found[2]}"
                    )
                    raise FileError(path, f"the recovery has no number: {cause}", line)
            for found in _RECOVERY.finditer(text):
                name = f"{(found[1] or unnamed).lower()}_recovery"
                number = found[3].replace(",", ".")
                percent = found[4] or (found[2] and float(number) > 1)
                if found[2] and not percent and float(number):
                    cause = f"the recovery {found[3]} may be a fraction or in percent"
                    raise FileError(path, f"{cause}; put % in its cell, or in neither", line)
                rate = float(number + "e-2" * bool(percent))
                if rate > 1:
                    raise FileError(path, recovery_advice(name, rate), line)
                if rates.setdefault(name, rate) != rate:
                    raise FileError(path, f"{name} is both {rates[name]:g} and {rate:g}", line)
                self._left[line] = self._left[line].replace(found[0], "")
        return rates

    def report(self, today: datetime.date | None) -> None:
        """`today` is the one that the table was read with."""
        advice = {}
        for (line, text), days in self._days.items():
            if today in days:
                self._left[line] = self._left[line].replace(text, "")
            elif today:
                advice[line] = f"; today is {today}"
            else:
                advice[line] = "; --today gives the valuation date"
        for line, text in self._left.items():
            if not _NO_FACT.fullmatch(text := text.strip()):
                shown = " ".join(text.split())[:80]
                cause = f"line {line}, above the header, was not used: {shown!r}"
                note(self._source.path, cause + advice.get(line, "; no unit in it is applied"))

    def _readings(self, text: str) -> set[datetime.date]:
        options, days = self._source.options, set()
        for order in [options.date_order] if options.date_order else ["dmy", "mdy"]:
            with suppress(CellError):
                moments = parse_moments([text], replace(options, date_order=order, today=None))
                days |= {moments[0].item()} if is_calendar(moments) else set()
        return days


def recovery_advice(name: str, rate: float) -> str:
    example = rate if rate <= 100 else 40
    return f"{name} is {rate:g}, but must be from 0 to 1; write {example / 100:g} or {example:g}%"
