"""What moves as one: an atom or, where the dependence is kept, a path with all its atoms."""

import numpy as np

from formulations.arrays import Floats, Integers
from formulations.model.constraints import DEPENDENCE
from formulations.model.problem import Problem
from formulations.model.worst_case import ListedShifts, RoleShifts, WorstCase


def parcel_of(problem: Problem, atoms: Integers) -> Integers:
    return atoms // problem.scenarios.atoms_per_path if DEPENDENCE in problem.keep else atoms


def parcel_weights(problem: Problem) -> Floats:
    scenarios = problem.scenarios
    return scenarios.path_weights if DEPENDENCE in problem.keep else scenarios.weights


def parcels(problem: Problem) -> WorstCase:
    """The reference, with one atom standing for each parcel that has weight."""
    weights = parcel_weights(problem)
    own = np.flatnonzero(weights)
    atoms = own * (problem.scenarios.n_atoms // len(weights))
    still = ListedShifts(np.zeros((len(own), problem.n_dates)))
    return WorstCase(problem, atoms, weights[own], problem.atom_states(atoms), still)


def unpacked(plan: WorstCase) -> WorstCase:
    """From moves of parcels to moves of atoms."""
    problem, law = plan.problem, plan.problem.scenarios.law
    if DEPENDENCE not in problem.keep or law is None:
        return plan
    paths = parcel_of(problem, plan.source)
    shares = law[paths % len(law)]
    groups, columns = np.nonzero(shares)
    source, weights = paths[groups] * law.shape[1] + columns, plan.weights[groups]
    rule = RoleShifts(groups, plan.shifts()[:, None])
    states = problem.atom_states(source)
    return WorstCase(problem, source, weights * shares[groups, columns], states, rule)


def bundles(plan: WorstCase) -> tuple[Integers, Integers]:
    """The moves of atoms that are one move of a parcel: the first of each, and each move's own."""
    if DEPENDENCE not in plan.problem.keep:
        return np.arange(len(plan)), np.arange(len(plan))
    _, labels = np.unique(plan.rule.labels, return_inverse=True)
    keys = parcel_of(plan.problem, plan.source) * len(plan) + labels
    _, first, bundle = np.unique(keys, return_index=True, return_inverse=True)
    return first, bundle
