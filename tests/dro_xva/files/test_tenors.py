"""Tenors as people type them, and the unit of bare ones."""

import warnings
from pathlib import Path

import polars as pl
import pytest

from dro_xva import InputError, InputWarning, ReadOptions, read_cubes, read_curves
from dro_xva.files.tables.tenors import months_in

FILES = Path(__file__).parents[2] / "data" / "faults" / "files"
DAY = 12 / 365


def curves_at(tenors, unit=None):
    frame = pl.DataFrame({"tenor": tenors, "counterparty_hazard": 0.01})
    return read_curves(frame, ReadOptions(tenor_unit=unit))["*"]


def cube_at(tenors, unit=None, **columns):
    frame = pl.DataFrame({"path": [1, 2], **{str(it): [1.0, 2.0] for it in tenors}, **columns})
    return read_cubes(frame, ReadOptions(tenor_unit=unit))["cube"]


def test_spellings():
    right = {"1 Yr": 12, "6 months": 6, "6 Mo.": 6, "3mths": 3, "1Y6M": 18, "10-year": 120}
    right |= {"1 year and 6 months": 18, "1,5Y": 18, ".5y": 6, "2W": 14 * DAY, "2 wks": 14 * DAY}
    right |= {"O/N": DAY, "T/N": 2 * DAY, "30 Days": 30 * DAY, "5\u00a0YRS": 60}
    assert {text: months_in(text) for text in right} == pytest.approx(right)
    assert not any(map(months_in, ["1 May", "5 million", "1 Dec", "5", "1Y-2Y", "1,000D", "Y"]))


@pytest.mark.parametrize("read", [curves_at, cube_at])
def test_only_grids_that_look_like_months_are_doubted(read):
    for grid in ([6, 12, 36, 60], [1, 3, 6, 12], [12, 24], list(range(1, 37))):
        with pytest.warns(InputWarning, match="Are they months.*--tenor-unit"):
            assert read(grid).times[-1] == grid[-1]
    with warnings.catch_warnings(action="error"):
        for grid in ([1, 2, 3, 5, 7, 10], [1, 3], [10, 20, 30], [0.5, 6, 12], list(range(1, 31))):
            assert read(grid).times[-1] == grid[-1]
        assert read([6, 12], "years").times[-1] == 12
        assert list(read([6, 12, 360], "months").times[-3:]) == [0.5, 1, 30]
    with pytest.raises(InputError, match=r"'360' is too far off.*--tenor-unit months"):
        read([6, 12, 360])


def test_a_cube_in_years_with_curves_in_months():
    with warnings.catch_warnings(action="error"):
        assert curves_at([6, 24], "curves=months").times[-1] == 2
        assert cube_at([0.5, 2], "curves=months").times[-1] == 2
    with pytest.raises(InputError, match="--tenor-unit curves=months"):
        cube_at([0.5, 2], "months")
    with pytest.warns(InputWarning, match="--tenor-unit curves=months"):
        cube_at([1, 2], "months")
    with pytest.raises(InputError, match="tenor_unit must be"):
        ReadOptions(tenor_unit="cube=months,cube=years")


def test_own_defaults_are_in_the_cubes_unit():
    with pytest.warns(InputWarning, match="read in months"):
        cube = cube_at([6, 360], "months", counterparty_default=[9, 240])
    assert list(cube.default_times["counterparty"]) == [0.75, 20]
