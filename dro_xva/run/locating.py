"""Where the files of a cube are, whether it was given as a file or as the folder of an ORE run."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from dro_xva.files.errors import FileError, FilePath
from dro_xva.files.names import Names
from dro_xva.files.options import ReadOptions
from dro_xva.files.ore.figures import OreFigures
from dro_xva.files.ore.run import OreRun, OreSet, figures_beside, is_run, open_run
from dro_xva.files.tables.opening import Location, label_of

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Located:
    """A cube and what comes with it, unread. In a book, each file is one netting set's part."""

    cube: Location
    margin: Location | None = None
    raw_cube: Location | None = None
    run: OreRun | None = None
    figures: Mapping[str, OreFigures] = field(default_factory=dict)

    @property
    def label(self) -> FilePath:
        return label_of(self.cube)

    @property
    def files(self) -> list[Path]:
        found = (self.cube, self.margin, self.raw_cube, *(it.path for it in self.figures.values()))
        return list(dict.fromkeys([*filter(None, found), *(self.run.files if self.run else ())]))

    def named_as(self, names: Names) -> "Located":
        """With the reports' netting sets under the cube's names."""
        run = self.run and replace(self.run, sets=names.renamed(self.run.sets))
        return replace(self, run=run, figures=names.renamed(self.figures))

    def set_named(self, name: str) -> OreSet | None:
        """What the folder says of it, if there is a folder."""
        if self.run and name not in self.run.sets:
            raise FileError(self.label, f"the reports beside it have no netting set {name!r}")
        return self.run.sets[name] if self.run else None

    def only(self, name: str) -> "Located":
        """Without what it says of other netting sets, which a worker does not need."""
        run = self.run and replace(self.run, sets=_only(self.run.sets, name))
        return replace(self, run=run, figures=_only(self.figures, name))

    def absent_from(self, names: Collection[str]) -> list[str]:
        """A note, if the folder reports on more than `names`, which are those of the cube."""
        absent = [name for name in (self.run.sets if self.run else ()) if name not in names]
        text = f"it lacks {listed(absent)} of the reports beside it, so it may be cut short"
        return [f"{self.label}: {text}"] * bool(absent)


def locate(location: Location, options: ReadOptions) -> Located:
    if isinstance(location, Located):
        return location
    if not is_run(location):
        is_file = isinstance(location, str | os.PathLike) and os.path.isfile(location)
        return Located(location, figures=figures_beside(location) if is_file else {})
    run = open_run(location, options)
    figures = {name: each.figures for name, each in run.sets.items() if each.figures}
    return Located(run.cube, run.margin, run.raw_cube, run, figures)


def listed(names: Collection[str]) -> str:
    return ", ".join(map(repr, list(names)[:10])) + (", ..." if len(names) > 10 else "")


def _only(entries: Mapping[str, Entry], name: str) -> dict[str, Entry]:
    return {name: entries[name]} if name in entries else {}
