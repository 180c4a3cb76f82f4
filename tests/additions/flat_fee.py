"""A default-move cost: 1 for any move."""

from dataclasses import dataclass

import numpy as np

from formulations.model.costs.default_moves import DefaultMove


@dataclass(frozen=True)
class FlatFee(DefaultMove):
    name = "flat"

    def matrix(self, dates, funding):
        return 1 - np.eye(dates + 1)
