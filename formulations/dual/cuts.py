"""Where to look next for the minimising multiplier."""

import math
from collections.abc import Sequence

from formulations.arrays import Floats
from formulations.dual.bracket import Probe
from formulations.dual.responses import Responses

RESOLUTION = 5e-14  # how close two probes lie to a closed-form minimiser, one on each side
_WIDE = math.log(4)
_MANY_PATHS = 200


def inner_cuts(
    responses: Responses, low: Probe, high: Probe, radius: float, last_width: float
) -> list[float]:
    """Multipliers strictly between two probes. `last_width` is that of the parent bracket."""
    start, end = low.multiplier, high.multiplier
    width = math.log(end / start)
    middle = start * math.exp(width / 2)
    slow = width > last_width / 2
    floor = 1 / responses.shift.slope
    if start < floor <= end:
        cuts = [floor * (1 - RESOLUTION), floor]
    elif width > _WIDE or math.isinf(low.cost):
        cuts = [middle]
    elif low.pieces.shape[1] > _MANY_PATHS and not slow:
        cuts = _around_interpolation(low, high, radius, width)
    else:
        guess = _minimiser_of_two_pieces(responses, low, high, radius)
        nearest = min(start, end, key=lambda edge: abs(edge - guess))
        if abs(guess / nearest - 1) > 2 * RESOLUTION:
            cuts = [guess * (1 - RESOLUTION), guess * (1 + RESOLUTION)]
        else:  # rounding hid the kink just inside an end
            steps = (2 * RESOLUTION, 50 * RESOLUTION, math.sqrt(RESOLUTION * width))
            cuts = [nearest * (1 + (step if nearest == start else -step)) for step in steps]
        if slow:
            cuts.append(middle)
    return sorted({cut for cut in cuts if start < cut < end}) or [middle]


def cuts_between(low: Probe, high: Probe, radii: Sequence[float], last_width: float) -> list[float]:
    """Multipliers that deal rising radii into up to five groups, or none if that does not pay."""
    start, end = low.multiplier, high.multiplier
    width = math.log(end / start)
    smooth = low.pieces.shape[1] > _MANY_PATHS and math.isfinite(low.cost) and width < 3 * _WIDE
    if len(radii) < 3 or not smooth or width > last_width / 2:
        return []
    gaps = {max(len(radii) * fifth // 5, 1) for fifth in range(1, 5)}
    shares = (_share(low, high, (radii[gap - 1] + radii[gap]) / 2) for gap in gaps)
    return sorted(
        {cut for share in shares if start < (cut := start * math.exp(width * share)) < end}
    )


def _share(low: Probe, high: Probe, radius: float) -> float:
    """How far into the bracket the cost is `radius`. Many kinks make it nearly a power."""
    if high.cost > 0:
        return math.log(low.cost / radius) / max(math.log(low.cost / high.cost), 1e-300)
    return 1 - radius / low.cost


def _around_interpolation(low: Probe, high: Probe, radius: float, width: float) -> list[float]:
    share = _share(low, high, radius)
    margin = min(0.25, width / 4 + 1.5 / math.sqrt(low.pieces.shape[1]))
    return [low.multiplier * math.exp(width * (share + side * margin)) for side in (-1, 1)]


def _minimiser_of_two_pieces(responses: Responses, low: Probe, high: Probe, radius: float) -> float:
    """The exact minimiser if the moves at the two ends are the only ones in the bracket.

    It is where one end's moves spend the radius, or else the kink at which they change over.
    """
    start, end = low.multiplier, high.multiplier

    def spends_radius(total: Floats, otherwise: float) -> float:
        if total[1] == 0:
            return otherwise
        return responses.shift.multiplier_at((radius - total[2]) / total[1], start, end)

    left, right = spends_radius(low.total, end), spends_radius(high.total, start)
    lead = (low.pieces - high.pieces).sum(axis=1)
    if not lead.any():
        return left
    kink = _kink(responses, lead, start, end)
    return left if left < kink else max(right, kink)


def _kink(responses: Responses, lead: Floats, start: float, end: float) -> float:
    """Where a + b·h(α) − c·α falls to 0, by Newton's method kept inside the bracket."""
    a, b, c = map(float, lead)
    multiplier = math.sqrt(start) * math.sqrt(end)
    for _ in range(60):
        point = responses.point(multiplier)
        payoff, cost = (a + b * point.level, c + b * point.charge) if b else (a, c)
        if payoff > multiplier * cost:
            start = multiplier
        else:
            end = multiplier
        step = payoff / cost if cost > 0 else math.nan
        if abs(step - multiplier) <= 1e-15 * multiplier:
            return step
        multiplier = step if start < step < end else (start + end) / 2
        if end - start <= 1e-15 * end:
            break
    return multiplier
