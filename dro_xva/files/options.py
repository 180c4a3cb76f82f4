"""What a file cannot say for itself. This loads no heavy library, so the command line shares it."""

import codecs
import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from formulations.errors import InputError
from formulations.overrides import refuse_ignored

MAX_CELLS, MAX_BYTES = 2e9, 32e9
ONE_AT_A_TIME = "use fewer paths, or `dro-xva book`, which holds one netting set at a time"
EVERY_SET = "*"  # the key of curves that serve any netting set


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave open. These are the reading flags of docs/formats.md.

    Args:
        decimal: `"point"` or `"comma"`, where 1,234 could be either.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, where 03/04/2026 could be either.
        encoding: Of every text file with no byte-order mark. By default UTF-8, or else cp1252.
        sheet: The sheet to read, in a workbook in which several fit.
        today: The date that times are counted from.
        dates: Calendar dates or years, one for each date of a cube that has none.
        columns: Maps `counterparty`, `firm`, `discount`, `borrowing` and `lending` to columns of
            ORE's curves report.
        counterparty_columns: Maps netting sets to their counterparties' columns in that report.
        counterparty_recovery: The counterparty's recovery rate, from 0 to 1.
        firm_recovery: The firm's recovery rate, from 0 to 1.
        max_cells: A cube with more values than this is refused.
        max_bytes: A file that unpacks to more bytes than this is refused.
        tenor_unit: `"months"` or `"years"`, for tenors that are bare numbers. `"curves=months"` or
            `"cube=months"` sets it for one file alone.
        undiscounted: Multiply a table's values by its column `discount_factor`.
    """

    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    today: datetime.date | None = None
    dates: Sequence[object] | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    counterparty_columns: Mapping[str, str] = field(default_factory=dict)
    counterparty_recovery: float | None = None
    firm_recovery: float | None = None
    max_cells: float = MAX_CELLS
    max_bytes: float = MAX_BYTES
    tenor_unit: str | None = None
    undiscounted: bool = False

    def __post_init__(self) -> None:
        refuse_ignored(self)
        for name, choices in (
            ("decimal", ("point", "comma")),
            ("date_order", ("dmy", "mdy", "ymd")),
        ):
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"{name} must be {' or '.join(choices)}, not {getattr(self, name)!r}"
                )
        own = "(cube|curves)=(months|years)"
        units = rf"months|years|{own}(,(?!\1){own})?"
        if self.tenor_unit is not None and not re.fullmatch(units, str(self.tenor_unit)):
            raise InputError(
                "tenor_unit must be months or years, or as in curves=months or "
                f"cube=years,curves=months, not {self.tenor_unit!r}"
            )
        if not (self.max_cells > 0 and self.max_bytes > 0):
            raise InputError("the limits on cells and on bytes must be positive")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"unknown encoding {self.encoding!r}; try cp1252 or utf-16") from None
        if self.today is not None:
            from dro_xva.inputs.dates import calendar_date

            object.__setattr__(self, "today", calendar_date(self.today))

    def unit_in(self, role: str) -> str | None:
        """The unit that was given for bare tenors in the "cube" or in the "curves"."""
        pairs = (part.rpartition("=") for part in (self.tenor_unit or "").split(","))
        return next((unit or None for own, _, unit in pairs if own in ("", role)), None)

    def require_cells(self, cells: int, what: str) -> None:
        if cells > self.max_cells:
            raise InputError(
                f"{what} would be {cells:,} cells, above the limit of {self.max_cells:,.0f}; "
                "if that is right, raise --max-cells"
            )

    def require_bytes(self, size: int) -> None:
        if size > self.max_bytes:
            raise InputError(
                f"unpacked, it is larger than the limit of {self.max_bytes:,.0f} bytes; "
                "if that is right, raise --max-bytes"
            )
