"""Expected exposure given default, in the market and in a worst case."""

import numpy as np
from matplotlib.figure import Figure

from dro_xva.explain.payments import GivenDefault
from dro_xva.figures.canvas import _BLUE, _RED, _YEARS, _figure, _finish, _with_legend
from formulations.arrays import Floats


def plot_given_default(
    market: GivenDefault, worst: GivenDefault, times: Floats, unit: float
) -> Figure:
    """A date on which nobody defaults has no point."""
    figure, (axes,) = _figure("")
    for each, style, colour, label in (
        (market, "-", _BLUE, "market"),
        (worst, "--", _RED, "worst case"),
    ):
        axes.plot(times, each.by_date * unit, f".{style}", color=colour, label=label, markersize=4)
        if np.isfinite(each.mean):
            axes.axhline(each.mean * unit, color=colour, linestyle=":", label=f"{label}, any date")
    _finish(axes, _YEARS, "expected exposure given default")
    return _with_legend(figure)
