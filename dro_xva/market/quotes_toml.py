"""Market files: TOML in, checked quotes out. docs/market.md describes the format."""

import datetime
import math
import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.tables.text import read_text
from dro_xva.inputs.dates import tenor_months
from dro_xva.market.quotes import (
    CALENDARS,
    DAY_COUNTS,
    FREQUENCIES,
    Credit,
    Funding,
    Market,
    StudyTerms,
    Swap,
)
from formulations.errors import InputError
from formulations.model.measures import MEASURES

_REQUIRED: Any = object()
_RATE, _CDS_SPREAD = (-0.1, 0.999), (1e-8, 0.999)
_MOST_SPREAD = 10.0  # of a CDS that is written as a percentage
_PERCENT = re.compile(r"\s*([-+]?(?:\d+(?:\.\d*)?|\.\d+))\s*%\s*")
_HIGH_RATE = 0.3  # above it, a rate may be a percentage
_ANY, _POSITIVE = (-1e300, 1e300), (1e-300, 1e300)
_KEY_PARTS = 32
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_KEY_PARTS}}}")
_PASTED = re.compile("[\u00a0\u2009\u200b\u202f\u2013\u2018\u2019\u201c\u201d\u2212]")
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?",
    re.S,
)


class _Section:
    """A TOML table whose entries come out checked. A key that nobody asks for is an error."""

    def __init__(self, content: Any, where: str) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{where} must be a table")
        self.content, self._where = content, where
        self._asked: list[str] = []

    def name(self, key: str) -> str:
        return f"{self._where}.{key}" if self._where else key

    def refuse(self, key: str, rule: str) -> NoReturn:
        raise InputError(f"{self.name(key)} {rule}")

    def entry(self, key: str, kind: Any, what: str, default: Any = _REQUIRED) -> Any:
        self._asked.append(key)
        if key not in self.content:
            return self.refuse(key, "is missing") if default is _REQUIRED else default
        entry = self.content[key]
        if not isinstance(entry, kind) or isinstance(entry, bool | datetime.datetime):
            quoted = isinstance(entry, str) and kind == int | float
            self.refuse(
                key, f"must be {what}, not {entry!r}" + "; write it without quotes" * quoted
            )
        return entry

    def number(self, key: str, limits: tuple[float, float], default: Any = _REQUIRED) -> Any:
        percent = _is_rate(limits) and _PERCENT.fullmatch(str(self.content.get(key)))
        number = self.entry(key, str if percent else int | float, "a number", default)
        return None if number is None else self._within(key, number, limits)

    def numbers(self, key: str, limits: tuple[float, float], default: Any = _REQUIRED) -> Any:
        listed = self.entry(key, list, "a list of numbers", default)
        return [self._within(key, number, limits) for number in listed]

    def _within(self, key: str, number: Any, limits: tuple[float, float]) -> float:
        low, high = limits
        credit = limits is _CDS_SPREAD
        if _is_rate(limits) and (percent := _PERCENT.fullmatch(str(number))):
            fraction, high = float(f"{percent[1]}e-2"), _MOST_SPREAD if credit else high
            if not low <= fraction <= high:
                self.refuse(key, f"is {number}, outside {100 * low:g}% to {100 * high:g}%")
            return fraction
        if type(number) not in (int, float) or not low <= number <= high:
            if _is_rate(limits):
                advice = "write 1% as 0.01"
                if credit and type(number) in (int, float) and high < number <= _MOST_SPREAD:
                    meant = f"{100 * number:g}%"
                    advice += f', or "{meant}", in quotes, if the spread really is {meant} a year'
                self.refuse(key, f"is {number!r}, outside {low:g} to {high:g}; {advice}")
            rule = "a positive number" if low > 0 else "a finite number" + " from 0" * (low == 0)
            rule += f" up to {high:g}" * (high < 1e300)
            self.refuse(key, f"must be {rule}, not {number!r}")
        return float(number)

    def choice(self, key: str, choices: Collection[str], default: Any = _REQUIRED) -> str:
        text = str(self.entry(key, str, "text", default)).lower()
        if text not in choices:
            self.refuse(key, f"must be one of {', '.join(choices)}, not {text!r}")
        return text

    def months(self, key: str, default: int) -> int:
        name = next(name for name, months in FREQUENCIES.items() if months == default)
        return FREQUENCIES[self.choice(key, FREQUENCIES, name)]

    def date(self, key: str, default: Any = _REQUIRED) -> datetime.date:
        day: datetime.date = self.entry(key, datetime.date, "a date without quotes", default)
        if not 1950 <= day.year <= 2150:
            self.refuse(key, f"is {day}, outside the years 1950 to 2150")
        return day

    def tenor(self, key: str, text: Any) -> int:
        months = tenor_months(str(text))
        if months is None or not 1 <= months <= 1200 or months != math.floor(months):
            self.refuse(key, f"has {text!r}, which is no tenor such as 6m or 10y")
        return int(months)

    def by_tenor(self, key: str) -> Iterator[tuple[int, "_Section", str]]:
        """The months of each key of a table, in rising order, with the table and that key."""
        table = _Section(self.entry(key, dict, "a table by tenor"), self.name(key))
        tenors = {self.tenor(key, text): text for text in table.content}
        if not tenors or len(tenors) < len(table.content):
            self.refuse(key, "must list one or more tenors, each once")
        return ((months, table, tenors[months]) for months in sorted(tenors))

    def quotes(self, key: str, limits: tuple[float, float]) -> dict[int, float]:
        return {months: table.number(text, limits) for months, table, text in self.by_tenor(key)}

    def table(self, key: str) -> "_Section":
        return _Section(self.entry(key, dict, "a table", {}), self.name(key))

    @contextmanager
    def whole(self) -> Iterator["_Section"]:
        yield self
        for key in self.content:
            if key not in self._asked:
                self.refuse(key, f"is unknown; known here: {', '.join(dict.fromkeys(self._asked))}")


