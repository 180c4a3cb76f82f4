"""The LP over transport plans. Payoffs and costs are their definitions, with no case analysis."""

import itertools
import math

import numpy as np

from formulations.arrays import Floats, Integers, finite_array
from formulations.errors import InputError
from formulations.methods import TransportLP
from formulations.model.constraints import LAW, MEAN, VARIANCE
from formulations.model.problem import Problem, mass_by
from formulations.model.worst_case import ListedShifts, WorstCase
from formulations.primal.cone import shift_unit
from formulations.primal.model import Model

_DEFAULT_GRID = 5


class LPModel(Model):
    """The best plan over the moves of `candidates`, which has the marginals to keep.

    The budget and the moments are those of the whole problem or, with `as_it_is`, those that
    `candidates` has already.
    """

    def __init__(self, candidates: WorstCase, radius: float, *, as_it_is: bool = False) -> None:
        problem, weights = candidates.problem, candidates.weights
        self.candidates = candidates
        _, parcel = np.unique(candidates.source, return_inverse=True)
        costs, payoffs = candidates.move_costs(), candidates.payoffs()
        radius = float(weights @ costs) if as_it_is else radius
        super().__init__(problem, radius, parcel, mass_by(parcel, weights, 0), costs)
        if LAW in problem.keep:
            outcomes = problem.measure.outcome(candidates.states, problem.n_dates)
            law = mass_by(outcomes, weights, len(problem.outcome_law))
            self.keep_law(candidates.states, law if as_it_is else problem.outcome_law)
        if MEAN in problem.keep:
            unit, dates = problem.typical_amount or 1.0, np.arange(problem.n_dates)
            for name, changes in moment_changes(candidates).items():
                size = unit if name == MEAN else unit * unit
                level = as_it_is * (weights @ changes) / size
                change = (changes.T * self.masses / size) @ self.shares
                if name in problem.keep:
                    self.price(
                        name, change == level if name == MEAN else change <= level, dates, size
                    )
        unit = problem.size_of()
        self.maximise(
            (self.masses * payoffs) @ self.shares, (self.masses * costs) @ self.shares, unit
        )

    def solved_moves(self) -> tuple[Integers, Integers, Floats]:
        return self.candidates.source, self.candidates.states, self.candidates.shifts()


def moment_changes(plan: WorstCase) -> dict[str, Floats]:
    """What each move adds to each date's amount, and to its square."""
    shifts = plan.shifts()
    return {MEAN: shifts, VARIANCE: shifts * (2 * plan.amounts() - shifts)}


def onto_support(problem: Problem, radius: float, method: TransportLP) -> WorstCase:
    """Every move from an atom to the support, with the atom's weight spread evenly over them."""
    dates, scenarios = problem.n_dates, problem.scenarios
    points, grids = _points(problem, method), _grids(problem, radius, method)
    n_paths = len(points) + scenarios.n_paths + (math.prod(map(len, grids)) if grids else 0)
    n_states = (dates + 1) ** len(problem.measure.state_names)
    if (size := scenarios.n_atoms * n_states * n_paths) > method.max_variables:
        raise InputError(
            f"the support has {n_states * n_paths:,} points ({n_states:,} states × {n_paths:,} "
            f"paths), so {scenarios.n_atoms:,} atoms need {size:,} variables, above the limit of "
            f"{method.max_variables:,}; use a coarser grid, or the cone program"
        )
    lattice = np.array(list(itertools.product(*grids))).reshape(-1, dates)
    paths = np.unique(np.vstack([problem.path_amounts(), points, lattice]), axis=0)
    atoms, states = np.flatnonzero(scenarios.weights), problem.measure.all_states(dates)
    atom, state, path = np.indices((len(atoms), len(states), len(paths))).reshape(3, -1)
    source, targets = atoms[atom], states[state]
    shifts = paths[path] - problem.atom_amounts(source)
    every = WorstCase(problem, source, np.zeros(len(source)), targets, ListedShifts(shifts))
    costs = every.move_costs()
    allowed = np.isfinite(costs) if radius else costs == 0
    weights = scenarios.atom_weights(source[allowed]) / np.bincount(atom[allowed])[atom[allowed]]
    return WorstCase(
        problem, source[allowed], weights, targets[allowed], ListedShifts(shifts[allowed])
    )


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
    highest = np.minimum(
        amounts.max(axis=0) + shift_unit(problem, radius / lightest), problem.bounds[1]
    )
    return list(np.linspace(amounts.min(axis=0), highest, grid).T)
