"""What the folder of an ORE run says about each netting set. It holds no cube."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.options import ReadOptions
from dro_xva.inputs.curves import Curves


@dataclass(frozen=True)
class OreFigures:
    """ORE's own results for a netting set, by our names of measures and in our signs.

    `used_to_infer` names the input that a figure gave, so that it is no check of it. `causes` is
    what the folder shows that would make our figure differ. Both are phrases.
    """

    path: Path
    values: Mapping[str, float]
    used_to_infer: Mapping[str, str] = field(default_factory=dict)
    causes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class OreSet:
    """`flat_margin` is the margin of all paths by date, in place of the run's `margin` cube.

    It is 0 on a date that is left out. `notes` are about this netting set alone.
    """

    counterparty: str | None
    curves: Curves
    margin_sides: str = "none"
    flat_margin: Mapping[datetime.date, float] | None = None
    flipped: bool = False
    figures: OreFigures | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class OreRun:
    """`files` are all that were read, or will be. `notes` are about every netting set."""

    cube: Path
    raw_cube: Path | None
    files: tuple[Path, ...]
    today: datetime.date
    currency: str | None
    margin: Path | None
    notes: tuple[str, ...]
    sets: Mapping[str, OreSet]


def is_run(path: object) -> bool:
    """Any folder is taken for one, so that `open_run` can say what it lacks."""
    return isinstance(path, str | os.PathLike) and os.path.isdir(path)


def open_run(folder: FilePath, options: ReadOptions) -> OreRun:
    raise FileError(folder, "this is a folder; give the cube in it")


def figures_beside(cube_path: FilePath) -> Mapping[str, OreFigures]:
    return {}
