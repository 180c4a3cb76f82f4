"""Chooses a table's reader by its header. A new format is a module, and its name in a list here."""

import datetime
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from dro_xva.files.errors import FileError, blaming
from dro_xva.files.formats import dim_cube, long, netcube, npy, ore_cube, wide
from dro_xva.files.formats.columns import DATE, as_moment, other_names, tidied
from dro_xva.files.formats.ore_exposure import compare_with_report
from dro_xva.files.formats.paths import PATH, path_columns
from dro_xva.files.names import Names
from dro_xva.files.notes import collecting_notes, note
from dro_xva.files.options import ReadOptions
from dro_xva.files.tables.numbers import are_numbers
from dro_xva.files.tables.opening import Location, label_of, open_source
from dro_xva.files.tables.preamble import Preamble
from dro_xva.files.tables.source import Source
from dro_xva.files.tables.workbook import WorkbookSource
from dro_xva.inputs.cube import Cube
from dro_xva.inputs.curves import Curves
from formulations.errors import InputWarning

#: A module with `matches(source)`, about the header on trial, and `read(source)`.
Format = Any


def _modules(*names: str) -> list[Format]:
    return [import_module(f"dro_xva.files.formats.{name}") for name in names]


# The first that matches reads the file, so the formats that match most come last.
CUBE_FORMATS = _modules("ore_cube", "netcube", "dim_cube", "trades", "long", "transposed", "wide")
CURVE_FORMATS = _modules("ore_curves", "curves_csv")
_EXPECTED = {
    "cube": "a cube: ORE's columns; or path, date and value; or a column for each date; or "
    "date and a column for each path. If columns of values have no dates, give --dates",
    "curves": "curves, which have a column date, time or tenor",
}


def read_cubes(source: Location, options: ReadOptions | None = None) -> dict[str, Cube]:
    """The cube of each netting set in a file or a frame, in the order of their names.

    A cube that names no netting set takes the name of its file. Whatever had to be assumed is an
    `InputWarning`.

    Args:
        source: A path, or a polars or pandas frame, in any layout of docs/formats.md.
        options: `ReadOptions`, for what the source leaves open.

    Returns:
        A dictionary from netting set to `Cube`.

    Raises:
        FileError: The source cannot be read, or could be read in two ways.

    Example:
        >>> import polars as pl
        >>> from dro_xva import read_cubes
        >>> rows = {"path": [1, 1, 2, 2], "time": [0.5, 1, 0.5, 1], "value": [5, 6, -7, 8]}
        >>> frame = pl.DataFrame({"netting_set": "SWAP", **rows}, strict=False)
        >>> read_cubes(frame)["SWAP"].values.tolist()
        [[5.0, 6.0], [-7.0, 8.0]]
    """
    with collecting_notes() as notes:
        reader, cubes = format_and_cubes(source, options or ReadOptions())
        for cube in () if reader is dim_cube else cubes.values():
            compare_with_report(label_of(source), cube, notes)
    for line in notes:
        warnings.warn(line, InputWarning, stacklevel=2)
    name = default_name(source)
    return {name: replace(cubes[""], netting_set=name)} if "" in cubes else cubes


def default_name(source: Location) -> str:
    name = Path(label_of(source)).name.removesuffix(".gz")
    return "cube" if name == "the frame" else Path(name).stem


def cubes_in(location: Location, options: ReadOptions) -> dict[str, Cube]:
    """`read_cubes`, with "" for a netting set that has no name."""
    return format_and_cubes(location, options)[1]


def values_in(location: Location, options: ReadOptions) -> dict[str, Cube]:
    """`cubes_in`, where the amounts must be a netting set's values."""
    reader, cubes = format_and_cubes(location, options, values=True)
    if reader is dim_cube:
        cause = "this is ORE's initial margin: give it as --initial-margin, beside the net cube"
        raise FileError(label_of(location), cause)
    return cubes


def format_and_cubes(
    location: Location, options: ReadOptions, *, values: bool = False
) -> tuple[Format, dict[str, Cube]]:
    with blaming(label_of(location)):
        if npy.is_npy(location):
            return npy, npy.read(location, options)
        source = open_source(location, options)
        reader = recognise(source, CUBE_FORMATS)
        if values and reader is long and long.holds_no_values(source):
            advice = "give it as --initial-margin or --capital, beside the cube"
            raise source.header_error(f"it holds margin or capital, and no values: {advice}")
        if options.undiscounted and reader in (ore_cube, netcube, dim_cube):
            note(source.path, "ORE's cubes are discounted, so --undiscounted is not used for it")
        if reader is ore_cube:  # it reads the lines above its header itself
            return reader, reader.read(source)
        preamble = Preamble(source)
        preamble.take_today()
        cubes = reader.read(source)
        preamble.report(next((cube.today for cube in cubes.values() if cube.today), options.today))
        return reader, cubes