def _is_rate(limits: tuple[float, float]) -> bool:
    low, high = limits
    return high < 1 or low < 0 < high < 2


def read_market(path: FilePath) -> Market:
    """The quotes and swaps of a TOML file, and of the files that it includes.

    Args:
        path: A market file, as in docs/market.md.

    Returns:
        A `Market`, for `simulate`.

    Raises:
        FileError: An entry is missing, unknown or out of range.
    """
    content = _load(Path(path))
    files = [Path(path)]
    try:
        for name in _Section(content, "").entry("include", list, "a list of files", []):
            files.append(files[0].parent / str(name))
            included = _load(files[-1])
            if twice := sorted(included.keys() & content.keys()):
                raise InputError(f"{twice[0]} is given twice, the second time in {name}")
            content |= included
        content.pop("include", None)
        with _Section(content, "").whole() as root:
            return _market(root, tuple(files))
    except FileError:
        raise
    except InputError as error:
        raise FileError(path, str(error)) from error


def _load(path: Path) -> dict[str, Any]:
    with collecting_notes() as guessed:  # its advice names a flag that only tables have
        text = read_text(path).decode()
    if guessed:
        note(path, "it is not UTF-8, and was read as Windows-1252")
    # The parser's memory grows with the square of a key's parts.
    bare = _TEXT_OR_COMMENT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    if long := _LONG_KEY.search(bare):
        cause = f"a key has more than {_KEY_PARTS} dotted parts, which no known key has"
        raise FileError(path, cause, bare.count("\n", 0, long.start()) + 1)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = f"this is not valid TOML: {error}"
        if pasted := _PASTED.search(bare):
            line, name = bare.count("\n", 0, pasted.start()) + 1, unicodedata.name(pasted[0])
            cause += f"; line {line} has a {name.lower()}: type the plain character instead"
        raise FileError(path, cause) from error


