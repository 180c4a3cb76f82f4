"""Whether a claim's problem is the one that given cubes and curves make."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dro_xva.files.options import EVERY_SET
from dro_xva.inputs.cube import FLAG_OF, Cube
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.spreads import raw_spread
from dro_xva.run.cube_reference import cube_reference
from dro_xva.run.settings import Settings
from dro_xva.stored.payoffs import terms_of
from formulations.arrays import Floats, Integers, blocks
from formulations.errors import InputError, NoRoomError
from formulations.model.costs import YearsApart
from formulations.model.measure_base import Measure
from formulations.model.measures import NAMED
from formulations.model.payoffs import PARTS, Payoff
from formulations.model.problem import Problem, Reference

# Every comparison is relative to the entry itself, so a rare default counts as much as any.
_ROUNDING = 1e-14
# A default probability or a spread is a difference of two numbers near 1. Another machine's `exp`
# may change their last bits, which is allowed for, but never beyond a share of the entry.
_LAST_BITS, _LARGEST_SHARE = 2e-15, 1e-9
_DATES = ", the cube's dates and --today"
_CHOICES = {"defaults": ("integrated", "sampled"), "survival_at": ("end", "start")}
# What a measure takes from the curves besides its default law, and the flags that set it.
_LOSSES = [
    ("the counterparty's loss given default", "--curves and --counterparty-recovery"),
    ("the firm's loss given default", "--curves and --firm-recovery"),
]
_SPREADS = [
    (f"the accrued {side} spread", f"--curves and --{side}-spread{_DATES}")
    for side in ("borrowing", "lending")
]
_CAPITAL = ("the accrued cost of capital", f"--cost-of-capital{_DATES}")
_SIDES = [(f"the factor of {side} values", "--cube") for side in ("positive", "negative")]
_NET = (
    "the payoff is taken on amounts net of recovery, as scenarios built for cva, dva or bcva hold "
    "them, but the inputs give a payoff the values themselves (build the scenarios for the payoff, "
    "and put the recovery in it)"
)


def netting_set_meant(claimed: str, names: Collection[str]) -> str:
    """A claim written from Python may have no name. It is then about the only netting set."""
    return next(iter(names)) if not claimed and len(names) == 1 else claimed


@dataclass(frozen=True)
class GivenInputs:
    """What the claims should be about. `settings` has the unit 1: inputs are in currency."""

    cubes: Mapping[str, Cube]
    curves: Mapping[str, Curves]
    settings: Settings

    def __post_init__(self) -> None:
        for name, given, kind in (("cubes", self.cubes, Cube), ("curves", self.curves, Curves)):
            if not isinstance(given, Mapping) or not all(
                isinstance(entry, kind) for entry in given.values()
            ):
                raise InputError(
                    f"{name} must map netting sets to their {kind.__name__}, as read_{name} does"
                )
        for name, choices in _CHOICES.items():
            if (chosen := getattr(self.settings, name)) not in choices:
                raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {chosen!r}")

    def of(self, netting_set: str) -> tuple[Cube, Curves]:
        """A `LookupError` says which is missing."""
        name = netting_set_meant(netting_set, self.cubes)
        if name not in self.cubes:
            flags = "--cube and --netting-set"
            raise LookupError(f"the inputs have no netting set {name!r} (check {flags})")
        if (curves := self.curves.get(name, self.curves.get(EVERY_SET))) is None:
            raise LookupError(f"the inputs have no curves for {name!r}")
        return self.cubes[name], curves

    def first_difference(self, problem: Problem, unit: float, netting_set: str) -> str | None:
        """None if the problem, in `unit`, is that of these inputs up to rounding."""
        try:
            cube, curves = self.of(netting_set)
        except LookupError as missing:
            return str(missing)
        # The inputs state a built-in measure, xva too. Of any other they state only the reference.
        measure: Any = NAMED.get(problem.measure.name, problem.measure)
        try:
            given = Reference(cube_reference(cube, curves, measure, self.settings), measure)
        except NoRoomError:  # no fault of the inputs
            raise
        except InputError as error:
            return f"the inputs make no such problem: {error}"
        with np.errstate(all="ignore"):  # an overflow differs from everything
            return next(_differences(problem, unit, given, cube, curves), None)


def _differences(
    problem: Problem, unit: float, given: Reference, cube: Cube, curves: Curves
) -> Iterator[str]:
    """Only the first is meaningful: each step relies on those before it."""
    stated, made = problem.scenarios, given.scenarios
    yield from cube_differences(
        stated.values, stated.path_weights, made.values, made.path_weights, cube, problem.measure
    )
    for difference in _factor_differences(problem, unit, given, cube, curves):
        yield _NET if _is_net_of_recovery(problem, unit, curves) else difference
    if isinstance(problem.measure, Payoff) and isinstance(given.measure, Payoff):
        yield from _stated_differences(problem.measure, given.measure, cube, curves)
    yield from _default_differences(problem, given, cube)
    move = problem.cost.default_move
    if isinstance(move, YearsApart) and (at := first_apart(move.times, cube.times)):
        what = f"the time of {_date(cube, at[0])} in the cost"
        yield sentence(what, move.times[at], cube.times[at], "--today and --dates")


def cube_differences(
    stated: Floats,
    stated_weights: Floats,
    made: Floats,
    made_weights: Floats,
    cube: Cube,
    measure: Measure,
) -> Iterator[str]:
    if stated.shape != made.shape:
        shapes = (f"{len(each):,} paths x {each.shape[1]:,} dates" for each in (stated, made))
        yield sentence("the shape", *shapes, "--cube")
    if at := first_apart(stated, made):
        name, flags = (
            "value",
            "--cube" + " and --initial-margin" * (cube.initial_margin is not None),
        )
        if measure.cube in FLAG_OF:
            name, flags = measure.cube.replace("_", " "), FLAG_OF[measure.cube]
        what = f"the {name} of path {at[0] + 1} on {_date(cube, at[1])}"
        yield sentence(what, stated[at], made[at], flags)
    if at := first_apart(stated_weights, made_weights):
        weights = stated_weights[at], made_weights[at]
        yield sentence(f"the weight of path {at[0] + 1}", *weights, "--cube")


def _factor_differences(
    problem: Problem, unit: float, given: Reference, cube: Cube, curves: Curves
) -> Iterator[str]:
    """A factor times the unit is a loss given default, a spread or 1: this ties the unit down."""
    sides = _SPREADS if problem.measure.is_funding else _LOSSES
    if isinstance(problem.measure, Payoff):
        sides = _SIDES
    elif problem.measure.cube == "capital":
        sides = [_CAPITAL] * 2
    factors = list(given.factors)
    if sides is _SPREADS:
        for side, stated in enumerate(problem.factors):
            if (problem.measure.uses_positive, problem.measure.uses_negative)[side]:
                factors[side] = _as_stated(stated * unit, factors[side], side, cube, curves)
    for (name, flags), stated, made in zip(sides, problem.factors, factors, strict=True):
        # A sign decides a date's bound, and must count even if the product underflows.
        at = first_apart(stated * unit, made, _LAST_BITS) or first_apart(
            np.sign(stated), np.sign(made)
        )
        if at:
            what = f"at the unit {unit:,.12g}, {name} on {_date(cube, at[0])}"
            yield sentence(what, stated[at] * unit, made[at], f"the certificate's unit, {flags}")
    if sides is _SPREADS and (at := first_apart(problem.side, given.side)):
        yield (
            f"the certificate flips the bound on {_date(cube, at[0])}, where the spread is "
            "negative only by the rounding of the curves (price it again)"
        )


def _as_stated(stated: Floats, made: Floats, side: int, cube: Cube, curves: Curves) -> Floats:
    """The inputs' borrowing (0) or lending (1) spread: with its rounding, if the claim kept it."""
    curves = curves.at(np.insert(cube.times, 0, 0.0))
    funding = (curves.borrowing_discount, curves.lending_discount)[side]
    if funding is None or curves.discount is None:
        return made
    raw = raw_spread(funding, curves.discount)
    return made if first_apart(stated, raw, _LAST_BITS) else raw


