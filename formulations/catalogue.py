"""Every built-in measure, constraint and cost that has a name: one line each.

Flags, their help and stored files all read these lines. Nothing is imported until it is used, so
`--help` loads no numerical library. docs/code.md says what a new line's file must hold.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from formulations.model.costs import DefaultMove, Shift
    from formulations.model.measure_base import Measure

Entry = TypeVar("Entry")


class Catalogue(Mapping[str, Entry]):
    """Entries by name. A line maps what a user types to a place in `formulations.model`."""

    def __init__(self, lines: dict[str, str]) -> None:
        self.lines = lines

    def __iter__(self) -> Iterator[str]:
        return map(name_in, self.lines)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and name in map(name_in, self.lines)

    def __getitem__(self, name: str) -> Entry:
        for usage, place in self.lines.items():
            if name_in(usage) == name:
                entry: Entry = _loaded(name, place)
                return entry
        raise KeyError(name)


@cache
def name_in(usage: str) -> str:
    """`power` for `power:P`, and `huber` for `huber[:M]`."""
    return re.split(r"[:\[]", usage)[0]


@cache
def _loaded(name: str, place: str) -> Any:
    module, _, attribute = place.rpartition(".")
    entry = getattr(import_module(f"formulations.model.{module}"), attribute)
    if getattr(entry, "name", name) != name:
        raise TypeError(f"{place} calls itself {entry.name!r}, but its line calls it {name!r}")
    if isinstance(entry, type) and any("name" in vars(base) for base in entry.__mro__[1:]):
        raise TypeError(f"{place} subclasses a built-in cost, whose shortcuts would price it wrong")
    return entry


NAMED: "Catalogue[Measure]" = Catalogue(
    {
        "cva": "measures.CVA",
        "dva": "measures.DVA",
        "bcva": "measures.BCVA",
        "fca": "measures.FCA",
        "fba": "measures.FBA",
        "fva": "measures.FVA",
        "xva": "measures.XVA",
        "mva": "measures.MVA",
        "kva": "measures.KVA",
    }
)
KEEPS: Catalogue[Any] = Catalogue(
    {
        "default_law": "constraints.LAW",
        "exposure_mean": "constraints.MEAN",
        "exposure_variance": "constraints.VARIANCE",
        "dependence": "constraints.DEPENDENCE",
    }
)
# The costs are dataclasses, which files store by their names and fields.
SHIFTS: "Catalogue[type[Shift]]" = Catalogue(
    {
        "squared": "costs.squared.Squared",
        "l1": "costs.separable.L1",
        "power:P": "costs.separable.Power",
        "huber[:M]": "costs.separable.Huber",
        "frozen": "costs.separable.Frozen",
        "mahalanobis[:FILE]": "costs.mahalanobis.Mahalanobis",
    }
)
DEFAULT_MOVES: "Catalogue[type[DefaultMove]]" = Catalogue(
    {
        "indicators": "costs.default_moves.ChangedIndicators",
        "years": "costs.default_moves.YearsApart",
        "matrix:FILE": "costs.default_moves.MoveMatrix",
    }
)


def shift_usages() -> list[str]:
    """What `--shift` takes. `weighted` is no kind of its own: it is `squared`, with weights."""
    squared, *others = SHIFTS.lines
    return [squared, "weighted[:FILE]", *others]


def in_words(usages: Iterable[str]) -> str:
    *first, last = usages
    return f"{', '.join(first)} or {last}"
