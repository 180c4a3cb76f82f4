"""The ceiling's upper bound on CVA, at any α > 0, η > 0, λ and μ:

    α·e² + η·r + Σ p_k·λ_k + Σ w_i·[μ_i + η·p_0·exp(−μ_i/η − 1) + Σ_k max of h_ik(q)],
    h_ik(q) = (q·x_ik + q²/(4α·a_k))⁺ − q·(λ_k + μ_i) − η·q·log(q/p_k),  for 0 ≤ q ≤ 1.

Here p is the raised default law, x the loss on default, and a the cost of shifting it.
"""

import math

import numpy as np

from formulations.model.reserve import Ceiling
from validation.checker.arithmetic import Interval, largest
from validation.checker.reserve.steps import Doubted, number


def ceiling_bound(statement: Doubted, ceiling: Ceiling) -> tuple[Interval, list[str]]:
    problem, price, penalty = statement.reserve, ceiling.multiplier, ceiling.penalty
    payment = problem.measure.on_counterparty_default
    assert payment is not None and problem.measure.name == "cva"
    if not (0 < price < math.inf and 0 < penalty < math.inf):
        return number(math.inf), ["a multiplier is not a positive number"]
    defaults = statement.market_law[1:] * (1 + number(problem.curve_error))
    if not (never := 1 - defaults.sum()).low > 0:
        return number(math.inf), ["the raised default probabilities sum to 1 or more"]
    loss = number(payment.slopes[:, -1])
    gives = (loss * loss / (4 * number(price) * statement.shift_weights)).where(problem.live, 0)
    total = statement.radius * price + number(penalty) * problem.entropy
    total += (defaults * ceiling.date_prices).sum()
    for rows in statement.blocks(len(statement.used)):
        paths = statement.used[rows]
        prices = number(ceiling.path_prices[paths])
        unpaid = -prices[:, None] - ceiling.date_prices
        paid = unpaid + loss * problem.scenarios.values[paths]
        branches = ((unpaid, number(0)), (paid, gives))
        best = largest(*(_most(a.most, b.most, defaults.most, penalty) for a, b in branches))
        own = prices + never * penalty * (-prices / penalty - 1).exp()
        total += (
            statement.path_weights[paths] * (own + best.where(defaults.nonzero, 0).sum(1))
        ).sum()
    return total, []


def _most(slope: Interval, give: Interval, law: Interval, penalty: float) -> Interval:
    """A bound on f(q) = slope·q + give·q² − η·q·log(q/p), which rises with slope, give and p.

    Up to q = η/(2·give) f is concave, and lies below its tangent at any t there. That tangent is
    η·t − give·t² + f′(t)·q. Beyond, f is convex, and so is largest at one end.
    """
    turn = (number(penalty) / (2 * give)).minimum(1).where(give.nonzero, 1)
    level, bend = slope.high / penalty - 1 + np.log(law.high), 2 * give.high / penalty
    log = np.minimum(level, last := np.log(turn.low))
    for _ in range(30 * bool(bend.any())):  # Newton's steps to the peak; any t would do
        near = bend * np.exp(log)
        log = np.minimum(log + (level + near - log) / np.maximum(1 - near, 1e-9), last)
    # Just past the peak the tangent surely falls, so its slope's rounding costs nothing.
    past = 4e-14 * (2 + abs(log) + abs(slope.high / penalty))
    past /= np.maximum(1 - bend * np.exp(log), 1e-3)
    t = number(np.minimum(np.maximum(np.exp(log + past), 1e-300), turn.low))
    rise = slope + 2 * give * t - ((t / law).log() + 1) * penalty
    tangent = t * penalty - give * t * t + rise.maximum(0) * turn
    return tangent.maximum(slope + give + law.log() * penalty)
