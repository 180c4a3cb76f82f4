"""The look that every figure shares. `dro_xva.plots` is public, so these names are not."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from formulations.errors import InputError

# Told apart by readers who are colour-blind; line styles do it in print.
_BLUE, _RED, _GREEN, _AMBER, _GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#555555"
_YEARS = "years from today"


def _figure(title: str, panels: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8.0, 3.2), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure, list(figure.subplots(1, panels, squeeze=False, **options)[0])


def _panel(title: str, ax: Axes | None) -> tuple[Figure, Axes]:
    """A figure of one panel, or the caller's own axes and the figure that holds them."""
    if ax is None:
        figure, (axes,) = _figure(title)
        return figure, axes
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    if title:
        ax.set_title(title, parse_math=False, fontsize="medium")
    return ax.figure.figure, ax  # a subfigure's `figure` is the whole one


def _panels(title: str, count: int, ax: Axes | None, cure: str) -> tuple[Figure, list[Axes]]:
    """For a plot that has one panel only at times. `cure` says how to get there."""
    if ax is None:
        return _figure(title, count)
    if count > 1:
        raise InputError(f"this plot has {count} panels, and ax is only one: {cure}")
    figure, axes = _panel(title, ax)
    return figure, [axes]


def _finish(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter(FuncFormatter(_short))
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)


def _with_legend(figure: Figure, ax: Axes | None = None) -> Figure:
    """One legend for all panels, below them. On a caller's `ax` it stays inside."""
    if ax is not None:
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize="small")
        return figure
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _short(amount: float, position: object = None) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(amount) >= size:
            return f"{amount / size:.6g}{suffix}"
    return f"{amount:z.6g}"
