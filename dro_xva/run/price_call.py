"""The `price` command as one call, on files or on objects in memory."""

import numbers
import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from dro_xva.files.options import ReadOptions
from dro_xva.files.ore.run import is_run
from dro_xva.files.tables.opening import Location
from dro_xva.inputs.curves import RECOVERIES
from dro_xva.run.in_memory import entries_of, netting_sets_in_memory
from dro_xva.run.loading import Inputs, load_netting_sets
from dro_xva.run.parsing import parse_cost, parse_keep, parse_radius, parse_scale
from dro_xva.run.price_table import PriceTable
from dro_xva.run.price_warnings import warnings
from dro_xva.run.pricing import Pricer, price_netting_set
from dro_xva.run.settings import DEFAULT_SWEEP, Defaults, Settings
from dro_xva.run.whole_run import RunSet
from dro_xva.stored.rows import Row
from formulations.accuracy import CONSTRAINED_GAP
from formulations.arrays import finite_number, real_number
from formulations.errors import AccuracyWarning, InputError
from formulations.model.result import RobustResult
from formulations.model.scenarios import SurvivalAt
from formulations.model.warning import warn_of_input
from formulations.shared import ignoring


def price(
    cube: Location,
    curves: Location | None = None,
    measure: str | Iterable[str] = (),
    radius: float | str | Iterable[float | str] = (),
    *,
    unit: float = 1.0,
    scale: float | str = "squared",
    reach: float | Iterable[float] = (),
    keep: str | Iterable[str] = (),
    shift: str = "squared",
    default_move: str = "indicators",
    defaults: Defaults = "integrated",
    survival_at: SurvivalAt | None = None,
    seed: int = 0,
    gap: float = CONSTRAINED_GAP,
    netting_set: str | Iterable[str] = (),
    counterparty_spread: float | None = None,
    firm_spread: float | None = None,
    counterparty_recovery: float | None = None,
    firm_recovery: float | None = None,
    borrowing_spread: float | None = None,
    lending_spread: float | None = None,
    cost_of_capital: float | None = None,
    initial_margin: Location | None = None,
    capital: Location | None = None,
    second_cube: Location | None = None,
    extrapolate: bool = False,
    end_at_maturity: bool = False,
    options: ReadOptions | None = None,
) -> PriceTable:
    """The baseline and the worst case of each netting set, as `dro-xva price` gives them.

    Each keyword is the command's flag of that name, and so are the flags that a message names.
    Where a flag can be repeated, give one value or a list. For a `Payoff`, an `Expectation` or a
    cost of your own, use `robust_xva`.

    Args:
        cube: A file, or the folder of an ORE run; a frame; a `Cube` or a `RunSet`; or a dictionary
            of them by netting set, as `read_cubes` and `read_run` give.
        curves: A file or a frame; one `Curves` for all netting sets; or a dictionary of them. A
            folder and a `RunSet` bring their own, and flat spreads can stand in.
        measure: Names, such as `"cva"`. By default all that the inputs allow, but for `xva`.
        radius: Numbers, in the cost's units; or texts such as `"50%"`, which are shares of the cost
            of matching two samples of the paths. By default 50% to 100% in steps of 10%.
        unit: The amount of currency that counts as 1 in the cost. Rows stay in currency.
        scale: The price of a unit of default move, or the rule `"squared"` or `"paper"`.
        reach: Amounts of currency. Each adds a row at the smallest radius that reaches it.
        keep: What the worst case must share with the reference: `"default_law"`,
            `"exposure_mean"`, `"exposure_variance"` or `"dependence"`.
        shift: The cost of shifting amounts, as the command spells it: `"l1"`, `"power:3"`.
        default_move: The cost of moving a default: `"indicators"`, `"years"` or `"matrix:FILE"`.
        defaults: `"integrated"` or `"sampled"`, as in `build_scenarios`.
        survival_at: As in `build_scenarios`. By default `"start"` for an ORE run, else `"end"`.
        seed: Seeds sampled defaults, the matching's included.
        gap: With `keep`: how far apart the two bounds may be, relative to the value.
        netting_set: The names of those to price. By default all.
        counterparty_spread: A flat credit spread in the place of that curve: 0.01 is 100 bp a year.
        firm_spread: The same for the firm.
        counterparty_recovery: From 0 to 1. By default that of the curves, or else 0.4.
        firm_recovery: The same for the firm.
        borrowing_spread: A flat funding spread for borrowing, as a fraction a year.
        lending_spread: The same for lending.
        cost_of_capital: The yearly rate that `kva` charges: 0.1 is 10%.
        initial_margin: A file of discounted margin by path, if all inputs are files. A `Cube`
            holds its own: see `with_margin`.
        capital: A file of discounted capital by path, likewise.
        second_cube: An independent run on the same dates, in the same form as `cube`, to match
            with it for a percentage radius. By default two halves of the paths are matched.
        extrapolate: Keep the curves' last rates past their end.
        end_at_maturity: End each netting set at its last date that has values.
        options: How to read the files.

    Returns:
        A row for each netting set, measure and radius, with values in currency.

    Raises:
        InputError: If an input cannot be read or priced.

    Warns:
        InputWarning: For each of the command's warnings. The table keeps them too.

    Examples:
        >>> import numpy as np
        >>> from dro_xva import Cube, Curves, price
        >>> times = np.array([1.0, 2.0])
        >>> cube = Cube("SWAP", np.array([[1e6, 2e6], [-1e6, 5e5]]), None, None, times)
        >>> curves = Curves.flat(times, counterparty_spread=0.02)
        >>> (row,) = price(cube, curves, "cva", radius=0.001, unit=1e6)
        >>> round(row.baseline), row.value > row.baseline
        (33617, True)
    """
    for given in _several(measure):
        if isinstance(given, numbers.Real) or (isinstance(given, str) and given.endswith("%")):
            raise InputError(
                f"the measure is missing before the radius {given}: write "
                'price(cube, curves, "cva", radius), or give radius= by name'
            )
    flat = {
        "counterparty_spread": counterparty_spread,
        "firm_spread": firm_spread,
        "counterparty_recovery": counterparty_recovery,
        "firm_recovery": firm_recovery,
        "borrowing_spread": borrowing_spread,
        "lending_spread": lending_spread,
        "cost_of_capital": cost_of_capital,
    }
    rates = {name: rate for name, rate in flat.items() if rate is not None}
    recoveries: dict[str, Any] = {name: rates[name] for name in RECOVERIES if name in rates}
    reading = replace(options or ReadOptions(), **recoveries)
    rates |= {name: rate for name in RECOVERIES if (rate := getattr(reading, name)) is not None}
    radii = tuple(
        parse_radius(it) if isinstance(it, str) else finite_number(it, "radius")
        for it in _several(radius)
    )
    amounts = tuple(real_number(it, "reach") for it in _several(reach))
    if not isinstance(seed, numbers.Integral):
        raise InputError(f"seed must be a whole number, not {seed!r}")
    runs = [it.survival_at for it in entries_of(cube) if isinstance(it, RunSet)]
    settings = Settings(
        measures=tuple(dict.fromkeys(it.lower() for it in _texts(measure, "measure"))),
        radii=radii if radii or amounts else DEFAULT_SWEEP,
        reach=amounts,
        scale=parse_scale(scale) if isinstance(scale, str) else real_number(scale, "scale"),
        unit=real_number(unit, "unit"),
        survival_at=survival_at or (runs[0] if runs else "start" if is_run(cube) else "end"),
        defaults=defaults,
        seed=int(seed),
        cost=parse_cost(_text(shift, "shift"), _text(default_move, "default_move"), reading),
        keep=parse_keep(_texts(keep, "keep")),
        gap=gap,
    )
    inputs = Inputs(
        cube,
        curves,
        second_cube,
        _texts(netting_set, "netting_set"),
        rates,
        reading,
        extrapolate,
        end_at_maturity,
        initial_margin=initial_margin,
        capital=capital,
    )
    if capital is not None and cost_of_capital is None:
        raise InputError("kva needs both capital and cost_of_capital")
    of_files = all(isinstance(it, str | os.PathLike | None) for it in (cube, curves, second_cube))
    load = load_netting_sets if of_files and cube is not None else netting_sets_in_memory
    results = []

    def hold(pricer: Pricer, row: Row, result: RobustResult) -> None:
        results.append(replace(result))  # without its plan, which can be many times the cube

    loaded = load(inputs, settings.measures)
    with ignoring(AccuracyWarning, "the bounds on"):  # the rows tell of it
        priced = tuple(price_netting_set(each, settings, listeners=[hold]) for each in loaded)
    lines = tuple(warnings(priced, settings))
    for line in lines:
        warn_of_input(line)
    rows = tuple(row for each in priced for row in each.rows)
    return PriceTable(rows, tuple(results), settings.unit, lines, priced)


def _several(given: object) -> tuple[object, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return () if given is None else (given,)
    return tuple(given)


def _text(given: object, name: str) -> str:
    if not isinstance(given, str):
        advice = "; robust_xva takes payoffs, expectations and costs" * (name != "netting_set")
        raise InputError(f"price takes {name} by name, not as {given!r}{advice}")
    return given


def _texts(given: object, name: str) -> tuple[str, ...]:
    return tuple(_text(it, name) for it in _several(given))
