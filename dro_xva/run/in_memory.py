"""Netting sets that are ready to price, from cubes and curves that are objects already."""

import datetime
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from dro_xva.files.formats.registry import read_cubes, read_curves
from dro_xva.files.notes import collecting_notes, notes_on
from dro_xva.files.options import EVERY_SET, ReadOptions
from dro_xva.files.ore.run import is_run
from dro_xva.files.tables.opening import Location
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.maturity import first_dates, live_dates
from dro_xva.run.cube_curves import on_cube_dates, require_inputs, with_own_defaults
from dro_xva.run.loading import Inputs, NettingSet
from dro_xva.run.locating import listed
from dro_xva.run.whole_run import RunSet
from formulations.errors import InputError

Entry = TypeVar("Entry")


def entries_of(given: object) -> Iterable[object]:
    return given.values() if isinstance(given, Mapping) else [given]


def netting_sets_in_memory(inputs: Inputs, measures: tuple[str, ...]) -> list[NettingSet]:
    """`load_netting_sets`, where some inputs are objects. Names must then match exactly."""
    if inputs.initial_margin is not None or inputs.capital is not None:
        raise InputError(
            "initial_margin and capital go with files. A Cube holds its own: see with_margin"
        )
    with collecting_notes() as notes:
        sets = _sets(inputs.cube, inputs.options)
        options = replace(inputs.options, today=inputs.options.today or _today(sets))
        seconds = None if inputs.second_cube is None else _sets(inputs.second_cube, options)
        markets = _markets(inputs.curves, options)
    loaded = []
    for name in dict.fromkeys(inputs.netting_sets or sets):
        given = _named(sets, name, "the cubes")
        run = given if isinstance(given, RunSet) else None
        whole = cube = replace(_cube(given), netting_set=name)
        if inputs.end_at_maturity and (live := live_dates(cube)):
            cube = first_dates(cube, live)
        market = run.curves if run else None
        if markets is not None:
            market = _named(markets, name, "the curves")
        with collecting_notes() as own:
            if market is not None:
                market = on_cube_dates(market, cube, "the curves", inputs.extrapolate)
            market = (market or Curves(cube.times)).with_flat(**inputs.flat)
            market = with_own_defaults(market, cube, "the cube")
        require_inputs(cube, market, measures)
        second = None
        if seconds is not None:
            only = next(iter(seconds)) if len(seconds) == len(sets) == 1 else name
            second = replace(_cube(_named(seconds, only, "the second cubes")), netting_set=name)
            if list(second.times) != list(whole.times):
                raise InputError(f"the second cube's dates are not those of {whole!r}")
            if (second.initial_margin is None) != (whole.initial_margin is None):
                raise InputError(f"only one of {whole!r} and its second cube has initial margin")
            second = first_dates(second, len(cube.times)) if inputs.end_at_maturity else second
        loaded.append(
            NettingSet(
                cube,
                market,
                second,
                (*notes_on(name, notes), *own),
                len(whole.times) - len(cube.times),
                counterparty=run.counterparty if run else None,
                currency=run.currency if run else None,
            )
        )
    return loaded


def _cube(given: Cube | RunSet) -> Cube:
    cube = given.cube if isinstance(given, RunSet) else given
    if (shape := cube.values.shape)[1:] != cube.times.shape:
        raise InputError(
            f"values must be a matrix of paths × {cube.times.size} dates, not of shape {shape}"
        )
    return cube


def _today(sets: Mapping[str, Cube | RunSet]) -> datetime.date | None:
    return _cube(next(iter(sets.values()))).today


def _is_table(given: object) -> bool:
    frame = type(given).__name__ in ("DataFrame", "LazyFrame")
    return frame or isinstance(given, str | os.PathLike)


def _sets(given: Location, options: ReadOptions) -> Mapping[str, Cube | RunSet]:
    if is_run(given):
        raise InputError("a folder goes with files; to mix it with objects, give read_run(folder)")
    if _is_table(given):
        return read_cubes(given, options)
    if isinstance(given, Cube | RunSet):
        return {_cube(given).netting_set: given}
    if given is not None and {isinstance(it, Cube | RunSet) for it in entries_of(given)} == {True}:
        return dict(given)
    raise InputError(
        "give a file, a folder, a frame, a Cube or a dictionary of cubes, not this "
        f"{type(given).__name__}. For an array: Cube(name, values, None, None, times)"
    )


def _markets(given: Location | None, options: ReadOptions) -> Mapping[str, Curves] | None:
    if given is None:
        return None
    if _is_table(given):
        return read_curves(given, options)
    if not all(isinstance(it, Curves) for it in entries_of(given)):
        raise InputError(
            "curves must be a file, a frame, Curves or a dictionary of them, not this "
            f"{type(given).__name__}"
        )
    return {EVERY_SET: given} if isinstance(given, Curves) else dict(given)


def _named(entries: Mapping[str, Entry], name: str, what: str) -> Entry:
    for key in (name, EVERY_SET):
        if key in entries:
            return entries[key]
    raise InputError(f"{what} have no netting set {name!r}; they have {listed(entries)}")
