"""What the API reference shows, and so what the tests require a docstring of."""

import inspect
from functools import cached_property
from importlib import import_module

MODULES = ["dro_xva", "dro_xva.proof", "dro_xva.market", "dro_xva.wrong_way", "dro_xva.plots"]
PACKAGES = ("dro_xva", "formulations", "validation")

#: Each public name, with the module to import it from and its value.
NAMES = {
    name: (module, getattr(import_module(module), name))
    for module in MODULES
    for name in import_module(module).__all__
}

#: Methods and properties that only our own packages use, by class. Its subclasses share them.
#: Any other without a leading underscore is public, and kept in later releases.
INTERNAL = {
    "Case": "is_of is_enumerated size",
    "ClosedFormShift": "response multiplier_at",
    "Constraint": "band size changes limits unit pins",
    "ConvexShift": "has_free_shifts",
    "HullWhite": "sensitivity integral_variance bond_convexity swaption paths",
    "Ranges": "reached_by in_words",
    "ReadOptions": "unit_in require_cells require_bytes",
    "Shift": "may_grow_linearly n_dates check_dates date_cost size_at in_units",
    "TransportCost": "as_built_in own_parts is_built_in",
}


def members_of(kind: type) -> list[str]:
    """The public methods and properties of a class, with those that it inherits from ours."""
    ours = [each for each in kind.__mro__ if each.__module__.startswith(PACKAGES)]
    internal = {name for each in ours for name in INTERNAL.get(each.__name__, "").split()}
    found = (
        name
        for each in ours
        for name, value in vars(each).items()
        if inspect.isfunction(value)
        or isinstance(value, property | cached_property | classmethod | staticmethod)
    )
    return [name for name in dict.fromkeys(found) if name[0] != "_" and name not in internal]
