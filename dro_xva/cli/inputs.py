"""From the files and flags of a command to netting sets that are ready to price."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from dro_xva.cli.options import FlatOptions, InputOptions
from dro_xva.cube import Cube
from dro_xva.curves import Curves
from dro_xva.files import FileError, read_cubes, read_curves
from formulations.errors import InputError

Entry = TypeVar("Entry")

_FLAG_FOR = {
    "counterparty_survival": "--counterparty-spread",
    "firm_survival": "--firm-spread",
    "borrowing_discount": "--borrowing-spread",
    "lending_discount": "--lending-spread",
}


class NettingSet(NamedTuple):
    cube: Cube
    curves: Curves
    second_cube: Cube | None


def load_netting_sets(
    path: Path, inputs: InputOptions, flat: FlatOptions, measures: Sequence[str]
) -> list[NettingSet]:
    """Read and check everything, so that bad input is found before any pricing starts."""
    cubes = read_cubes(path)
    curves = read_curves(inputs.curves) if inputs.curves else {}
    second = read_cubes(inputs.second_cube) if inputs.second_cube else {}
    loaded = []
    for name in dict.fromkeys(inputs.netting_set or cubes):
        cube = _entry(cubes, name, path)
        market = Curves(cube.times)
        if inputs.curves:
            market = _on_grid(_entry(curves, name, inputs.curves), cube, inputs.curves)
        market = market.with_flat(**flat.given())
        _require_curves(market, measures)
        other = None
        if inputs.second_cube:
            other = _entry(second, name, inputs.second_cube)
            if not np.array_equal(other.times, cube.times):
                raise FileError(inputs.second_cube, f"its dates are not those of {path}")
        loaded.append(NettingSet(cube, market, other))
    return loaded


def _entry(entries: Mapping[str, Entry], name: str, path: Path) -> Entry:
    if name not in entries:
        known = ", ".join(map(repr, list(entries)[:10])) + (", ..." if len(entries) > 10 else "")
        raise FileError(path, f"there is no netting set {name!r}; it has {known}")
    return entries[name]


def _on_grid(curves: Curves, cube: Cube, path: Path) -> Curves:
    if cube.today and curves.today not in (None, cube.today):
        raise FileError(path, f"the curves are as of {curves.today}, the cube as of {cube.today}")
    try:
        return curves.at(cube.dates if cube.dates and curves.today else cube.times)
    except InputError as error:
        raise FileError(path, f"netting set {cube.netting_set!r}: {error}") from error


def _require_curves(curves: Curves, measures: Sequence[str]) -> None:
    for measure in measures:
        if missing := curves.missing_for(measure):
            flags = " and ".join(_FLAG_FOR[name] for name in missing)
            raise InputError(f"{measure} needs {' and '.join(missing)}: give --curves, or {flags}")
    if not curves.measures:
        flags = ", ".join(_FLAG_FOR.values())
        raise InputError(f"there are no curves to price with: give --curves, or some of {flags}")
