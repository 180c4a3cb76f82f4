"""What the API reference shows, and so what the tests require a docstring of."""

import inspect
from functools import cached_property
from importlib import import_module

from formulations.model.measure_base import Measure

MODULES = ["dro_xva", "dro_xva.proof", "dro_xva.market", "dro_xva.wrong_way", "dro_xva.plots"]
PACKAGES = ("dro_xva", "formulations", "validation")

#: Each public name, with the module to import it from and its value.
NAMES = {
    name: (module, getattr(import_module(module), name))
    for module in MODULES
    for name in import_module(module).__all__
}

#: Members that only our own packages use, by class. Its subclasses share them.
#: Any other without a leading underscore is public, and kept in later releases.
INTERNAL = {
    "Case": "is_of is_enumerated size",
    "ClosedFormShift": "response multiplier_at",
    "Constraint": "band size changes limits unit pins",
    "ConvexShift": "has_free_shifts",
    "HullWhite": "sensitivity integral_variance bond_convexity swaption paths",
    "Measure": " ".join(vars(Measure)),
    "Payoff": "parts by_role by_role_in on fitted_to changed",
    "PiecewiseLinear": "slopes_after on_dates check_dates",
    "Ranges": "reached_by in_words",
    "ReadOptions": "unit_in require_cells require_bytes",
    "RobustResult": "problem proving_multiplier",
    "Scenarios": "no_default atom_weights atom_states stacked_states state_weights",
    "Shift": "may_grow_linearly n_dates check_dates date_cost size_at in_units",
    "TransportCost": "as_built_in own_parts is_built_in",
    "WorstCase": "problem rule move_costs payoffs take blocks",
}


def internal_to(kind: type) -> set[str]:
    return {name for each in kind.__mro__ for name in INTERNAL.get(each.__name__, "").split()}


def members_of(kind: type) -> list[str]:
    """The public methods and properties of a class, with those that it inherits from ours."""
    ours = [each for each in kind.__mro__ if each.__module__.startswith(PACKAGES)]
    internal = internal_to(kind)
    found = (
        name
        for each in ours
        for name, value in vars(each).items()
        if inspect.isfunction(value)
        or isinstance(value, property | cached_property | classmethod | staticmethod)
    )
    return [name for name in dict.fromkeys(found) if name[0] != "_" and name not in internal]
