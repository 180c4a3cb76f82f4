"""The look that every figure shares. `dro_xva.plots` is public, so these names are not."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

# Told apart by readers who are colour-blind; line styles do it in print.
_BLUE, _RED, _GREEN, _AMBER, _GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#555555"
_YEARS = "years from today"


def _figure(title: str, panels: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(8.0, 3.2), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False, fontsize="medium")
    return figure, list(figure.subplots(1, panels, squeeze=False, **options)[0])


def _finish(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.yaxis.set_major_formatter(FuncFormatter(_short))
    axes.grid(alpha=0.25)
    axes.set_axisbelow(True)


def _with_legend(figure: Figure) -> Figure:
    """One legend for all panels, below them."""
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
