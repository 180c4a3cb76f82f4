"""The reference distribution of a measure, from simulated values and curves."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dro_xva.inputs.cube import Cube, default_times_by_party
from dro_xva.inputs.curves import SURVIVALS, Curves
from dro_xva.inputs.dates import Dates, Day, Grid, calendar_date, date_grid
from dro_xva.inputs.spreads import accrued_spread
from formulations.arrays import Floats, Integers, finite_number, real_array
from formulations.errors import InputError
from formulations.model.measure_base import COUNTERPARTY, FIRM, Measure
from formulations.model.measures import measure_named
from formulations.model.scenarios import Scenarios, Terms

States = dict[str, Integers]

# Stands for the infinite hazard of a period in which survival reaches 0. Being finite, it gives
# two such parties even odds of being first.
_CERTAIN_HAZARD = 1e100


def build_scenarios(
    values: ArrayLike | Cube,
    dates: Dates | Curves | None = None,
    curves: Curves | str | Measure | None = None,
    measure: str | Measure | None = None,
    *,
    today: Day | None = None,
    defaults: Literal["integrated", "sampled"] = "integrated",
    seed: int | Sequence[int] = 0,
    survival_at: Literal["end", "start"] = "end",
    unit: float = 1.0,
    weights: ArrayLike | None = None,
    default_times: Mapping[str, ArrayLike] | None = None,
) -> Scenarios:
    """The reference distribution on which to price `measure`, from simulated values and curves.

    Call it as `build_scenarios(cube, curves, measure)`, or with an array as
    `build_scenarios(values, dates, curves, measure)`. A `Cube` brings its dates, its weights and
    its default times, and for `mva` or `kva` its margin or capital.

    Args:
        values: A `Cube`; or discounted values in currency, as paths × dates, positive where the
            counterparty owes the firm. For `mva` the array is the discounted initial margin, and
            for `kva` the discounted capital. A float array is not copied.
        dates: With an array: one for each column, in years or as calendar dates, all after today.
        curves: One netting set's `Curves`, lasting to the last date.
        measure: A name such as `"cva"`, or a `Payoff`. For `xva` or a `Payoff` the amounts are the
            values over `unit`, before any recovery or spread.
        today: The valuation date. By default that of the cube, or else of the curves.
        defaults: With `"integrated"` every path carries every default state at its exact
            probability. With `"sampled"` it carries one.
        seed: For sampled defaults. One seed draws the same defaults for every measure.
        survival_at: Funding counts a date if both parties survive to the `"end"` of its period,
            or to its `"start"`, as in ORE. For a run from `read_run`, pass its `survival_at`.
        unit: The amount of currency that counts as 1. Results come out in multiples of it.
        weights: The probability of each path, summing to 1. By default they are equal.
        default_times: Maps `"counterparty"` or `"firm"` to each path's own default time in years,
            or infinity. They replace that party's curve, and the other's defaults are sampled.

    Returns:
        `FundingScenarios` for `fca`, `fba`, `fva`, `mva` and `kva`, and else `CreditScenarios`.

    Raises:
        InputError: If the shapes or dates disagree, a curve that the measure needs is missing, or
            weights or default times are given beside a cube's own.

    Examples:
        >>> import numpy as np
        >>> from dro_xva import Cube, Curves, build_scenarios
        >>> times = np.array([1.0, 2.0])
        >>> cube = Cube("SWAP", np.array([[1e6, 2e6], [-1e6, 5e5]]), None, None, times)
        >>> curves = Curves.flat(times, counterparty_spread=0.02)
        >>> build_scenarios(cube, curves, "cva", unit=1e6)
        CreditScenarios(2 paths × 2 dates, 3 default states on each)
    """
    _require_choice(defaults, "defaults", ("integrated", "sampled"))
    _require_choice(survival_at, "survival_at", ("end", "start"))
    unit = finite_number(unit, "unit", positive=True)
    given = default_times_by_party(default_times)
    if isinstance(values, Cube) and values.default_times:
        if given:
            raise InputError(f"{values!r} has its own default times: leave default_times out")
        given = dict(values.default_times)
    values, dates, curves, measure, today, weights = unpacked(
        values, dates, curves, measure, today, weights
    )
    chosen = measure_named(measure)
    if missing := [
        name for name in curves.missing_for(measure) if name.removesuffix("_survival") not in given
    ]:
        raise InputError(f"{chosen.name} needs {' and '.join(missing)}, which the curves lack")
    values = real_array(values, "values")
    times = checked_grid(dates, today, curves).times
    if values.ndim != 2 or values.shape[1] != len(times):
        raise InputError(
            f"values must be a matrix of paths × {len(times)} dates, not of shape {values.shape}"
        )
    if chosen.cube != "values" and values.size and values.min() < 0:
        raise InputError(
            f"{chosen.name} is priced on the {chosen.cube.replace('_', ' ')}, which is never "
            f"negative, but these values are; give cube.values_for({chosen.name!r})"
        )
    paths = len(values)
    curves = curves.at(np.insert(times, 0, 0.0))
    counterparty, firm = (_survival(curves, name, paths) for name in SURVIVALS)
    # The unilateral measures are the bilateral one with a party that never defaults.
    own = {party: _own_default(at, times, paths) for party, at in given.items()}
    never, dropped = np.ones((1, len(times) + 1)), False
    if chosen.state_names == (COUNTERPARTY,):
        dropped, firm = bool(own.pop("firm", None) or firm.min() < 1), never
    if chosen.state_names == (FIRM,):
        dropped, counterparty = bool(own.pop("counterparty", None) or counterparty.min() < 1), never

    law = None
    if defaults == "sampled" or own:
        states = _sample_first_default(counterparty, firm, paths, seed, own)
        if chosen.is_funding:
            states = _dates_survived(states, len(times), survival_at)
    elif chosen.is_funding:
        states, law = _survival_law(counterparty * firm, survival_at)
    else:
        states, law = _first_default_law(counterparty, firm)

    terms = Terms(
        1 - curves.counterparty_recovery,
        1 - curves.firm_recovery,
        accrued_spread(curves, "borrowing_discount"),
        accrued_spread(curves, "lending_discount"),
        survival_at,
        chosen.state_names,
        times,
        dropped,
        (curves.cost_of_capital or 0.0) * np.diff(curves.times),
    )
    positive, negative = chosen.factors(terms)
    # Funding scenarios serve all three measures, unless one side has no spread.
    shared = chosen.is_funding and chosen.cube == "values" and not curves.missing_for("fva")
    return chosen.scenarios.from_paths(
        values,
        states,
        positive_factor=positive / unit,
        negative_factor=negative / unit,
        law=law,
        weights=weights,
        only_for=None if shared else chosen.name,
        terms=terms,
    )


class Arguments(NamedTuple):
    values: ArrayLike
    dates: Dates
    curves: Curves
    measure: str | Measure
    today: Day | None
    weights: ArrayLike | None


def unpacked(
    values: ArrayLike | Cube,
    dates: Dates | Curves | None,
    curves: Curves | str | Measure | None,
    measure: str | Measure | None,
    today: Day | None,
    weights: ArrayLike | None,
    default_measure: str | None = None,
) -> Arguments:
    """From `(values, dates, curves, measure)`, or from `(cube, curves, measure)`."""
    if isinstance(values, Cube) and dates is not None:
        if isinstance(curves, Curves) or (curves is not None and measure is not None):
            raise InputError("a Cube has its own dates: give (cube, curves, measure), each once")
        dates, curves, measure = None, dates, measure if curves is None else curves
    if not isinstance(values, Cube) and (dates is None or isinstance(dates, Curves)):
        raise InputError(
            "give (values, dates, curves, measure), or one netting set's Cube in the place of "
            f"the first two; this {type(values).__name__} has no dates"
        )
    if not isinstance(curves, Curves):
        raise InputError(f"curves must be one netting set's Curves, not a {type(curves).__name__}")
    if (measure := default_measure if measure is None else measure) is None:
        raise InputError('give the measure, such as "cva"')
    if not isinstance(values, Cube):
        assert dates is not None and not isinstance(dates, Curves)
        return Arguments(values, dates, curves, measure, today, weights)
    cube = values
    if weights is not None and cube.weights is not None:
        raise InputError(f"{cube!r} has its own weights: leave weights out")
    if today is not None and cube.today not in (None, calendar_date(today)):
        raise InputError(f"{cube!r} is as of {cube.today}, not {today}: leave today out")
    weights = cube.weights if weights is None else weights
    today = cube.today or today
    return Arguments(cube.values_for(measure), cube.times, curves, measure, today, weights)


def _require_choice(given: str, name: str, choices: tuple[str, str]) -> None:
    if given not in choices:
        raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {given!r}")


def checked_grid(dates: Dates, today: Day | None, curves: Curves) -> Grid:
    """The dates of a cube, which must be as of the same day as its curves."""
    grid = date_grid(dates, curves.today if today is None else today)
    if grid.dates is not None and today is None and curves.today is None:
        raise InputError("calendar dates need today, and the curves do not give it; pass today")
    if curves.today not in (None, grid.today):
        raise InputError(f"the curves are as of {curves.today}, but the values as of {grid.today}")
    if grid.times[0] == 0:
        raise InputError("the first date is today; leave today out of the dates and the values")
    return grid


def _survival(curves: Curves, name: str, paths: int) -> Floats:
    """Survival from today on, as one row for all paths or one for each."""
    curve: Floats | None = getattr(curves, name)
    if curve is None:
        return np.ones((1, len(curves.times)))
    if curve.ndim == 2 and len(curve) != paths:
        raise InputError(f"{name} has {len(curve)} rows, but the values have {paths} paths")
    return np.atleast_2d(curve)


def _hazard(start: Floats, end: Floats) -> Floats:
    """The hazard accrued over periods, from survival at their start and at their end."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(end > 0, np.log(start) - np.log(end), _CERTAIN_HAZARD)


