"""From files and flags to netting sets that are ready to price."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from dro_xva.files.errors import FileError, NeedsTodayError
from dro_xva.files.formats.ore_exposure import compare_with_report
from dro_xva.files.formats.registry import cubes_in, default_name, read_curves
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.tables.opening import Location, label_of
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from formulations.arrays import row_weights
from formulations.errors import InputError

Entry = TypeVar("Entry")

_FLAG_FOR = {
    "counterparty_survival": "--counterparty-spread",
    "firm_survival": "--firm-spread",
    "borrowing_discount": "--borrowing-spread",
    "lending_discount": "--lending-spread",
}


@dataclass(frozen=True)
class Inputs:
    """What to read. No `netting_sets` means all; `flat` are the arguments of `Curves.with_flat`."""

    cube: Location
    curves: Location | None = None
    second_cube: Location | None = None
    netting_sets: tuple[str, ...] = ()
    flat: Mapping[str, float] = field(default_factory=dict)
    options: ReadOptions = field(default_factory=ReadOptions)
    extrapolate: bool = False


class NettingSet(NamedTuple):
    cube: Cube
    curves: Curves
    second_cube: Cube | None = None
    notes: tuple[str, ...] = ()


def load_netting_sets(inputs: Inputs, measures: Sequence[str]) -> list[NettingSet]:
    """Read and check everything, so that bad input is found before any pricing starts."""
    return load_chosen(inputs, measures, lambda names: names)[0]


def load_chosen(
    inputs: Inputs, measures: Sequence[str], choose: Callable[[list[str]], list[str]]
) -> tuple[list[NettingSet], list[str]]:
    """The netting sets that `choose` picks from those of the inputs, and the names of all."""
    with collecting_notes() as shared:
        cubes, curves, second = _read(inputs)
    names = list(dict.fromkeys(inputs.netting_sets or cubes))
    for name in names:
        _entry(cubes, name, inputs.cube)
    loaded = []
    for name in choose(names):
        with collecting_notes() as own:
            cube = cubes[name]
            compare_with_report(label_of(inputs.cube), cube, shared)
            market = Curves(cube.times)
            if inputs.curves:
                market = _entry(
                    curves,
                    name if name in curves or EVERY_SET not in curves else EVERY_SET,
                    inputs.curves,
                )
                market = _on_grid(market, cube, inputs)
            market = _with_own_defaults(market.with_flat(**inputs.flat), cube, inputs)
        _require_curves(market, measures)
        other = None
        if inputs.second_cube:
            other = second.get("") or _entry(second, name, inputs.second_cube)
            other = replace(other, netting_set=name)
            if not np.array_equal(other.times, cube.times):
                raise FileError(
                    label_of(inputs.second_cube),
                    f"its dates are not those of {label_of(inputs.cube)}",
                )
        loaded.append(NettingSet(cube, market, other, (*shared, *own)))
    return loaded, names


def name_for_unnamed(cube: Location, asked: Sequence[str], with_curves: Sequence[str]) -> str:
    """The one netting set that is asked for, or else that has curves, or else the file's name."""
    for names in (asked, with_curves):
        if len(set(names)) == 1 and names[0] != EVERY_SET:
            return names[0]
    return default_name(cube)


def _read(inputs: Inputs) -> tuple[dict[str, Cube], dict[str, Curves], dict[str, Cube]]:
    """Whichever of the cube and the curves knows today tells the other."""
    options, curves = inputs.options, None
    try:
        cubes = cubes_in(inputs.cube, options)
    except NeedsTodayError:
        curves = read_curves(inputs.curves, options) if inputs.curves else {}
        if not (today := next((each.today for each in curves.values()), None)):
            raise
        cubes = cubes_in(inputs.cube, replace(options, today=today))
    today = next(iter(cubes.values())).today
    if options.today and today not in (None, options.today):
        raise FileError(
            label_of(inputs.cube), f"it is as of {today}, but --today is {options.today}"
        )
    options = replace(options, today=today or options.today)
    if curves is None:
        curves = read_curves(inputs.curves, options) if inputs.curves else {}
    if "" in cubes:
        name = name_for_unnamed(inputs.cube, inputs.netting_sets, list(curves))
        cubes = {name: replace(cubes[""], netting_set=name)}
    return cubes, curves, cubes_in(inputs.second_cube, options) if inputs.second_cube else {}


def _entry(entries: Mapping[str, Entry], name: str, location: Location) -> Entry:
    if name not in entries:
        known = ", ".join(map(repr, list(entries)[:10])) + (", ..." if len(entries) > 10 else "")
        raise FileError(label_of(location), f"there is no netting set {name!r}; it has {known}")
    return entries[name]


def _on_grid(curves: Curves, cube: Cube, inputs: Inputs) -> Curves:
    path = label_of(inputs.curves)
    if cube.today and curves.today not in (None, cube.today):
        raise FileError(path, f"the curves are as of {curves.today}, the cube as of {cube.today}")
    grid = cube.dates if cube.dates and curves.today else cube.times
    late = cube.times > curves.times[-1] + 1e-9
    matured = late.any() and not cube.values[:, late].any()
    if matured and not inputs.extrapolate:
        note(
            path,
            f"the curves keep their last rates past their end, where {cube.netting_set} is all 0",
        )
    try:
        return curves.at(grid, extrapolate=inputs.extrapolate or bool(matured))
    except InputError as error:
        advice = "; --extrapolate keeps their last rates" * bool(late.any())
        raise FileError(path, f"netting set {cube.netting_set!r}: {error}{advice}") from error


def _with_own_defaults(curves: Curves, cube: Cube, inputs: Inputs) -> Curves:
    """A party's own default times are its survival curve, whatever else was given."""
    for party, times in cube.default_times.items():
        if getattr(curves, f"{party}_survival") is not None:
            note(
                label_of(inputs.cube),
                f"its {party} default times take the place of that survival curve",
            )
        survival = row_weights(cube.weights, len(times)) @ (times[:, None] > cube.times)
        curves = curves.with_parts(**{f"{party}_survival": survival})
    return curves


def _require_curves(curves: Curves, measures: Sequence[str]) -> None:
    for measure in measures:
        if missing := curves.missing_for(measure):
            flags = " and ".join(_FLAG_FOR[name] for name in missing)
            raise InputError(f"{measure} needs {' and '.join(missing)}: give --curves, or {flags}")
    if not curves.measures:
        flags = ", ".join(_FLAG_FOR.values())
        raise InputError(f"there are no curves to price with: give --curves, or some of {flags}")
