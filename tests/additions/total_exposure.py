"""A constraint: the mean of the positive amounts, summed over the dates, stays as it is."""

from formulations.model.payoffs import Payoff
from formulations.model.piecewise import PiecewiseLinear


def payoffs(reference):
    return [Payoff(always=PiecewiseLinear.positive_part())]
