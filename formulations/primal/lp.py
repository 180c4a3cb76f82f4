"""The LP over transport plans. Payoffs and costs are their definitions, with no case analysis."""

import itertools
import math
from dataclasses import replace

import numpy as np

from formulations.arrays import Floats, finite_array
from formulations.errors import InputError
from formulations.methods import TransportLP
from formulations.model.constraints import DEPENDENCE, LAW, Constraint
from formulations.model.problem import Problem, mass_by
from formulations.model.worst_case import ListedShifts, WorstCase
from formulations.primal.cone import shift_unit
from formulations.primal.model import Model
from formulations.primal.parcels import bundles, parcel_of, parcels, unpacked
from formulations.primal.pieces import pieces_of
from formulations.primal.shifts import summing

_DEFAULT_GRID = 5


class Columns:
    """A plan's moves of parcels, with what a unit of mass on each costs, pays and changes."""

    def __init__(self, plan: WorstCase) -> None:
        self.plan, problem = plan, plan.problem
        self.first, self.bundle = bundles(plan)
        self.parcel = np.unique(parcel_of(problem, plan.source[self.first]), return_inverse=True)[1]
        self.weights = mass_by(self.bundle, plan.weights, 0)
        #: Each move's share of its column.
        self.parts = plan.weights / self.weights[self.bundle]
        self._mean = summing(self.bundle, len(self.first), self.parts)
        self.costs: Floats = self._mean @ plan.move_costs()
        self.payoffs: Floats = self._mean @ plan.payoffs()

    def changes(self, kept: Constraint) -> Floats:
        changes: Floats = self._mean @ kept.changes(self.plan)
        return changes


class LPModel(Model):
    """The best plan over the moves of `candidates`, which has the marginals to keep.

    The budget and the limits are those of the whole problem or, with `as_it_is`, what `candidates`
    has already.
    """

    def __init__(self, candidates: WorstCase, radius: float, *, as_it_is: bool = False) -> None:
        self.columns = columns = Columns(candidates)
        problem, weights, parcel = candidates.problem, columns.weights, columns.parcel
        radius = float(weights @ columns.costs) if as_it_is else radius
        super().__init__(problem, radius, parcel, mass_by(parcel, weights, 0), columns.costs)
        if LAW in problem.keep and DEPENDENCE not in problem.keep:
            outcomes = problem.measure.outcome(candidates.states, problem.n_dates)
            law = mass_by(outcomes, weights, len(problem.outcome_law))
            self.keep_law(candidates.states, law if as_it_is else problem.outcome_law)
        for kept in problem.keep:
            if kept != LAW and (size := kept.size(problem)):
                unit = kept.unit(problem, problem.typical_amount or 1.0)
                changes = columns.changes(kept) / unit
                change = (changes.T * self.masses) @ self.shares
                self.limit(
                    kept, change, np.arange(size), unit, weights @ changes if as_it_is else None
                )
        payoff, cost = ((self.masses * it) @ self.shares for it in (columns.payoffs, columns.costs))
        self.maximise(payoff, cost, problem.value_size())

    def solved_moves(self, noise: float) -> WorstCase:
        used = self.used(noise)
        plan = self.columns.plan.take(self.columns.first[used])
        masses = (self.shares.value * self.masses)[used]
        return replace(plan, weights=masses, rule=ListedShifts(plan.shifts()))


def onto_support(problem: Problem, radius: float, method: TransportLP) -> WorstCase:
    """Every move from a parcel to the support, with its weight spread evenly over them."""
    dates, scenarios = problem.n_dates, problem.scenarios
    points, grids = _points(problem, method), _grids(problem, radius, method)
    n_paths = len(points) + scenarios.n_paths + (math.prod(map(len, grids)) if grids else 0)
    fixed = DEPENDENCE in problem.keep
    n_states = 1 if fixed else (dates + 1) ** len(problem.measure.state_names)
    if (size := scenarios.n_atoms * n_states * n_paths) > method.max_variables:
        raise InputError(
            f"the support has {n_states * n_paths:,} points ({n_states:,} states × {n_paths:,} "
            f"paths), so {scenarios.n_atoms:,} atoms need {size:,} variables, above the limit of "
            f"{method.max_variables:,}; use a coarser grid, or the cone program"
        )
    lattice = np.array(list(itertools.product(*grids))).reshape(-1, dates)
    paths = np.unique(np.vstack([problem.path_amounts(), points, lattice]), axis=0)
    still = parcels(problem)
    atom, state, path = np.indices((len(still), n_states, len(paths))).reshape(3, -1)
    source = still.source[atom]
    targets = still.states[atom] if fixed else problem.measure.all_states(dates)[state]
    shifts = paths[path] - problem.atom_amounts(source)
    every = WorstCase(problem, source, np.zeros(len(source)), targets, ListedShifts(shifts))
    costs = every.move_costs()
    allowed = np.isfinite(costs) if radius else costs == 0
    weights = still.weights[atom[allowed]] / np.bincount(atom[allowed])[atom[allowed]]
    return unpacked(replace(every.take(np.flatnonzero(allowed)), weights=weights))


def _points(problem: Problem, method: TransportLP) -> Floats:
    if method.points is None:
        return np.empty((0, problem.n_dates))
    points = finite_array(method.points, "points")
    if points.ndim != 2 or points.shape[1] != problem.n_dates:
        raise InputError(f"points must be paths × {problem.n_dates} dates, not {points.shape}")
    if (outside := points * problem.side < 0).any():
        where = np.argwhere(outside)[0].tolist()
        raise InputError(f"points{where} has a sign that {problem.measure.name} does not allow")
    return points


def _grids(problem: Problem, radius: float, method: TransportLP) -> list[Floats]:
    """The amounts of the grid on each date."""
    grid = _DEFAULT_GRID if method.grid is None and method.points is None else method.grid
    if grid is None:
        return []
    if np.ndim(grid):
        listed = finite_array(grid, "grid").ravel()
        return [
            np.unique(listed.clip(low, high)) for low, high in zip(*problem.bounds, strict=True)
        ]
    if not isinstance(grid, int | np.integer) or not 2 <= grid <= method.max_variables:
        raise InputError(f"grid must list amounts or count from 2 to the size limit, not {grid!r}")
    amounts = problem.path_amounts()
    # Far enough for the whole radius to be spent on the lightest atom, within reason.
    lightest = max(problem.scenarios.path_weights.min(), 1 / 16)
    reach, (low, high) = shift_unit(problem, radius / lightest), problem.bounds
    may_fall = bool(problem.bands) or bool((pieces_of(problem).slopes < 0).any())
    lowest = np.maximum(amounts.min(axis=0) - reach * may_fall, low)
    return list(np.linspace(lowest, np.minimum(amounts.max(axis=0) + reach, high), grid).T)
