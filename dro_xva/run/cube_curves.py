"""The curves that a cube is priced on: on its dates, with its own defaults, and none missing."""

from collections.abc import Sequence

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.notes import note
from dro_xva.inputs.cube import Cube, default_measures
from dro_xva.inputs.curves import Curves
from dro_xva.inputs.maturity import amounts_of
from formulations.arrays import row_weights
from formulations.errors import InputError

_FLAG_FOR = {
    "counterparty_survival": "--counterparty-spread",
    "firm_survival": "--firm-spread",
    "borrowing_discount": "--borrowing-spread",
    "lending_discount": "--lending-spread",
}


class MissingCurvesError(InputError):
    """Neither a file nor a flag gives a curve that is needed."""


def on_cube_dates(curves: Curves, cube: Cube, path: FilePath, extrapolate: bool) -> Curves:
    """`path` is that of the curves."""
    if cube.today and curves.today not in (None, cube.today):
        raise FileError(path, f"the curves are as of {curves.today}, the cube as of {cube.today}")
    grid = cube.dates if cube.dates and curves.today else cube.times
    late = cube.times > curves.times[-1] + 1e-9
    matured = late.any() and not any(it[:, late].any() for it in amounts_of(cube).values())
    if matured and not extrapolate:
        note(
            path,
            f"the curves keep their last rates past their end, where {cube.netting_set} is all 0",
        )
    try:
        return curves.at(grid, extrapolate=extrapolate or bool(matured))
    except InputError as error:
        advice = "; --extrapolate keeps their last rates" * bool(late.any())
        raise FileError(path, f"netting set {cube.netting_set!r}: {error}{advice}") from error


def with_own_defaults(curves: Curves, cube: Cube, path: FilePath) -> Curves:
    """A party's own default times are its survival curve, whatever else was given."""
    for party, times in cube.default_times.items():
        if getattr(curves, f"{party}_survival") is not None:
            note(
                path,
                f"its {party} default times take the place of that survival curve",
                cube.netting_set,
            )
        survival = row_weights(cube.weights, len(times)) @ (times[:, None] > cube.times)
        curves = curves.with_parts(**{f"{party}_survival": survival})
    return curves


def require_inputs(cube: Cube, curves: Curves, measures: Sequence[str]) -> None:
    for measure in measures:
        cube.values_for(measure)
        if missing := curves.missing_for(measure):
            flags = " and ".join(_FLAG_FOR[name] for name in missing)
            raise MissingCurvesError(
                f"{measure} needs {' and '.join(missing)}: give --curves, or {flags}"
            )
    if not default_measures(cube, curves):
        flags = ", ".join(_FLAG_FOR.values())
        raise MissingCurvesError(
            f"there are no curves to price with: give --curves, or some of {flags}"
        )
