"""The robust value by brute force, in plain Python, sharing no code with the product."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from dro_xva import CreditScenarios, FundingScenarios, TransportCost

CREDIT = ("cva", "dva", "bcva")
FUNDING = ("fca", "fba", "fva")
MEASURES = CREDIT + FUNDING


def used_part(measure, amounts):
    amounts = np.asarray(amounts, dtype=float)
    if measure in ("cva", "fca"):
        return np.maximum(amounts, 0)
    return np.minimum(amounts, 0) if measure in ("dva", "fba") else amounts


def states_of(measure, scenarios):
    if measure in FUNDING:
        return [(int(alive),) for alive in scenarios.survival]
    pairs = zip(scenarios.counterparty_default, scenarios.firm_default, strict=True)
    keep = {"cva": slice(0, 1), "dva": slice(1, 2), "bcva": slice(0, 2)}[measure]
    return [tuple(map(int, pair))[keep] for pair in pairs]


def paid_dates(measure, state):
    """(date index, kind): 'all' of the amount is paid, or only its 'plus' or 'minus' part."""
    if measure in FUNDING:
        return [(k, "minus" if measure == "fba" else "all") for k in range(state[0])]
    if measure != "bcva":
        return [(state[0] - 1, "all" if measure == "cva" else "minus")] if state[0] else []
    counterparty, firm = (date or math.inf for date in state)
    if counterparty == firm:
        return []
    return [(counterparty - 1, "plus")] if counterparty < firm else [(firm - 1, "minus")]


def payoff(measure, amounts, state):
    part = {"all": lambda u: u, "plus": lambda u: max(u, 0), "minus": lambda u: min(u, 0)}
    return sum(part[kind](amounts[k]) for k, kind in paid_dates(measure, state))


def changed_indicators(measure, state, target):
    if measure in FUNDING:
        return abs(state[0] - target[0])
    return sum((a != 0) + (b != 0) for a, b in zip(state, target, strict=True) if a != b)


def psi(measure, amounts, state, scale, multiplier):
    def gain(x, kind):
        if kind == "minus":
            shift = min(max(-x, 0), 1 / (2 * multiplier))
            return min(x + shift, 0) - multiplier * shift**2
        return max(x + 1 / (4 * multiplier), 0 if kind == "plus" else -math.inf)

    return max(
        sum(gain(amounts[k], kind) for k, kind in paid_dates(measure, target))
        - multiplier * scale * changed_indicators(measure, state, target)
        for target in itertools.product(range(len(amounts) + 1), repeat=len(state))
    )


@dataclass
class Case:
    measure: str
    scenarios: object
    scale: float
    radius: float

    @property
    def cost(self):
        return TransportCost(self.scale)

    @property
    def sign(self):
        return -1 if self.measure == "dva" else 1

    def atoms(self, scenarios=None):
        scenarios = scenarios or self.scenarios
        amounts = used_part(self.measure, scenarios.amounts).tolist()
        return list(
            zip(scenarios.weights, amounts, states_of(self.measure, scenarios), strict=True)
        )

    def expectation(self, scenarios=None):
        atoms = self.atoms(scenarios)
        return self.sign * sum(w * payoff(self.measure, x, state) for w, x, state in atoms)

    def dual_at(self, multiplier):
        return multiplier * self.radius + sum(
            w * psi(self.measure, x, state, self.scale, multiplier) for w, x, state in self.atoms()
        )

    def value(self):
        """Golden-section search on the logarithm of the multiplier."""
        golden = (math.sqrt(5) - 1) / 2
        low, high = -32.0, 12.0
        left, right = high - golden * (high - low), low + golden * (high - low)
        at_left, at_right = self.dual_at(math.exp(left)), self.dual_at(math.exp(right))
        for _ in range(66):
            if at_left < at_right:
                high, right, at_right = right, left, at_left
                left = high - golden * (high - low)
                at_left = self.dual_at(math.exp(left))
            else:
                low, left, at_left = left, right, at_right
                right = low + golden * (high - low)
                at_right = self.dual_at(math.exp(right))
        return self.sign * min(at_left, at_right)

    def plan_cost(self, worst_case):
        origins, moved = self.atoms(), self.atoms(worst_case.to_scenarios())
        total = 0.0
        for source, (weight, amounts, target) in zip(worst_case.source, moved, strict=True):
            _, origin, state = origins[source]
            shift = sum((u - x) ** 2 for u, x in zip(amounts, origin, strict=True))
            total += weight * (shift + self.scale * changed_indicators(self.measure, state, target))
        return total


def make_scenarios(measure, amounts, first, second, weights=None):
    if measure in FUNDING:
        return FundingScenarios(amounts, first, weights)
    return CreditScenarios(amounts, first, second, weights)


def random_scenarios(rng, measure, paths, dates, kind="walk"):
    if kind == "ties":
        amounts = rng.integers(-2, 3, (paths, dates)) * (rng.random((paths, dates)) < 0.6)
    else:
        amounts = rng.standard_normal((paths, dates)).cumsum(axis=1)
    first, second = rng.integers(0, dates + 1, (2, paths))
    if measure in CREDIT:
        first, second = first * (rng.random(paths) < 0.6), second * (rng.random(paths) < 0.6)
    return make_scenarios(measure, amounts, first, second)
