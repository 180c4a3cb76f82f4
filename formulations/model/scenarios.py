"""The reference distribution: weighted paths of amounts, each with its default states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from formulations.arrays import (
    Floats,
    Integers,
    date_indices,
    finite_array,
    finite_matrix,
    probabilities,
    read_only,
    row_weights,
)
from formulations.errors import InputError
from formulations.overrides import refuse_overrides
from formulations.pickling import Portable
from formulations.room import require_memory

DENSE_CELL_LIMIT = 500_000_000

SurvivalAt = Literal["end", "start"]


@dataclass(frozen=True, eq=False)
class Terms:
    """What curves say of a netting set, apart from its default law.

    The losses are shares lost on each party's default, and `borrowing` and `lending` the spreads
    accrued over each period. `state_names` are the states that were drawn from the curves, on
    the dates `times`, in years. With `drops_a_party`, a party that can default was left out.
    """

    counterparty_loss: float
    firm_loss: float
    borrowing: Floats | float
    lending: Floats | float
    survival_at: SurvivalAt
    state_names: tuple[str, ...]
    times: Floats | None = None
    drops_a_party: bool = False
    capital: Floats | float = 0.0  # the cost of a unit of it over each period


def require_dense_fits(atoms: int, dates: int) -> None:
    advice = "take the atoms in slices, or sample the defaults instead of integrating them"
    if atoms * dates > DENSE_CELL_LIMIT:
        raise InputError(
            f"{atoms:,} atoms × {dates:,} dates would take {atoms * dates * 8 / 1e9:.1f} GB as one "
            f"array; {advice}"
        )
    require_memory(8 * atoms * dates, f"{atoms:,} atoms × {dates:,} dates", advice)


def weigh_sides(values: NDArray[Any], positive: Floats, negative: Floats) -> Floats:
    """positive·V⁺ + negative·V⁻, date by date, in float64."""
    amounts: Floats = values * np.where(values > 0, positive, negative) + 0.0  # no −0
    return amounts


class Scenarios(Portable):
    """Weighted atoms, stored by path. An atom is a path of amounts with one default state.

    With integrated defaults every path carries `atoms_per_path` atoms, one for each default state,
    and atom i lies on path `i // atoms_per_path`. Otherwise a path is one atom. `amounts`,
    `weights` and the state arrays always have one entry for each atom; `path_amounts` and
    `path_weights` have one for each path.

    A path's amounts are `positive_factor`·V⁺ + `negative_factor`·V⁻ of its row of `values`, so
    recoveries, spreads and units need no copy of a cube. A float32 or float64 array is used in
    place: do not change it while the scenarios are in use.
    """

    state_names: ClassVar[tuple[str, ...]]

    values: NDArray[Any]
    positive_factor: Floats
    negative_factor: Floats
    path_weights: Floats
    law: Floats | None
    states: dict[str, Integers]
    only_for: str | None
    terms: Terms | None

    @classmethod
    def from_paths(
        cls,
        values: ArrayLike,
        states: Mapping[str, ArrayLike | None],
        *,
        positive_factor: ArrayLike = 1.0,
        negative_factor: ArrayLike = 1.0,
        law: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        only_for: str | None = None,
        terms: Terms | None = None,
    ) -> Self:
        """Scenarios in their stored form, which `build_scenarios` makes from curves.

        Args:
            values: V, shape (paths, dates).
            states: Maps each state array's name, such as `counterparty_default`, to one entry for
                each path or, with a `law`, for each of its columns.
            positive_factor: What multiplies V⁺ to give amounts: a number, or shape (dates,).
            negative_factor: The same for V⁻.
            law: The default states' probabilities: one row for all paths, or one for each.
            weights: The paths' probabilities, shape (paths,). By default they are equal.
            only_for: The one measure that the default states were drawn up for, if any.
            terms: What else the curves said. `build_scenarios` sets it.
        """
        self = cls.__new__(cls)
        self._store(values, states, weights, law)
        self.positive_factor = self._factor(positive_factor, "positive_factor")
        self.negative_factor = self._factor(negative_factor, "negative_factor")
        self.only_for, self.terms = only_for, terms
        return self

    def _store(
        self,
        values: ArrayLike,
        states: Mapping[str, ArrayLike | None],
        weights: ArrayLike | None,
        law: ArrayLike | None = None,
    ) -> None:
        # Kernels read the stored arrays, and would pass over any other view of them.
        called = ("from_paths", "take_paths", "state_names", "_store", "_factor")
        refuse_overrides(self, called, "pass the amounts, defaults and weights to the constructor")
        self.values = finite_matrix(values, "amounts")
        paths, dates = self.values.shape
        self.positive_factor = self.negative_factor = read_only(np.ones(dates))
        self.only_for = self.terms = None

        self.path_weights = read_only(row_weights(weights, paths))

        self.law = None if law is None else read_only(np.atleast_2d(probabilities(law, "law")))
        if self.law is not None and (self.law.ndim != 2 or len(self.law) not in (1, paths)):
            raise InputError(f"law must have 1 or {paths} rows, not shape {self.law.shape}")

        if unknown := sorted(set(states) - set(self.state_names)):
            raise InputError(f"{type(self).__name__} has no state named {unknown[0]!r}")
        length = paths if self.law is None else self.law.shape[1]
        self.states = {}
        self._stacked: dict[tuple[str, ...], Integers] = {}
        for name in self.state_names:
            given = states.get(name)
            if given is None:
                given = np.full(length, self.no_default(dates))
            self.states[name] = date_indices(given, name, length, dates)

    def _factor(self, given: ArrayLike, name: str) -> Floats:
        factor = finite_array(given, name)
        if factor.shape not in ((), (self.n_dates,)):
            raise InputError(f"{name} must be a number or {self.n_dates}, not {factor.shape}")
        return read_only(factor * np.ones(self.n_dates))

    @staticmethod
    def no_default(dates: int) -> int:
        """The state in which nobody defaults."""
        return 0

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return int(self.values.shape[0])

    @property
    def n_dates(self) -> int:
        """The number of dates. Today is not one of them."""
        return int(self.values.shape[1])

    @property
    def atoms_per_path(self) -> int:
        """The number of default states on each path: 1 unless defaults are integrated."""
        return 1 if self.law is None else int(self.law.shape[1])

    @property
    def n_atoms(self) -> int:
        """The number of atoms, which `len` gives too."""
        return self.n_paths * self.atoms_per_path

    @property
    def path_amounts(self) -> NDArray[Any]:
        """The amounts, one row for each path. They keep their sign: `cva` pays only above 0."""
        if (self.positive_factor == 1).all() and (self.negative_factor == 1).all():
            return self.values
        return weigh_sides(self.values, self.positive_factor, self.negative_factor)

    @property
    def amounts(self) -> NDArray[Any]:
        """The amounts, one row for each atom. With a law, this repeats every path."""
        if self.law is None:
            return self.path_amounts
        require_dense_fits(self.n_atoms, self.n_dates)
        return np.repeat(self.path_amounts, self.atoms_per_path, axis=0)

    @property
    def weights(self) -> Floats:
        """The probability of each atom."""
        if self.law is None:
            return self.path_weights
        return (self.path_weights[:, None] * self.law).ravel()

    @property
    def state_weights(self) -> Floats:
        """The probability of each entry of the arrays in `states`."""
        if self.law is None:
            return self.path_weights
        shares: Floats = self.law[0] if len(self.law) == 1 else self.path_weights @ self.law
        return shares

    def atom_weights(self, atoms: Integers) -> Floats:
        """`weights[atoms]`, without building all of `weights`."""
        if self.law is None:
            return self.path_weights[atoms]
        paths, columns = np.divmod(atoms, self.atoms_per_path)
        weights: Floats = self.path_weights[paths] * self.law[paths % len(self.law), columns]
        return weights

    def take_paths(self, paths: Integers) -> Self:
        """The scenarios of some of the paths, with their weights scaled to sum to 1.

        Args:
            paths: An array of path numbers counted from 0.
        """
        weights, law = self.path_weights[paths], self.law
        if not weights.any():
            raise InputError("the chosen paths all have weight 0")
        return self.from_paths(
            self.values[paths],
            {name: at[paths] if law is None else at for name, at in self.states.items()},
            positive_factor=self.positive_factor,
            negative_factor=self.negative_factor,
            law=law if law is None or len(law) == 1 else law[paths],
            weights=weights / weights.sum(),
            only_for=self.only_for,
            terms=self.terms,
        )

    def stacked_states(self, names: tuple[str, ...]) -> Integers:
        """The arrays `names` of `states` as columns. Every solve asks, so they are kept."""
        if names not in self._stacked:
            self._stacked[names] = np.column_stack([self.states[name] for name in names])
        return self._stacked[names]

    def atom_states(self, name: str) -> Integers:
        """The state array `name`, one entry for each atom."""
        states = self.states[name]
        return states if self.law is None else np.tile(states, self.n_paths)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_stacked": {}}

    def __len__(self) -> int:
        return self.n_atoms

    def __repr__(self) -> str:
        atoms = "" if self.law is None else f", {self.atoms_per_path} default states on each"
        return f"{type(self).__name__}({self.n_paths:,} paths × {self.n_dates:,} dates{atoms})"


class CreditScenarios(Scenarios):
    """Atoms (x, τ_C, τ_F) for `cva`, `dva`, `bcva` and any `Payoff`.

    `build_scenarios` makes them from a cube and its curves. With its integrated defaults, atom i
    lies on path `i // atoms_per_path`, and `amounts` is built on request.

    Args:
        amounts: x, the discounted exposure after recovery, as paths × dates, in any one unit. A
            float array is not copied, so leave it unchanged.
        counterparty_default: τ_C for each path: a date from 1 to the number of dates, or 0 for no
            default. If it is left out, that party never defaults.
        firm_default: τ_F, likewise.
        weights: The probability of each path, summing to 1. By default they are equal.

    Raises:
        InputError: If a shape is wrong, or a number is not finite or out of range.

    Examples:
        >>> from dro_xva import CreditScenarios, robust_xva
        >>> credit = CreditScenarios([[1.0, 2.0], [0.0, 3.0]], counterparty_default=[2, 0])
        >>> robust_xva(credit, "cva", radius=0).value
        1.0
    """

    state_names = ("counterparty_default", "firm_default")

    def __init__(
        self,
        amounts: ArrayLike,
        counterparty_default: ArrayLike | None = None,
        firm_default: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        states = {"counterparty_default": counterparty_default, "firm_default": firm_default}
        self._store(amounts, states, weights)

    @property
    def counterparty_default(self) -> Integers:
        """For each atom, the date of the counterparty's default, counted from 1; 0 for none."""
        return self.atom_states("counterparty_default")

    @property
    def firm_default(self) -> Integers:
        """For each atom, the date of the firm's default, counted from 1; 0 for none."""
        return self.atom_states("firm_default")


class FundingScenarios(Scenarios):
    """Atoms (z, ℓ) for `fca`, `fba`, `fva`, `mva` and `kva`.

    `build_scenarios` makes them from a cube and its curves.

    Args:
        amounts: z, the discounted funding cost of each period, as paths × dates, in any one unit.
            A benefit is negative. A float array is not copied, so leave it unchanged.
        survival: ℓ for each path: the number of dates that both parties survive. By default all.
        weights: The probability of each path, summing to 1. By default they are equal.

    Raises:
        InputError: If a shape is wrong, or a number is not finite or out of range.

    Examples:
        >>> from dro_xva import FundingScenarios, robust_xva
        >>> funding = FundingScenarios([[1.0, 2.0], [-1.0, 3.0]], survival=[2, 1])
        >>> robust_xva(funding, "fva", radius=0).value
        1.0
    """

    state_names = ("survival",)

    def __init__(
        self,
        amounts: ArrayLike,
        survival: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        self._store(amounts, {"survival": survival}, weights)

    @staticmethod
    def no_default(dates: int) -> int:
        """The state in which nobody defaults."""
        return dates

    @property
    def survival(self) -> Integers:
        """For each atom, the number of dates that both parties survive."""
        return self.atom_states("survival")
