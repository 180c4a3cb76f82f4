"""A measure: unilateral CVA, with the cost of funding until the counterparty defaults."""

from formulations.model.measures import Stated
from formulations.model.payoffs import Payoff
from formulations.model.piecewise import PiecewiseLinear


def pays(terms):
    owed = PiecewiseLinear.positive_part()
    lost, funded = owed * terms.counterparty_loss, owed * terms.borrowing
    return Payoff(lost, while_alive=funded, party="counterparty")


UVA = Stated(
    "uva",
    pays,
    meaning="the expected cost of what the counterparty owes",
    needs=("counterparty_survival", "borrowing_discount"),
)
