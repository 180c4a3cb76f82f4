"""Which of a cube's netting sets a name in another file, or in a flag, stands for."""

import bisect
import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from dro_xva.files.errors import FileError
from dro_xva.files.options import EVERY_SET

Entry = TypeVar("Entry")

_NEIGHBOURS = 10  # on each side, in sorted order: a large book cannot compare all pairs


def name_key(name: str) -> str:
    """The same for names that differ only in case, spacing or Unicode form."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    return "".join(it for it in folded if not it.isspace() and unicodedata.category(it) != "Cf")


class Names:
    """A cube's netting sets. Where it has two that are alike, only the exact name means either."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.all = list(dict.fromkeys(names))
        self._alike: dict[str, list[str]] = {}
        for name in self.all:
            self._alike.setdefault(name_key(name), []).append(name)

    def __contains__(self, name: str) -> bool:
        return name in self.alike(name)

    def alike(self, spelled: str) -> list[str]:
        return self._alike.get(name_key(spelled), [])

    def meant(self, spelled: str) -> str:
        """The cube's name for it, or else `spelled` itself."""
        alike, composed = self.alike(spelled), unicodedata.normalize("NFC", spelled)
        if len(alike) == 1:
            return alike[0]
        return composed if composed in alike else spelled

    def spellings(self, theirs: Iterable[str]) -> dict[str, list[str]]:
        """`theirs`, by the names that they mean."""
        found: dict[str, list[str]] = {}
        for spelled in theirs:
            found.setdefault(self.meant(spelled), []).append(spelled)
        return found

    def renamed(self, entries: Mapping[str, Entry]) -> dict[str, Entry]:
        """Under the cube's names. Entries that would share one keep their own."""
        return {
            name if len(own) == 1 else spelled: entries[spelled]
            for name, own in self.spellings(entries).items()
            for spelled in own
        }

    def told_apart(self, name: str) -> str:
        """A note, since they may be one netting set that was typed in two ways."""
        others = ", ".join(repr(it) for it in self.alike(name) if it != name)
        return f"it is priced apart from {others}, whose name is almost the same" * bool(others)


@contextmanager
def telling_of_twins(names: Iterable[str]) -> Iterator[None]:
    """Rows seem to be missing where some of them spell a name in another way."""
    try:
        yield
    except FileError as error:
        known = Names(names)
        twins = next((alike for it in known.all if len(alike := known.alike(it)) > 1), None)
        if not twins or type(error) is not FileError:
            raise
        advice = f"if {twins[0]!r} and {twins[1]!r} are the same, spell them alike"
        raise FileError(error.path, f"{error.cause}; {advice}", error.line) from error


class Fallback:
    """What to say of a netting set that takes the curves of `*`. `theirs` have curves."""

    def __init__(self, ours: Names, theirs: Iterable[str]) -> None:
        named = [it for it in theirs if it != EVERY_SET]
        self._any = bool(named)
        self._spare = {_plain(it): it for it in named if ours.meant(it) not in ours}
        self._sorted = {way: sorted(key[::way] for key in self._spare) for way in (1, -1)}

    def said_of(self, name: str) -> str | None:
        if not self._any:
            return None
        text = "it has no curves of its own, and took those for every netting set (*)"
        near = self._near(_plain(name))
        return f"{text}; is {near!r} meant for it?" if near else text

    def _near(self, key: str) -> str | None:
        nearby = set()
        for way, keys in self._sorted.items():
            at = bisect.bisect(keys, key[::way])
            nearby |= {it[::way] for it in keys[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]}
        # Names that count differently are siblings, not slips.
        fitting = sorted(it for it in nearby if _numbers(it) == _numbers(key))
        close = difflib.get_close_matches(key, fitting, n=1, cutoff=0.75) or [
            it for it in fitting if min(len(it), len(key)) > 3 and (it in key or key in it)
        ]
        return self._spare[close[0]] if close else None


def _plain(name: str) -> str:
    """Without accents: enough for a hint, but not to take one name for another."""
    letters = unicodedata.normalize("NFKD", name_key(name))
    return "".join(it for it in letters if not unicodedata.combining(it))


def _numbers(key: str) -> list[str]:
    return [it.lstrip("0") for it in re.findall(r"\d+", key)]