def read_curves(source: Location, options: ReadOptions | None = None) -> dict[str, Curves]:
    """The curves of each netting set in a file or a frame.

    Args:
        source: A path, or a polars or pandas frame, in any layout of docs/formats.md.
        options: `ReadOptions`, for what the source leaves open.

    Returns:
        A dictionary from netting set to `Curves`. Those under `"*"` serve any.

    Raises:
        FileError: The source cannot be read, or could be read in two ways.
    """
    return curves_in(source, options or ReadOptions(), Names())


def curves_in(source: Location, options: ReadOptions, names: Names) -> dict[str, Curves]:
    """`read_curves`, under the `names` that a cube has for its netting sets."""
    with blaming(label_of(source)):
        opened = open_source(source, options)
        opened.cube_names = names
        curves: dict[str, Curves] = recognise(opened, CURVE_FORMATS).read(opened)
        return curves


def today_above(curves: Location, options: ReadOptions) -> datetime.date | None:
    """The valuation date that stands above the header of curves."""
    with blaming(label_of(curves)), collecting_notes():
        recognise(source := open_source(curves, options), CURVE_FORMATS)
        Preamble(source).take_today()
        return source.options.today


def recognise(source: Source, formats: Sequence[Format]) -> Format:
    """The format, with `source.header` set to its header."""
    source.role = "curves" if formats is CURVE_FORMATS else "cube"
    source.holds_paths, left_out = formats is CUBE_FORMATS, ""
    if isinstance(source, WorkbookSource):
        fitting = []
        for sheet in source.sheets:
            source.sheet = sheet
            fitting += [sheet] if _format(source, formats) else []
        hidden = []
        if not all(map(source.is_hidden, source.sheets)):
            hidden = list(filter(source.is_hidden, fitting))
            fitting = [sheet for sheet in fitting if sheet not in hidden]
        if hidden:
            left_out = f"the hidden sheets {hidden} were left out; --sheet reads one"
            note(source.path, left_out)
            left_out = f" ({left_out})"
        if len(fitting) > 1:
            raise FileError(
                source.path, f"the sheets {fitting} could each be meant; choose with --sheet"
            )
        source.sheet = (fitting or list(source.sheets))[0]
        source.tell_of_others()
    if found := _format(source, formats):
        if formats is CUBE_FORMATS and (found is not wide or source.find(*PATH)):
            source.refuse_endless_repeats()
        return found
    headers = list(source.headers())
    source.header = next((each for each in headers if each.heads_table), headers[0])
    spelled = source.header.separator.join(source.names)[:120]
    cause = f"{spelled!r} is not the header of {_EXPECTED[source.role]}"
    if (
        formats is CUBE_FORMATS
        and source.header.separator in ",;\t|"
        and (fault := _header_fault(source))
    ):
        cause = f"{spelled!r} is not the header of a cube: {fault}"
    elif formats is CUBE_FORMATS and len(source.names) > 1 and all(are_numbers(source.names)):
        cause = "its first row is not the header of a cube: give --dates if each row is a path. "
        cause += "If dates run down, transpose it, or head its columns time, 1, 2 and so on"
    raise source.header_error(cause + left_out)


def _header_fault(source: Source) -> str | None:
    """What keeps a header that is nearly a long or a wide table's from being one."""
    needed = {"path": PATH, "date": DATE, "value": long.VALUE}
    lacking = [name for name, aliases in needed.items() if not source.find(*aliases)]
    others = other_names(source, (*path_columns(source), *DATE, *long.VALUE))
    unknown = [name for name in others if not as_moment(name)]
    listed = ", ".join(map(repr, unknown[:5])) + ", ..." * (len(unknown) > 5)
    if unknown and len(unknown) < len(others) and not any(are_numbers(unknown)):
        advice = "call the paths' column path, and " * ("path" in lacking) + "delete the others"
        return f"it has columns of dates, but also {listed}; {advice}"
    if len(lacking) == 1 and len(unknown) == len(others):
        advice = f"rename the one of {listed} that is meant" if unknown else "add it"
        return f"it has no column {lacking[0]}; {advice}"
    if unknown and "path" not in lacking and all(any(map(str.isdigit, it)) for it in unknown):
        return f"its column {unknown[0]!r} is no date or time; write 2026-07-15, 6M or 0.5"
    return None


def _format(source: Source, formats: Sequence[Format]) -> Format | None:
    headers = list(source.headers())
    if formats is CUBE_FORMATS:
        headers = list(tidied(headers))
    for reader in formats:
        for header in headers:
            source.header = header
            if reader.matches(source):
                return reader
    return None
