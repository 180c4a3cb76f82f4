"""Singh and Zhang's Proposition 2.1 exactly as it is printed: Ψ for `bcva`, with its fault.

It is here to be certified. The certifier finds the move that it misses.
"""

import math
from collections.abc import Sequence


def proposition_2_1(
    amounts: Sequence[float], state: tuple[int, ...], multiplier: float, scale: float
) -> float:
    """The paper's Ψ for `bcva`, with its fault: it misses a move, which `certify_psi` finds.

    It is the largest of the paper's cases 1 to 4, with τ₁* and K as its proof defines them.

    Args:
        amounts: One atom's amounts x, shape (dates,).
        state: The default dates of the counterparty and the firm, from 1. 0 is no default.
        multiplier: α, which is positive.
        scale: S, the price of a unit of default move.
    """
    counterparty, firm = state
    dates, step = len(amounts), multiplier * scale
    # For comparing default times, no default comes after every date.
    counterparty_time, firm_time = (date or dates + 1 for date in state)

    def counterparty_first(date: int) -> float:  # Ψ¹ᵃ
        return max(1 / (4 * multiplier) + amounts[date - 1], 0.0)

    def firm_first(date: int) -> float:  # Ψ¹ᵇ
        amount = amounts[date - 1]
        if -1 / (2 * multiplier) <= amount <= 0:
            return -multiplier * amount**2
        return min(1 / (4 * multiplier) + amount, 0.0)

    def best_date(before: int, own: int) -> int:  # τ₁*, or 0 if no date is left
        others = (date for date in range(1, before) if date != own)
        return max(others, key=lambda date: amounts[date - 1], default=0)

    cases = [0.0 if counterparty_time == firm_time else -math.inf]
    if counterparty_time < firm_time:
        cases.append(counterparty_first(counterparty))  # 1a
    if firm_time < counterparty_time:
        cases.append(firm_first(firm))  # 1b
    if date := best_date(firm_time, counterparty):
        cases.append(counterparty_first(date) - step * (1 + (counterparty != 0)))  # 2a
    if firm and (counterparty or firm < dates):
        cases.append(firm_first(firm) - step)  # 2b
    if counterparty and (firm or counterparty < dates):
        cases.append(counterparty_first(counterparty) - step)  # 3a
    if date := best_date(counterparty_time, firm):
        cases.append(firm_first(date) - step * (1 + (firm != 0)))  # 3b
    if date := best_date(dates + 1, counterparty):
        cases.append(counterparty_first(date) - step * (2 + (counterparty != 0)))  # 4a
    if date := best_date(dates + 1, firm):
        cases.append(firm_first(date) - step * (2 + (firm != 0)))  # 4b
    return max(cases)
