"""How tables and reports spell amounts of currency."""

import math
from collections.abc import Sequence

from dro_xva.pricing import Row


def decimals_of(amount: float) -> int:
    """Cents, or more for a cube kept in millions: five digits of `amount`."""
    return min(max(2, 4 - math.floor(math.log10(abs(amount)))), 12) if amount else 2


def decimals_for(rows: Sequence[Row]) -> int:
    return decimals_of(
        max(abs(row.baseline) for row in rows) or max(abs(row.value) for row in rows)
    )


def amount_text(amount: float, decimals: int) -> str:
    return f"{amount:z,.{decimals}f}"
