"""Where a run's files are, and what its ore.xml and netting.xml say."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from dro_xva.files.errors import FileError, blaming
from dro_xva.files.notes import note

_YES = ("y", "yes", "true", "1")
_SIDES = {"Bilateral": "both", "CallOnly": "received", "PostOnly": "posted"}


@dataclass(frozen=True)
class Settings:
    """ore.xml by section, such as `setup` or `xva`. With no `path` there is none."""

    path: Path | None = None
    sections: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @property
    def is_usual(self) -> bool:
        return self.path is not None and self.path.name == "ore.xml"

    def get(self, section: str, name: str) -> str | None:
        return self.sections.get(section, {}).get(name) or None

    def is_on(self, name: str) -> bool | None:
        """A switch of the xva analytic, or None if there is no such analytic to ask."""
        if "xva" not in self.sections:
            return None
        return (self.get("xva", name) or "").casefold() in _YES

    def output(self, root: Path) -> Path:
        return root / (self.get("setup", "outputPath") or "Output").replace("\\", "/")


class Folder:
    """A run's output. `used` lists the files that were asked for and found."""

    def __init__(self, output: Path, settings: Settings) -> None:
        self.output, self.settings = output, settings
        self.used = dict.fromkeys([settings.path] if settings.path else [])
        with blaming(output):
            self.names = set(os.listdir(output))

    def file(self, usual: str, section: str = "", parameter: str = "") -> Path | None:
        """The file as ore.xml names it, gzipped or not."""
        name = self.settings.get(section, parameter) or usual
        stem, ending = os.path.splitext(name)
        if name not in self.names and stem + ending.upper() in self.names:
            name = stem + ending.upper()
        # Only ore.xml may name a file in another folder; a netting set's name never does.
        found = [
            self.output / each
            for each in (name, name.removesuffix(".gz") if name.endswith(".gz") else f"{name}.gz")
            if each in self.names or (name != usual and os.path.isfile(self.output / each))
        ]
        if len(found) > 1:
            note(found[0], f"it was read, and not {found[1].name} beside it")
        self.used |= dict.fromkeys(found[:1])
        return next(iter(found), None)

    def margin_sides(self) -> dict[str, str]:
        """Which side initial margin lowers, for the netting sets that netting.xml defines."""
        if not self.settings.path:
            return {}
        path = self.settings.path.parent / (self.settings.get("xva", "csaFile") or "netting.xml")
        if not os.path.isfile(path):
            return {}
        self.used[path] = None
        sides = {}
        for entry in _parse(path).iter("NettingSet"):
            name, kind, *switches = (
                (entry.findtext(f".//{tag}") or "").strip()
                for tag in (
                    "NettingSetId",
                    "InitialMarginType",
                    "ActiveCSAFlag",
                    "ApplyInitialMargin",
                )
            )
            if (kind := kind or "Bilateral") not in _SIDES:
                known = ", ".join(_SIDES)
                raise FileError(path, f"{name!r} has the InitialMarginType {kind!r}, not {known}")
            applied = all(it.casefold() in _YES for it in switches)
            sides[name] = _SIDES[kind] if applied else "none"
        return sides


def locate(given: Path) -> Folder:
    """From a run's folder, or its output."""
    found = _settings_in(given)
    for settings in found if len(found) == 1 else [it for it in found if it.is_usual][:1]:
        # A copied run may still name the place where it was made, which is not to be read.
        named = settings.output(given)
        inside = Path(os.path.abspath(named)).is_relative_to(os.path.abspath(given))
        for output in (*[named] * inside, given / named.name, given / "Output", named, given):
            if os.path.isdir(output):
                return Folder(output, settings)
    return around(given / "Output" if (given / "Output").is_dir() else given)


def around(output: Path) -> Folder:
    """Settings above a folder count only if they write to it: runs often share an Input."""
    whole = Path(os.path.abspath(output))
    for root in whole.parents[:2]:
        found = _settings_in(root)
        own = [it for it in found if _writes_to(it, root, whole)]
        if len(own) == 1 or (own and own[0].is_usual):
            return Folder(output, own[0])
        if own:
            names = ", ".join(it.path.name for it in own if it.path)
            note(output, f"{names} all write here, so none of them was used")
        elif found and root == whole.parent:
            note(output, f"{found[0].path} writes to another folder, so it was not used")
    return Folder(output, Settings())


def _writes_to(settings: Settings, root: Path, output: Path) -> bool:
    named = settings.output(root)
    if os.path.isdir(named) and named.is_relative_to(root):
        return os.path.samefile(named, output)
    return output.parent == root and output.name in (named.name, "Output")


def _settings_in(root: Path) -> list[Settings]:
    """ore.xml comes first."""
    paths = [*root.glob("Input/ore*.xml"), *root.glob("ore*.xml")]
    found = []
    for path in sorted(paths, key=lambda it: (it.name != "ore.xml", it)):
        if (tree := _parse(path)).tag == "ORE":
            parts = {"setup": tree.find("Setup"), "markets": tree.find("Markets")}
            parts |= {it.get("type", ""): it for it in tree.iter("Analytic")}
            sections = {
                name: {it.get("name", ""): (it.text or "").strip(" \r\n") for it in part}
                for name, part in parts.items()
                if part is not None
            }
            found.append(Settings(path, sections))
    return found


def _parse(path: Path) -> ElementTree.Element:
    with blaming(path):
        try:
            return ElementTree.fromstring(path.read_bytes())
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise FileError(path, f"this is not sound XML: {error}") from error
