"""The reserve's figures. They take plain numbers, so a stored row draws as a `Reserve` does."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dro_xva.figures.canvas import (
    _AMBER,
    _BLUE,
    _GREY,
    _RED,
    _YEARS,
    _figure,
    _finish,
    _panel,
    _short,
    _with_legend,
)
from dro_xva.reserve.doubts import percent
from formulations.errors import InputError
from formulations.model.measures import NAMED

_STEPS = (
    "baseline",
    "exposures\nalone",
    "curves\nalone",
    "dependence\nalone",
    "their\ninteraction",
    "the three\ntogether",
    "reserve",
)
_DOUBTS = {
    "exposure": "exposure error",
    "curves": "curve error",
    "dependence": "correlation",
}


@runtime_checkable
class Valued(Protocol):
    """A `Reserve`, or a row of one."""

    @property
    def measure(self) -> str: ...
    @property
    def baseline(self) -> float: ...
    @property
    def exposure(self) -> float: ...
    @property
    def curves(self) -> float: ...
    @property
    def dependence(self) -> float: ...
    @property
    def together(self) -> float: ...


def plot_waterfall(
    reserves: Valued | Iterable[Valued],
    *,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """From the baseline to the reserve, one doubt at a time.

    Each doubt's bar is its add-on alone. Their interaction is what the three together add to those.

    Args:
        reserves: One `Reserve`, or several of one measure, which are summed.
        title: Plain text above the plot.
        ax: Axes to draw on. By default a new figure is made.

    Returns:
        The figure.
    """
    each = list(reserves) if isinstance(reserves, Iterable) else [reserves]
    if not each:
        raise InputError("there are no reserves to plot")
    for it in each:
        if not isinstance(it, Valued):
            raise InputError(f"give what model_reserve returns, not a {type(it).__name__}")
    if len(names := sorted({it.measure for it in each})) > 1:
        raise InputError(f"a waterfall shows one measure, not {' and '.join(names)}")
    values = [(it.baseline, it.exposure, it.curves, it.dependence, it.together) for it in each]
    baseline, *alone, together = np.sum(values, axis=0)
    levels = baseline + np.append(0, np.cumsum(np.subtract(alone, baseline)))
    starts, ends = np.array([0, *levels, 0, baseline]), np.array([*levels, *[together] * 3])
    heights = ends - starts
    heights[np.abs(heights) <= 1e-9 * np.abs(ends).max()] = 0  # rounding is no step

    figure, axes = _panel(title, ax)
    colours = [_BLUE, *[_AMBER] * 4, _GREY, _RED]
    axes.bar(_STEPS, heights, 0.62, starts, color=colours)
    for place, (height, top) in enumerate(zip(heights, np.maximum(starts, ends), strict=True)):
        last, step = place == len(_STEPS) - 1, 1 <= place <= 4
        label = _short(float(f"{abs(height) if last else height:.3g}"))
        axes.annotate(
            "+" * bool(step and height > 0) + label,
            (place, top),
            xytext=(0, 3),
            textcoords="offset points",
            ha="center",
            fontweight="bold" if last else "normal",
        )
    places = np.arange(len(_STEPS) - 1)
    axes.hlines(ends[:-1], places - 0.31, places + 1.31, color=_GREY, linewidth=0.7)
    low, high = min(0, ends.min()), max(0, ends.max())
    span = high - low or 1.0
    axes.set_ylim(low - 0.04 * span * (low < 0), (high if high > low else 1.0) + 0.16 * span)
    _finish(axes, "", names[0].upper() if names[0] in NAMED else names[0])
    axes.yaxis.label.set_parse_math(False)
    axes.grid(axis="x", visible=False)
    axes.tick_params(axis="x", length=0)
    return figure


def plot_growth(
    growth: Mapping[str, Mapping[str, Sequence[float]]], chosen: Mapping[str, float] | None
) -> Figure:
    """A panel for each doubt, with a dot at its `chosen` size. With none, sizes are multiples."""
    figure, panels = _figure("", len(growth), sharey=True)
    figure.set_figheight(2.6)
    for axes, (doubt, line) in zip(panels, growth.items(), strict=True):
        sizes, at = line["sizes"], chosen[doubt] if chosen else 1.0
        axes.plot(sizes, line["reserve"], ".-", color=_RED, label="reserve, the other two held")
        axes.plot(sizes, line["alone"], ".--", color=_AMBER, label="this doubt alone")
        axes.plot(at, line["reserve"][sizes.index(at)], "o", color=_GREY, label="as reported")
        _finish(axes, _DOUBTS[doubt] if chosen else f"multiple of the {_DOUBTS[doubt]}", "")
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        if chosen and doubt != "dependence":
            axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
    panels[0].set_ylabel("size of the add-on")
    panels[0].set_ylim(bottom=0)
    return _with_legend(figure)


def plot_given_default(
    times: Sequence[float], market: Sequence[float], ours: Sequence[float | None]
) -> Figure:
    """A date on which nobody can default has None, and is left blank."""
    figure, (axes,) = _figure("")
    figure.set_figheight(2.5)
    axes.plot(times, market, ".-", color=_BLUE, markersize=3, label="market")
    given = np.array(ours, dtype=float)
    axes.plot(times, given, ".--", color=_RED, markersize=3, label="the reserve's model")
    _finish(axes, _YEARS, "expected exposure\ngiven default")
    axes.set(xlim=(0, None), ylim=(0, None))
    return _with_legend(figure)