def _first_default_law(counterparty: Floats, firm: Floats) -> tuple[States, Floats]:
    """Who defaults first and when: nobody, the counterparty at 1..n, then the firm at 1..n."""
    joint = counterparty * firm
    hazards = [_hazard(party[:, :-1], party[:, 1:]) for party in (counterparty, firm)]
    total = hazards[0] + hazards[1]
    total[total == 0] = 1
    per_hazard = (joint[:, :-1] - joint[:, 1:]) / total
    law = np.hstack([joint[:, -1:], per_hazard * hazards[0], per_hazard * hazards[1]])
    periods = np.arange(1, joint.shape[1])
    never = np.zeros_like(periods)
    states = {
        "counterparty_default": np.concatenate([[0], periods, never]),
        "firm_default": np.concatenate([[0], never, periods]),
    }
    return _possible(states, law)


def _survival_law(joint: Floats, survival_at: str) -> tuple[States, Floats]:
    """The law of ℓ, from the probability that each date counts."""
    counts = joint[:, 1:] if survival_at == "end" else joint[:, :-1]
    at_least = np.pad(counts, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
    return _possible({"survival": np.arange(joint.shape[1])}, at_least[:, :-1] - at_least[:, 1:])


def _possible(states: States, law: Floats) -> tuple[States, Floats]:
    kept = law.any(axis=0)
    return {name: state[kept] for name, state in states.items()}, law.compress(kept, axis=1)


def _sample_first_default(
    counterparty: Floats,
    firm: Floats,
    paths: int,
    seed: int | Sequence[int],
    own: Mapping[str, tuple[Integers, Floats]],
) -> States:
    words = np.ravel(np.array(seed, dtype=object))
    if words.size == 0 or not all(isinstance(n, int | np.integer) and n >= 0 for n in words):
        raise InputError(f"seed must be one or more whole numbers, none negative, not {seed!r}")
    # Both parties are always drawn, so that a party's default does not depend on the measure.
    levels = 1 - np.random.default_rng(seed).random((paths, 2))
    counterparty_period, counterparty_within = own.get("counterparty") or _default_time(
        counterparty, levels[:, 0]
    )
    firm_period, firm_within = own.get("firm") or _default_time(firm, levels[:, 1])
    counterparty_first = np.where(
        counterparty_period == firm_period,
        counterparty_within <= firm_within,
        counterparty_period < firm_period,
    )
    period = np.minimum(counterparty_period, firm_period)
    period[period == counterparty.shape[1]] = 0
    # Only times that are given can be equal, and then neither party is first.
    together = (
        (counterparty_period == firm_period)
        & (counterparty_within == firm_within)
        & (len(own) == 2)
    )
    return {
        "counterparty_default": np.where(counterparty_first, period, 0),
        "firm_default": np.where(counterparty_first & ~together, 0, period),
    }


def _own_default(given: ArrayLike, times: Floats, paths: int) -> tuple[Integers, Floats]:
    """`_default_time` for times that are given."""
    at = real_array(given, "default_times").astype(np.float64)
    if at.shape != (paths,) or not (at > 0).all():
        raise InputError(
            f"default_times needs {paths} positive years, with infinity for no default"
        )
    period = np.searchsorted(times, at - 1e-9) + 1
    return period, np.interp(at, np.append(0, times), np.arange(len(times) + 1)) - (period - 1)


def _default_time(survival: Floats, levels: Floats) -> tuple[Integers, Floats]:
    """When survival falls below each level: the period (n + 1 for never), and how far into it."""
    if len(survival) == 1:
        period = np.searchsorted(-survival[0], -levels, side="right")
    else:
        period = (survival >= levels[:, None]).sum(axis=1)
    rows = np.arange(len(survival))
    start = survival[rows, period - 1]
    end = survival[rows, np.minimum(period, survival.shape[1] - 1)]
    hazard = _hazard(start, end)
    within = np.divide(_hazard(start, levels), hazard, out=np.zeros_like(levels), where=hazard > 0)
    return period, within


def _dates_survived(first_default: States, dates: int, survival_at: str) -> States:
    period = np.maximum(first_default["counterparty_default"], first_default["firm_default"])
    counted = period - 1 if survival_at == "end" else period
    return {"survival": np.where(period == 0, dates, counted)}