def _market(root: _Section, files: tuple[Path, ...]) -> Market:
    today = root.date("today")
    with root.table("rates").whole() as rates:
        swap_rates = rates.quotes("swap_rates", _RATE)
        fixed = rates.months("frequency", 3)
        floating = rates.months("floating_frequency", fixed)
        day_count = rates.choice("day_count", DAY_COUNTS, DAY_COUNTS[0])
        calendar = rates.choice("calendar", CALENDARS, CALENDARS[0])
    highest = max(swap_rates.values())
    if highest > _HIGH_RATE:
        note(files[0], f"rates.swap_rates reach {highest:.1%} a year; 1% is written 0.01")
    # These limits catch percentages, and so they rise with the market's rates.
    coupons, normal = (-0.1, max(_HIGH_RATE, 2 * highest)), (1e-8, max(0.1, highest / 2))
    with root.table("hull_white").whole() as model:
        mean_reversion = model.number("mean_reversion", (0.0, 10.0), None)
        volatility = model.number("volatility", normal, None)
    volatilities = _volatilities(root.table("swaptions"), normal)
    if len(volatilities) < (mean_reversion is None) + (volatility is None):
        raise InputError("give a swaption for each parameter that hull_white does not fix")
    listed = root.entry("swaps", list, "a list of swaps")
    if not listed:
        root.refuse("swaps", "is empty")
    grid = {12: 1, 1200: 3}
    if root.entry("grid", dict, "a table by tenor", None) is not None:
        grid = {
            end: table.tenor(key, table.content[key]) for end, table, key in root.by_tenor("grid")
        }
    return Market(
        name=root.entry("name", str, "text", "").strip() or files[0].stem,
        files=files,
        today=today,
        calendar=calendar,
        day_count=day_count,
        fixed_months=fixed,
        floating_months=floating,
        swap_rates=swap_rates,
        normal_volatilities=volatilities,
        mean_reversion=mean_reversion,
        volatility=volatility,
        counterparty=_credit(root.table("counterparty")),
        firm=_credit(root.table("firm")),
        funding=_funding(root.table("funding"), files[0]),
        grid=grid,
        swaps=tuple(
            _swap(_Section(entry, f"swap {number}"), today, fixed, floating, coupons)
            for number, entry in enumerate(listed, start=1)
        ),
        study=_study(root.table("study")),
    )


def _volatilities(section: _Section, limits: tuple[float, float]) -> dict[tuple[int, int], float]:
    quotes: dict[tuple[int, int], float] = {}
    with section.whole():
        if not section.content:
            return quotes
        tenors = [section.tenor("tenors", text) for text in section.entry("tenors", list, "a list")]
        for expiry, table, key in section.by_tenor("normal_volatilities"):
            row = table.numbers(key, limits)
            if len(row) != len(set(tenors)) or len(row) != len(tenors):
                table.refuse(key, f"needs one entry for each of {len(set(tenors))} distinct tenors")
            quotes |= {(expiry, tenor): quote for tenor, quote in zip(tenors, row, strict=True)}
    return quotes


def _credit(section: _Section) -> Credit | None:
    if not section.content:
        return None
    with section.whole():
        return Credit(
            section.quotes("cds_spreads", _CDS_SPREAD),
            section.number("recovery", (0.0, 0.999), 0.4),
            section.choice("survival", ("bootstrap", "triangle"), "bootstrap"),
        )


def _funding(section: _Section, path: Path) -> Funding | None:
    if not section.content:
        return None
    with section.whole():
        borrowing = section.quotes("spreads", _RATE)
        own = section.entry("lending_spreads", dict, "a table by tenor", None) is not None
        volatility = section.number("volatility", (0.0, 1e300), 0.0)
        if volatility > 5:
            section.refuse("volatility", f"is {volatility:.0%} a year; write 85% as 0.85")
        lending = section.quotes("lending_spreads", _RATE) if own else borrowing
        decay = section.number("decay", (0.0, 1e300), 0.0)
        if decay and not volatility:
            note(path, "funding.decay is left out, as there is no funding.volatility to decay")
        return Funding(borrowing, lending, volatility, decay)


def _swap(
    section: _Section, today: datetime.date, fixed: int, floating: int, coupons: tuple[float, float]
) -> Swap:
    with section.whole():
        own = section.months("frequency", fixed)
        swap = Swap(
            notional=section.number("notional", _POSITIVE),
            start=section.date("start", today),
            maturity=section.date("maturity"),
            pays_fixed=section.choice("side", ("payer", "receiver")) == "payer",
            coupon=section.number("coupon", coupons),
            fixed_months=own,
            floating_months=section.months("floating_frequency", floating),
            fixing=section.number("fixing", coupons, None),
        )
    if swap.fixing is not None and swap.start > today:
        section.refuse("fixing", "is given, but the swap has not started")
    if swap.maturity <= max(swap.start, today):
        section.refuse("maturity", "must be after its start, and after today")
    return swap


def _study(section: _Section) -> StudyTerms | None:
    if not section.content:
        return None
    with section.whole():
        published, notes = section.table("published"), section.table("notes")
        scale = section.number("scale", _POSITIVE, None)
        radii = section.numbers("radii", _POSITIVE, [])
        if (scale is None) != (not radii):
            section.refuse("scale", "and study.radii go together")
        return StudyTerms(
            section.choice("measure", MEASURES),
            scale,
            tuple(sorted(radii)),
            {key: published.number(key, _ANY) for key in published.content},
            {key: notes.entry(key, str, "text") for key in notes.content},
        )
