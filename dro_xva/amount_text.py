"""How tables and reports spell amounts of currency."""

import math
from collections.abc import Sequence

from dro_xva.pricing import Row


def decimals_for(rows: Sequence[Row]) -> int:
    """Cents, or more for a cube kept in millions: five digits of the largest baseline."""
    largest = max(abs(row.baseline) for row in rows) or max(abs(row.value) for row in rows)
    return min(max(2, 4 - math.floor(math.log10(largest))), 12) if largest else 2


def amount_text(amount: float, decimals: int) -> str:
    return f"{amount:z,.{decimals}f}"
