"""The verdicts on a reserve's steps, what they are about, and whether that is the given inputs."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dro_xva.claims.comparison import GivenInputs, cube_differences, first_apart, sentence
from dro_xva.claims.description import counted, describe_payoff, payoff_words
from dro_xva.inputs.curves import DISCOUNTS, RECOVERIES, SURVIVALS, Curves
from dro_xva.inputs.reference import checked_grid
from dro_xva.reserve.statement import ReserveInputs
from dro_xva.stored.document import Node
from dro_xva.stored.reserve_certificates import DOUBTS, reserves_in
from formulations.arrays import row_weights
from formulations.errors import InputError, NoRoomError
from formulations.model.measure_base import COUNTERPARTY, FIRM
from formulations.model.measures import NAMED
from validation.checker import Verdict
from validation.checker.reserve import check_reserve


def reserve_verdicts(
    root: Node, given: GivenInputs | None, on_start: Callable[[str], None]
) -> Iterator[Verdict]:
    for number, (name, inputs, stack, together, ceiling) in enumerate(reserves_in(root), 1):
        on_start(f"{name} {inputs.measure.name}")
        difference = given and _first_difference(inputs, name, given)
        checked = {"inputs_checked": given is not None, "difference": difference}
        subject = {"number": number} | _describe(inputs) | checked
        for verdict in check_reserve(stack, together, ceiling, name):
            faults = (difference, *verdict.faults) if difference else verdict.faults
            yield replace(verdict, faults=faults, problem=subject)


def _describe(inputs: ReserveInputs) -> dict[str, Any]:
    problem, own = inputs.problem, inputs.measure.name not in NAMED
    return {
        "paths": len(inputs.values),
        "dates": inputs.values.shape[1],
        "kept_dates": problem.n_dates,
        "live_dates": int(problem.live.sum()),
        **{name: getattr(inputs, name) for name in DOUBTS},
        "entropy": problem.entropy,
        "default_probability": min(float(problem.default_curve.sum()), 1.0),
        "horizon": float(problem.times[-1]),
        "payoff": describe_payoff(problem.measure),
        "own_payoff": own,
    }


def reserve_in_words(description: Mapping[str, Any]) -> list[tuple[str, str]]:
    paths, dates = counted(description["paths"], "path"), counted(description["dates"], "date")
    exposure, curve = (f"{float(f'{100 * description[name]:.8g}'):,.15g}%" for name in DOUBTS[:2])
    correlation, entropy = description["correlation"], description["entropy"]
    horizon = f"by date {description['kept_dates']:,}, at {description['horizon']:.6g} years"
    return [
        *payoff_words("payoff", description["payoff"]),
        ("shape", f"{paths} x {dates}, of which {description['live_dates']:,} can shift"),
        ("exposures", f"may be {exposure} off"),
        ("curves", f"each default probability may be {curve} off"),
        ("dependence", f"as strong as a correlation of {correlation:.8g} (entropy {entropy:.6g})"),
        ("default probability", f"{100 * description['default_probability']:.6g}% {horizon}"),
    ]


def _first_difference(stated: ReserveInputs, name: str, given: GivenInputs) -> str | None:
    try:
        cube, curves = given.of(name)
    except LookupError as missing:
        return str(missing)
    if cube.default_times or given.settings.defaults != "integrated":
        return "a reserve integrates defaults from the curves (check --defaults and --cube)"
    try:
        market = curves.at(checked_grid(cube.times, cube.today, curves).times)
        values = cube.values_for(stated.measure)
        weights = row_weights(cube.weights, len(values))
    except NoRoomError:  # no fault of the inputs
        raise
    except InputError as error:
        return f"the inputs make no such problem: {error}"
    with np.errstate(all="ignore"):  # an overflow differs from everything
        found = cube_differences(
            stated.values, stated.weights, values, weights, cube, stated.measure
        )
        return next(found, None) or next(_market_differences(stated, market, given), None)


def _market_differences(stated: ReserveInputs, market: Curves, given: GivenInputs) -> Iterator[str]:
    """Only in the curves that the measure uses."""
    if at := first_apart(stated.curves.times, market.times):
        times = stated.curves.times[at], market.times[at]
        yield sentence(f"the time of date {at[0] + 1}", *times, "--today and --dates")
    payoff, own = stated.payoff, stated.measure.name not in NAMED
    if payoff.while_alive and not own and stated.survival_at != given.settings.survival_at:
        ends = (f"to the {each}" for each in (stated.survival_at, given.settings.survival_at))
        yield sentence("the survival for which a period is funded", *ends, "--survival-at")
    parties = zip(SURVIVALS, (COUNTERPARTY, FIRM), strict=True)
    used = [name for name, party in parties if party in payoff.state_names]
    if not own:
        paid = payoff.on_counterparty_default, payoff.on_firm_default
        used += [name for name, part in zip(RECOVERIES, paid, strict=True) if part]
        used += [name for name in DISCOUNTS[1:] if name in stated.measure.needs]
        used += DISCOUNTS[:1] * any(name in DISCOUNTS for name in used)
    if "cost_of_capital" in stated.measure.needs:
        rates = stated.curves.cost_of_capital, market.cost_of_capital
        if rates[1] is None or first_apart(np.array(rates[:1]), np.array(rates[1:])):
            shown = ("missing" if rate is None else rate for rate in rates)
            yield sentence("the cost of capital", *shown, "--cost-of-capital")
    for name in used:
        ours, theirs = getattr(stated.curves, name), getattr(market, name)
        flags = "--curves, and the spreads and recoveries"
        if np.shape(ours) != np.shape(theirs):
            kinds = ("missing", "one curve", "a curve for each path")
            yield sentence(name, kinds[np.ndim(ours)], kinds[np.ndim(theirs)], flags)
        elif ours is not None:
            ours, theirs = np.atleast_1d(ours, theirs)
            # A rare default or a thin spread is a curve's fall from one date to the next.
            falls = [np.diff(each, prepend=1.0) for each in (ours, theirs)]
            if at := first_apart(ours, theirs) or first_apart(falls[0], falls[1], 2e-15):
                date = f" on date {at[0] + 1}" * (name not in RECOVERIES)
                yield sentence(name + date, ours[at], theirs[at], flags)
