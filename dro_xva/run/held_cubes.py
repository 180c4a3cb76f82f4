"""Initial margin and capital: cubes that must lie on the very paths and dates of the values."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from dro_xva.files.errors import FileError, FilePath, blaming
from dro_xva.files.formats import dim_cube
from dro_xva.files.formats.npy import is_npy
from dro_xva.files.formats.ore_exposure import before_margin, report_beside
from dro_xva.files.formats.registry import format_and_cubes
from dro_xva.files.names import Names
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.ore.margin import LOWERS, sides_of
from dro_xva.files.ore.run import OreSet
from dro_xva.files.tables.opening import Location, label_of
from dro_xva.inputs.cube import Cube, other_paths
from dro_xva.inputs.margin import Sides, with_margin
from formulations.arrays import Floats, row_weights
from formulations.errors import InputError


@dataclass(frozen=True)
class Held:
    """A file of amounts by netting set. `ores` says that it is ORE's dim_cube."""

    label: FilePath
    cubes: Mapping[str, Cube]
    ores: bool

    @classmethod
    def read(cls, location: Location, options: ReadOptions, like: Cube) -> Self:
        """An array has no dates, and takes those of `like`."""
        if options.dates is None and is_npy(location):
            options = replace(options, dates=like.dates or like.times.tolist())
        reader, cubes = format_and_cubes(location, options)
        return cls(label_of(location), cubes, reader is dim_cube)

    def named_as(self, names: Names) -> Self:
        return replace(self, cubes=names.renamed(self.cubes))

    def on(self, cube: Cube) -> Floats:
        """The amounts of `cube`'s netting set, as its paths × dates."""
        own = self.cubes.get(cube.netting_set) or self.cubes[""]
        left_out = int(self.ores and len(own.times) == len(cube.times) - 1)
        if cause := _misfit(own, cube, left_out):
            raise FileError(
                self.label, f"it does not fit netting set {cube.netting_set!r}: {cause}"
            )
        return np.pad(own.values, ((0, 0), (0, 1))) if left_out else own.values


def sides_in(ore: OreSet | None) -> Sides:
    return cast(Sides, ore.margin_sides if ore else "none")


def given_sides(label: FilePath, cube: Cube, held: Held, ore: OreSet | None, raw: bool) -> Sides:
    """What the user's margin lowers: as the folder or the report beside the cube shows, else both.

    A `raw` cube is before collateral, which lowers the report too.
    """
    if ore:
        return "both" if sides_in(ore) == "none" else sides_in(ore)
    found = None
    with suppress(InputError):  # comparing the cube with the report tells of that
        found = report_beside(label, cube)
    if found and not raw and (own := before_margin(cube, found[1])):
        sides, how = sides_of(None, False, found[1], lambda: own)
        if sides != "none":
            note(label, how, cube.netting_set)
            return cast(Sides, sides)
    if found or held.ores:
        assumed = f"so it is assumed to lower {LOWERS['both']}"
        note(
            label,
            f"no exposure report shows what initial margin lowers, {assumed}",
            cube.netting_set,
        )
    return "both"


def after_margin(
    cube: Cube, held: Held | None, ore: OreSet | None, sides: Sides, given: bool
) -> Cube:
    """`held` was `given` by the user, or else is the folder's."""
    if held and given:
        amounts = held.on(cube)
        if held.ores and not amounts.any():
            advice = "as with ORE's dimModel=Flat; the run's folder has that margin"
            note(held.label, f"the margin is all 0, {advice}", cube.netting_set)
    elif ore and ore.flat_margin is not None:
        return with_margin(cube, [ore.flat_margin.get(day, 0.0) for day in cube.dates or ()], sides)
    elif held and cube.netting_set in held.cubes:
        amounts = held.on(cube)
    elif held and sides != "none":
        cause = f"it has no netting set {cube.netting_set!r}, whose exposure ORE lowered by margin"
        raise FileError(held.label, cause)
    else:
        return cube
    with blaming(held.label):
        return with_margin(cube, amounts, sides)


def with_capital(cube: Cube, held: Held | None) -> Cube:
    if held is None:
        return cube
    if held.ores:
        raise FileError(held.label, "this is ORE's initial margin, not capital")
    amounts = held.on(cube)
    with blaming(held.label):
        return replace(cube, capital=amounts)


def _misfit(own: Cube, cube: Cube, left_out: int) -> str | None:
    paths = len(cube.values)
    if own.today and cube.today and own.today != cube.today:
        return f"it is as of {own.today}, and the cube as of {cube.today}"
    if len(own.values) != paths:
        return f"it has {len(own.values):,} paths, and the cube has {paths:,}"
    if differing := other_paths(own, cube):
        return differing
    both = min(len(own.times), len(cube.times))
    if (apart := np.abs(own.times[:both] - cube.times[:both]) > 1e-9).any():
        at = int(apart.argmax())
        return f"its date {at + 1} is {_date(own, at)}, and the cube's is {_date(cube, at)}"
    if len(own.times) + left_out != len(cube.times):
        return (
            f"it has {len(own.times):,} dates up to {own.last_date}, "
            f"and the cube has {len(cube.times):,} up to {cube.last_date}"
        )
    if own.weights is not None and not np.allclose(own.weights, row_weights(cube.weights, paths)):
        return "its paths have other weights than the cube's"
    for party, times in own.default_times.items():
        if not np.array_equal(times, cube.default_times.get(party, ())):
            return f"its {party} default times are not the cube's"
    return None


def _date(cube: Cube, at: int) -> str:
    years = f"{cube.times[at]:.10g} years"
    return f"{cube.dates[at]} ({years})" if cube.dates else years
