"""What a user's subclass has changed, so that no shortcut passes over it in silence."""

from collections.abc import Iterable
from functools import lru_cache
from inspect import get_annotations

from formulations.errors import InputError

_PACKAGES = ("formulations.", "validation.", "dro_xva.")


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith(_PACKAGES)


def owner(kind: type, name: str) -> type:
    """The class that `kind` has `name` from, or `object`."""
    return next((each for each in kind.__mro__ if name in vars(each)), object)


@lru_cache(maxsize=256)
def _overridden(kind: type) -> frozenset[str]:
    ours = [each for each in kind.__mro__ if _is_ours(each)]
    names = {name for each in ours for name in (*vars(each), *get_annotations(each))}
    return frozenset(
        name
        for name in names
        if not name.startswith(("__", "_abc_"))
        and (found := owner(kind, name)) is not object
        and not _is_ours(found)
    )


def overridden(thing: object) -> frozenset[str]:
    """The methods and attributes of our classes that the class of `thing` replaces."""
    kind: type = type(thing)
    return _overridden(kind)


def refuse_overrides(thing: object, allowed: Iterable[str], advice: str) -> None:
    if found := sorted(overridden(thing).difference(allowed)):
        raise InputError(f"{type(thing).__name__} cannot override {found[0]}: {advice}")


def refuse_ignored(thing: object) -> None:
    """Refuse a class attribute that the constructor has hidden behind another value."""
    for name in sorted(overridden(thing).intersection(vars(thing))):
        kind = owner(type(thing), name)
        stated, held = vars(kind)[name], vars(thing)[name]
        # The default of a dataclass's own field is used, and so is a property. `slope` is read
        # wherever a cost puts it.
        is_default = "__dataclass_fields__" in vars(kind) and name in get_annotations(kind)
        same = stated is held or (isinstance(held, str | int | float) and stated == held) is True
        if not (is_default or same or isinstance(stated, property) or name == "slope"):
            raise InputError(
                f"{kind.__name__} sets {name} in its class, where it would be ignored: "
                "pass it to the constructor"
            )
