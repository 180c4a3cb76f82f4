"""A run's initial margin: where it is, and which side of the exposure it lowers."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dro_xva.files.errors import FileError
from dro_xva.files.formats.ore_exposure import Profile
from dro_xva.files.notes import note
from dro_xva.files.options import ReadOptions
from dro_xva.files.ore.folder import Folder
from dro_xva.files.ore.reports import holds_margin, read_average_margin

_SIDES = {(1, 1): "both", (1, 0): "received", (0, 1): "posted", (0, 0): "none"}
_MIRRORED = {"received": "posted", "posted": "received"}
LOWERS = {
    "both": "both sides of the exposure",
    "received": "only the positive exposure",
    "posted": "only the negative exposure",
    "none": "neither side of the exposure",
}


@dataclass(frozen=True)
class Margin:
    """By path in `cube`, or else `flat`: by netting set and date, from `evolution`."""

    cube: Path | None = None
    flat: Mapping[str, Mapping[datetime.date, float]] = field(default_factory=dict)
    evolution: Path | None = None

    def covers(self, netting_set: str) -> bool:
        return self.cube is not None or netting_set in self.flat

    def flat_on(self, netting_set: str, profile: Profile) -> Mapping[datetime.date, float] | None:
        """ORE leaves out today, and may leave out the last date. It leaves out no other."""
        flat = self.flat.get(netting_set)
        if flat and (lacking := [day for day in profile.days[1:-1] if day not in flat]):
            cause = f"it has no margin of {netting_set!r} for {lacking[0]}"
            raise FileError(self.evolution or "", f"{cause}: it is cut short, or from another run")
        return flat


def find_margin(folder: Folder, options: ReadOptions) -> Margin:
    settings = folder.settings
    if settings.is_on("dim") is False and not settings.is_on("mva"):
        return Margin()  # any files are those of an earlier run
    cube = folder.file("dim_cube.csv")
    if cube and holds_margin(cube, options):
        return Margin(cube)
    if evolution := folder.file("dim_evolution.csv", "xva", "dimEvolutionFile"):
        averages, same = read_average_margin(evolution, options)
        # The mean of a margin that differs by path would give another exposure.
        if same or settings.get("xva", "dimModel") == "Flat":
            flat = {name: it for name, it in averages.items() if any(it.values())}
            if flat and settings.get("xva", "dimModel") != "Flat":
                note(evolution, "it shows a flat margin, so its AverageDIM is that of every path")
            return Margin(flat=flat, evolution=evolution)
    return Margin()


def sides_of(
    defined: str | None,
    flipped: bool,
    reported: Profile | None,
    before: Callable[[], Profile | None],
) -> tuple[str, str]:
    """The sides, and what to say of them. `before` gives the cube's exposure, at a cost."""
    if defined:
        return _MIRRORED.get(defined, defined) if flipped else defined, ""
    if not reported or not (own := before()) or own.days != reported.days:
        return "both", (
            "neither netting.xml nor an exposure report shows what initial margin lowers, so it is "
            f"assumed to lower {LOWERS['both']}"
        )
    # The cube is written with fewer digits than ORE works with.
    noise = 0.01 + 1e-5 * own.exposure[:, 1:].max(axis=1)
    positive, negative = (own.exposure - reported.exposure)[:, 1:].max(axis=1) > noise
    sides = _SIDES[int(positive), int(negative)]
    return sides, f"inferred from the exposure report: initial margin lowers {LOWERS[sides]}"