def _is_net_of_recovery(problem: Problem, unit: float, curves: Curves) -> bool:
    """Whether a user's payoff has the factors of the built-in credit measures."""
    losses = 1 - np.array([[curves.counterparty_recovery], [curves.firm_recovery]])
    net = np.allclose(np.multiply(problem.factors, unit), losses, rtol=_LARGEST_SHARE, atol=0)
    return net and problem.measure.name not in NAMED


def _stated_differences(stated: Payoff, made: Payoff, cube: Cube, curves: Curves) -> Iterator[str]:
    """In what a built-in payoff takes from the curves."""
    if made.name not in NAMED:
        return
    if made.while_alive and stated.survival_at != made.survival_at:
        conventions = (f"to the {each.survival_at}" for each in (stated, made))
        yield sentence("the survival for which a period is funded", *conventions, "--survival-at")
    if made.name != "xva":
        for part in PARTS:
            own, other = (_rates(each, part, len(cube.times)) for each in (stated, made))
            if at := first_apart(own, other, _LAST_BITS):
                what = f"the rate paid {part.replace('_', ' ')} on {_date(cube, at[0])}"
                yield sentence(what, own[at], other[at], "--curves, the spreads and recoveries")
        return
    terms, ones = (terms_of(stated), terms_of(made)), np.ones(len(cube.times))
    keys = ("counterparty_loss", "firm_loss", "borrowing", "lending")
    for key, (name, flags) in zip(keys, _LOSSES + _SPREADS, strict=True):
        own, other = (getattr(each, key) * ones for each in terms)
        if key in keys[2:]:
            other = _as_stated(own, other, keys[2:].index(key), cube, curves)
        if at := first_apart(own, other, _LAST_BITS):
            yield sentence(f"{name} on {_date(cube, at[0])}", own[at], other[at], flags)


