"""Figures. Each function returns a matplotlib `Figure`, and needs neither pyplot nor a display.

A plot with one panel takes `ax`, and then draws there and returns the figure that holds it. Titles
are plain text: a `$` in a name starts no formula.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from dro_xva.explain.attribution import Attribution
from dro_xva.explain.exposure import Exposure
from dro_xva.explain.plans import plan_of
from dro_xva.figures.canvas import (
    _AMBER,
    _BLUE,
    _GREEN,
    _GREY,
    _RED,
    _YEARS,
    _figure,
    _finish,
    _panel,
    _panels,
    _short,
    _with_legend,
)
from dro_xva.figures.reserve import plot_waterfall
from dro_xva.inputs.dates import times_for
from dro_xva.stored.rows import Row
from formulations.arrays import Floats
from formulations.errors import InputError
from formulations.model.measures import NAMED
from formulations.model.problem import mass_by
from formulations.model.result import RobustResult

if TYPE_CHECKING:
    from dro_xva.wrong_way import Rung

__all__ = [
    "plot_attribution",
    "plot_default_curves",
    "plot_default_times",
    "plot_exposure",
    "plot_ladder",
    "plot_value_against_radius",
    "plot_waterfall",
    "plot_worst_case_paths",
]

_SHOWN_PATHS, _TIME_BINS = 60, 15


def plot_value_against_radius(
    results: Iterable[RobustResult] | Iterable[Row],
    *,
    calibrated: tuple[float, float] | None = None,
    marked: Sequence[float] = (),
    errors: Mapping[float, float] | None = None,
    unit: float = 1.0,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """The worst case against the radius, above its baseline.

    Args:
        results: Of one measure and one netting set, from `robust_sweep` or from `price`.
        calibrated: The two ends of a range of radii to shade.
        marked: Radii of `results` that get a dot.
        errors: Maps radii to standard errors in currency, which are drawn twice over on either
            side.
        unit: The amount of currency that counts as 1 in what is drawn, so that axes are in
            currency. The rows of `price` are in currency already, and take none.
        title: Plain text above the plot.
        ax: Axes to draw on. By default a new figure is made.

    Returns:
        The figure.

    Examples:
        >>> from dro_xva import CreditScenarios, TransportCost, robust_sweep
        >>> from dro_xva.plots import plot_value_against_radius
        >>> credit = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], counterparty_default=[0, 0])
        >>> sweep = robust_sweep(credit, "cva", [0, 0.1, 0.2], TransportCost(2.0))
        >>> plot_value_against_radius(sweep).axes[0].get_ylabel()
        'CVA'
    """
    points = _one_curve(results, unit)
    radii, values = np.array(sorted((each.radius, each.value * unit) for each in points)).T
    figure, axes = _panel(title, ax)
    axes.plot(radii, values, color=_RED, label="worst case")
    axes.axhline(points[0].baseline * unit, color=_BLUE, linestyle="--", label="baseline")
    if calibrated:
        axes.axvspan(*calibrated, color=_GREY, alpha=0.15, linewidth=0, label="calibrated range")
    if len(dots := np.flatnonzero(np.isin(radii, marked))):
        axes.plot(radii[dots], values[dots], "o", color=_RED, markersize=4, label="priced")
        if 0 < (least := radii[dots[radii[dots] > 0]].min(initial=radii[-1])) < radii[-1] / 30:
            axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
    spans = 2 * np.array([(errors or {}).get(radius, np.nan) for radius in radii])
    if (known := np.isfinite(spans)).any():
        bars: Any = {"fmt": "none", "color": _GREY, "capsize": 4, "label": "±2 std. errors"}
        axes.errorbar(radii[known], values[known], spans[known], **bars)
    axes.set_xlim(left=0)
    name = points[0].measure
    _finish(axes, "radius", name.upper() if name in NAMED else name)
    axes.yaxis.label.set_parse_math(False)
    return _with_legend(figure, ax)


def _one_curve(given: object, unit: float) -> list[RobustResult | Row]:
    """The points, if they differ only in their radius."""
    points = list(given) if isinstance(given, Iterable) else []
    if not isinstance(given, Iterable) or not all(
        isinstance(it, RobustResult | Row) for it in points
    ):
        raise InputError(
            "a curve needs a list of results at several radii, from robust_sweep or price, not "
            f"this {type(given).__name__}"
        )
    if not points:
        raise InputError("there are no results to plot")
    rows = [it for it in points if isinstance(it, Row)]
    if 0 < len(rows) < len(points):
        raise InputError("rows of price are in currency, and results in their unit: plot one kind")
    if rows and unit != 1:
        raise InputError("the rows of price are in currency, and take no unit")
    for what, names in (
        ("measure", {it.measure for it in points}),
        ("netting set", {it.netting_set for it in rows}),
    ):
        if len(names) > 1:
            raise InputError(
                f"a curve shows one {what}, not {' and '.join(sorted(names))}: plot each by itself"
            )
    # A result does not name its netting set, but its baseline gives it away.
    low, high = min(it.baseline for it in points), max(it.baseline for it in points)
    if not math.isclose(low, high, abs_tol=1e-9 * max(abs(it.value) for it in points)):
        raise InputError(
            f"a curve has one baseline, not {low:.10g} and {high:.10g}: these results are of "
            "different netting sets, curves or units"
        )
    return points


def _sides(given: object, unit: float) -> list[Exposure]:
    sides: list[Any] = list(given) if isinstance(given, Iterable) else [given]
    for side in sides:
        if not isinstance(side, Exposure):
            raise InputError(f"give what exposure_profiles returns, not a {type(side).__name__}")
        if side._in_currency and unit != 1:
            raise InputError("the profiles of a Cube are in currency, and take no unit")
    return sides


def plot_exposure(
    profiles: Exposure | Sequence[Exposure],
    worst: Exposure | Sequence[Exposure] = (),
    *,
    unit: float = 1.0,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """Exposure profiles, with a panel for each side that is not all 0.

    Args:
        profiles: The reference's, from `exposure_profiles`: both sides, or one.
        worst: The worst case's, in the same order. Each panel then compares the expected exposure
            (EE) and the potential future exposure (PFE) of the two.
        unit: The amount of currency that counts as 1 in what is drawn, so that axes are in
            currency. The profiles of a `Cube` are in currency already, and take none.
        title: Plain text above the plot.
        ax: Axes to draw on, if there is one panel.

    Returns:
        The figure.
    """
    profiles, worst = _sides(profiles, unit), _sides(worst, unit)
    if not profiles:
        raise InputError("there are no profiles to plot")
    if worst and len(worst) != len(profiles):
        raise InputError(f"profiles has {len(profiles)} sides and worst has {len(worst)}")
    pairs = list(zip(profiles, worst or profiles, strict=True))
    pairs = [pair for pair in pairs if pair[0].ee.any() or pair[1].ee.any()] or pairs[:1]
    figure, panels = _panels(title, len(pairs), ax, "give one side, as in profiles[:1]")
    for axes, (own, moved) in zip(panels, pairs, strict=True):
        pfe = f"PFE {own.quantile:.0%}"
        lines: list[tuple[str, Floats, str, str]] = [
            (f"market {pfe}" if worst else pfe, own.pfe, _BLUE, ":"),
            ("market EE" if worst else "EE", own.ee, _BLUE, "-"),
        ]
        if worst:
            lines += [(f"worst {pfe}", moved.pfe, _RED, "-."), ("worst EE", moved.ee, _RED, "--")]
        else:
            level = np.ones(len(own.times))
            lines += [
                ("effective EE", own.effective_ee, _GREEN, "--"),
                ("EPE", own.epe * level, _GREY, "-."),
                ("effective EPE", own.effective_epe * level, _AMBER, "-."),
            ]
        for label, profile, colour, style in lines:
            axes.plot(own.times, profile * unit, style, color=colour, label=label, linewidth=1.3)
        side = "negative" if min(own.ee.min(), moved.ee.min()) < 0 else "positive"
        _finish(axes, _YEARS, f"{side} {'funding amount' if own.accrued else 'exposure'}")
    return _with_legend(figure, ax)


def plot_attribution(
    parts: Attribution,
    times: ArrayLike,
    *,
    unit: float = 1.0,
    title: str = "",
    ax: Axes | None = None,
) -> Figure:
    """The add-on's parts, stacked on the dates on which they are paid.

    Args:
        parts: From `attribute_add_on`.
        times: The scenarios' dates, in years from today.
        unit: The amount of currency that counts as 1 in what is drawn, so that axes are in
            currency.
        title: Plain text above the plot.
        ax: Axes to draw on. By default a new figure is made.

    Returns:
        The figure.
    """
    if not isinstance(parts, Attribution):
        raise InputError(f"give attribute_add_on(result), not a {type(parts).__name__}")
    years = times_for(times, len(parts.larger_exposures))
    figure, axes = _panel(title, ax)
    gains, losses = np.zeros((2, len(years)))
    widths = -0.9 * np.diff(years, prepend=0)
    for (name, part), colour in zip(
        vars(parts).items(), (_RED, _BLUE, _GREEN, _AMBER), strict=True
    ):
        heights = part * unit
        if heights.any():
            bottom, label = np.where(heights > 0, gains, losses), name.replace("_", " ")
            axes.bar(years, heights, widths, bottom, align="edge", color=colour, label=label)
        gains, losses = gains + np.maximum(heights, 0), losses + np.minimum(heights, 0)
    axes.use_sticky_edges = False
    _finish(axes, _YEARS, "add-on paid on the date")
    return _with_legend(figure, ax)


def plot_default_curves(
    result: RobustResult, times: ArrayLike, *, title: str = "", ax: Axes | None = None
) -> Figure:
    """The probability of the measure's default by each date, in the market and the worst case.

    Args:
        result: From `robust_xva`.
        times: The scenarios' dates, in years from today.
        title: Plain text above the plot.
        ax: Axes to draw on. By default a new figure is made.

    Returns:
        The figure.
    """
    curves = (plan_of(result).default_curve, result.problem.default_curve)
    years = np.append(0, times_for(times, result.problem.n_dates))
    figure, axes = _panel(title, ax)
    axes.plot(years, np.append(0, curves[1].cumsum()), color=_BLUE, label="market")
    axes.plot(years, np.append(0, curves[0].cumsum()), "--", color=_RED, label="worst case")
    _finish(axes, _YEARS, "probability of default by the date")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return _with_legend(figure, ax)


def plot_default_times(
    result: RobustResult, times: ArrayLike, *, title: str = "", ax: Axes | None = None
) -> Figure:
    """The law of each party's default time or, for funding, of the first, which ends survival.

    Args:
        result: From `robust_xva`.
        times: The scenarios' dates, in years from today.
        title: Plain text above the plot.
        ax: Axes to draw on. A measure in which both parties count has three panels, and takes none.

    Returns:
        The figure.
    """
    plan, problem = plan_of(result), result.problem
    years = times_for(times, problem.n_dates)
    names, dates = problem.measure.state_names, problem.n_dates
    bins = min(_TIME_BINS, dates)
    width = years[-1] / bins
    # A date's mass is spread over its period, so that bins with more dates get no more.
    edges, periods = np.linspace(0, years[-1], bins + 1), np.append(0, years)
    count = len(names) + (len(names) == 2)
    figure, panels = _panels(title, count, ax, "leave ax out, or use plot_default_curves")

    def binned(states: Any) -> Any:
        at = np.append(0, years)[states] / width
        places = np.clip(np.ceil(at - 1e-9) - 1, 0, bins - 1).astype(np.int64)
        return np.where(problem.measure.has_defaulted(states, dates), places, bins + 1)

    ticks = [tick for tick in MaxNLocator(4).tick_values(0, years[-1]) if tick < 0.9 * years[-1]]
    marks = ([*(tick / width for tick in ticks), bins + 1.5], [*(f"{t:g}" for t in ticks), "none"])
    for party, (axes, name) in enumerate(zip(panels, names, strict=False)):
        for offset, states, weights, colour, label in (
            (0.28, problem.states, problem.scenarios.state_weights, _BLUE, "market"),
            (0.72, plan.states, plan.weights, _RED, "worst case"),
        ):
            masses = np.roll(
                mass_by(states[:, party], weights, dates + 1), problem.measure.is_funding
            )
            by_then = np.interp(edges, periods, np.append(0, masses[1:].cumsum()))
            law = np.append(np.diff(by_then), [0, masses[0]])
            axes.bar(np.arange(bins + 2) + offset, law, 0.42, color=colour, label=label)
        _finish(
            axes,
            f"{name.replace('survival', 'first_default').replace('_', ' ')}, years",
            "" if party else "probability",
        )
        axes.set_xticks(*marks)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(names) == 2:
        joint = mass_by(binned(plan.states) @ [bins + 2, 1], plan.weights, (bins + 2) ** 2)
        across, up = np.divmod(np.flatnonzero(joint), bins + 2)
        panels[2].scatter(across + 0.5, up + 0.5, 500 * joint[joint > 0], color=_RED, alpha=0.6)
        panels[2].set(xlim=(-1, bins + 3), ylim=(-1, bins + 3))
        panels[2].set(xlabel="worst case: counterparty", ylabel="firm")
        panels[2].set_xticks(*marks)
        panels[2].set_yticks(*marks)
    return _with_legend(figure, ax)


def plot_worst_case_paths(
    result: RobustResult, times: ArrayLike, *, unit: float = 1.0, title: str = ""
) -> Figure:
    """Some atoms of the worst case, drawn by weight, beside the paths that they came from.

    Args:
        result: From `robust_xva`.
        times: The scenarios' dates, in years from today.
        unit: The amount of currency that counts as 1 in what is drawn, so that axes are in
            currency.
        title: Plain text above the plot.

    Returns:
        The figure.
    """
    plan, problem = plan_of(result), result.problem
    years = times_for(times, problem.n_dates)
    levels = (np.arange(_SHOWN_PATHS) + 0.5) / _SHOWN_PATHS
    rows = np.unique(np.searchsorted(plan.weights.cumsum(), levels))
    figure, panels = _figure(title, 2, sharey=True)
    origins = problem.atom_amounts(plan.source[rows])
    sides = ((origins, _BLUE, "market"), (plan.amounts(rows), _RED, "worst case"))
    for axes, (amounts, colour, label) in zip(panels, sides, strict=True):
        lines = axes.plot(years, unit * amounts.T, color=colour, alpha=0.35, linewidth=0.7)
        lines[0].set_label(label)
        _finish(axes, _YEARS, "amount" if label == "market" else "")
    return _with_legend(figure)


def plot_ladder(ladders: Mapping[str, Sequence["Rung"]], *, ax: Axes | None = None) -> Figure:
    """CVA under each wrong-way model and ball, as bars, with a panel for each ladder.

    Args:
        ladders: Maps a title to the rungs of a ladder from `dro_xva.wrong_way`.
        ax: Axes to draw on, if there is one ladder.

    Returns:
        The figure.
    """
    if ax is None:
        figure = Figure(
            figsize=(8.0, sum(1.1 + 0.24 * len(rungs) for rungs in ladders.values())),
            layout="constrained",
        )
        panels = list(figure.subplots(len(ladders), squeeze=False)[:, 0])
    else:
        figure, panels = _panels("", len(ladders), ax, "give one ladder")
    colours = {"baseline": _GREY, "model": _BLUE, "ball": _RED}
    for axes, (name, rungs) in zip(panels, ladders.items(), strict=True):
        values = [rung.value for rung in rungs]
        bars = axes.barh(range(len(rungs)), values, color=[colours[rung.kind] for rung in rungs])
        axes.bar_label(bars, [_short(float(f"{value:.3g}")) for value in values], padding=3)
        _finish(axes, "CVA", "")
        axes.set_yticks(range(len(rungs)), [rung.name for rung in rungs])
        axes.xaxis.set_major_formatter(FuncFormatter(_short))
        axes.set_title(name, parse_math=False, fontsize="medium")
        axes.margins(x=0.12)
        axes.yaxis.set_inverted(True)
    return figure


def plot_check_errors(shares: Mapping[str, Sequence[float]]) -> Figure:
    """For each kind of check, every error as a share of its tolerance."""
    figure, (axes,) = _figure("")
    figure.set_figheight(1.2 + 0.22 * len(shares))
    for place, own in enumerate(shares.values()):
        axes.semilogx(np.clip(own, 1e-10, 1e3), [place] * len(own), "|", color=_BLUE, alpha=0.4)
    axes.axvline(1, color=_RED, linestyle="--")
    _finish(axes, "error / tolerance", "")
    axes.set_yticks(range(len(shares)), list(shares))
    return _with_legend(figure)
