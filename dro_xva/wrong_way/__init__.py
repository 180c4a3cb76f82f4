"""The established models of wrong-way risk. Each keeps the market's default probabilities."""

from dro_xva.wrong_way.couplings import coupling_value
from dro_xva.wrong_way.ladder import Rung, ladder
from dro_xva.wrong_way.survival import copula_curves, intensity_curves, value_driven_curves

__all__ = [
    "Rung",
    "copula_curves",
    "coupling_value",
    "intensity_curves",
    "ladder",
    "value_driven_curves",
]