def _rates(payoff: Payoff, part: str, dates: int) -> Floats:
    """What a part pays on 1 and on −1, as dates × 2. A built-in one bends only at 0."""
    function = payoff.parts.get(part)
    return function(np.outer([1, -1], np.ones(dates))).T if function else np.zeros((dates, 2))


def _default_differences(problem: Problem, given: Reference, cube: Cube) -> Iterator[str]:
    stated, made = problem.scenarios.law, given.scenarios.law
    funding = " and --survival-at" * problem.measure.is_funding
    curves = f"--curves, the credit spreads and recoveries{funding}{_DATES}"
    if stated is None and made is None:
        if at := first_apart(problem.states, given.states):
            states = (_state(problem, each.states[at[0]]) for each in (problem, given))
            flags = "--cube" if cube.default_times else f"--seed, {curves}"
            yield sentence(f"the default state of path {at[0] + 1}", *states, flags)
    elif stated is None or made is None:
        kinds = ("sampled" if law is None else "integrated" for law in (stated, made))
        yield sentence("the default law", *kinds, "--defaults, and default times in the cube")
    else:
        # A state of probability 0 may be listed or left out.
        every, places = np.unique(
            np.vstack([problem.states, given.states]), axis=0, return_inverse=True
        )
        own, others = np.split(places.ravel(), [len(problem.states)])
        stated, made = np.broadcast_arrays(
            _by_state(stated, own, len(every)), _by_state(made, others, len(every))
        )
        # A law sums to 1, so one change moves every state a little: name the one that moved most.
        order = np.argsort(-np.nan_to_num(np.abs(stated - made) / made).max(axis=0), kind="stable")
        every, stated, made = every[order], stated[:, order], made[:, order]
        if at := first_apart(stated, made, _LAST_BITS):
            path = f" on path {at[0] + 1}" * (len(stated) > 1)
            what = f"the probability of {_state(problem, every[at[1]])}{path}"
            yield sentence(what, stated[at], made[at], curves)


def _by_state(law: Floats, places: Integers, count: int) -> Floats:
    spread = np.zeros((len(law), count))
    np.add.at(spread.T, places, law.T)
    return spread


def first_apart(
    stated: NDArray[Any], made: NDArray[Any], last_bits: float = 0.0
) -> tuple[int, ...] | None:
    """The index of the first entry that differs by more than rounding."""
    for rows in blocks(len(made), made[0].size):
        expected = made[rows].astype(np.float64)
        size = np.abs(expected)
        allowed = np.minimum(_ROUNDING * size + last_bits, _LARGEST_SHARE * size)
        apart = ~(np.abs(stated[rows] - expected) <= allowed)
        if apart.any():
            row, *rest = map(int, np.unravel_index(apart.argmax(), apart.shape))
            return (rows.start + row, *rest)
    return None


def sentence(what: str, *parts: Any) -> str:
    *entries, flags = parts
    stated, made = (it if isinstance(it, str) else f"{float(it):.15g}" for it in entries)
    return f"{what} is {stated} in the certificate, but {made} from the inputs (check {flags})"


def _date(cube: Cube, place: int) -> str:
    day = cube.dates[place] if cube.dates else f"{cube.times[place]:.6g} years"
    return f"date {place + 1} ({day})"


def _state(problem: Problem, state: Integers) -> str:
    if problem.measure.is_funding:
        return f"survival for {state[0]} of the dates"
    named = zip(problem.measure.state_names, state, strict=True)
    defaults = [f"{name.replace('_', ' ')} on date {date}" for name, date in named if date]
    return " and ".join(defaults) or "no default"
