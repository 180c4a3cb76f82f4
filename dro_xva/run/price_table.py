"""What `dro_xva.price` returns, and how it shows."""

from collections.abc import Iterator
from dataclasses import dataclass

from dro_xva.stored.rows import (
    NOT_UNIQUE,
    PricedSet,
    Row,
    amount_text,
    currency_of,
    decimals_for,
)
from formulations.display import html_block, html_note, html_table
from formulations.model.result import RobustResult

_HEADINGS = (
    "netting set",
    "measure",
    "radius",
    "share",
    "baseline",
    "worst case",
    "add-on",
    "market PD",
    "worst PD",
)
_SHOWN_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class PriceTable:
    """The rows of `price`: one for each netting set, measure and radius.

    Index it or loop over it for the rows, `print` it for a table, or give it to `to_frame`.

    Attributes:
        rows: Each has the keys of a `price --json` row as attributes, such as `netting_set`,
            `measure`, `radius`, `radius_percent`, `baseline`, `value` and `add_on`. The last three
            are in currency. A row with a `warning` holds only the baseline.
        results: The `RobustResult` behind each row, for its worst case, plots or a certificate.
            Its amounts are in multiples of `unit`.
        unit: The amount of currency that counts as 1 in the radius, the scale and `results`.
        warnings: The sentences that the command would print as warnings.
    """

    rows: tuple[Row, ...]
    results: tuple[RobustResult, ...]
    unit: float
    warnings: tuple[str, ...]
    _sets: tuple[PricedSet, ...]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __getitem__(self, place: int) -> Row:
        return self.rows[place]

    def __repr__(self) -> str:
        measures = ", ".join(dict.fromkeys(row.measure for row in self.rows))
        sets = self._sets
        whose = repr(sets[0].netting_set) if len(sets) == 1 else f"{len(sets):,} netting sets"
        return f"PriceTable({whose}, {measures}, {len(self):,} row{'s' * (len(self) != 1)})"

    def __str__(self) -> str:
        table = [_HEADINGS, *self._cells()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = (
            "  ".join(
                cell.ljust(widths[at]) if at < 2 else cell.rjust(widths[at])
                for at, cell in enumerate(cells)
            )
            for cells in table
        )
        return "\n".join([*lines, *self._remarks()])

    def _repr_html_(self) -> str:
        cells, (caption, *notes) = list(self._cells()), self._remarks()
        if len(cells) > _SHOWN_ROWS:
            notes.insert(0, f"{len(cells) - _SHOWN_ROWS:,} more rows: to_frame gives them all.")
        notes += [f"Warning: {line}" for line in self.warnings]
        table = html_table(caption, _HEADINGS, cells[:_SHOWN_ROWS], left=2)
        return html_block(table, *map(html_note, notes))

    def _cells(self) -> Iterator[tuple[str, ...]]:
        for each in self._sets:
            decimals = decimals_for(each.rows)
            for row in each.rows:
                worst = (
                    "*" * (not row.attained) + amount_text(row.value, decimals),
                    amount_text(row.add_on, decimals),
                    "~" * (not each.has_unique_pd(row))
                    + f"{row.worst_case_default_probability:.2%}",
                )
                value, add_on, probability = ("baseline only", "", "") if row.warning else worst
                yield (
                    row.netting_set,
                    row.measure,
                    f"{row.radius:.6g}",
                    "" if row.radius_percent is None else f"{row.radius_percent:g}%",
                    amount_text(row.baseline, decimals),
                    value,
                    add_on,
                    f"{row.market_default_probability:.2%}",
                    probability,
                )

    def _remarks(self) -> Iterator[str]:
        yield (
            f"Values are in {currency_of(self._sets) or 'currency'}; the radius is for a unit of "
            f"{self.unit:,.12g}. PD is the default probability up to the last date."
        )
        if not all(row.attained for row in self.rows):
            yield "* No distribution attains this value; its PD is that of one that comes close."
        if not all(each.has_unique_pd(row) for each in self._sets for row in each.rows):
            yield NOT_UNIQUE
