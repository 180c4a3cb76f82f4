"""f(unit·w) for a cost that is not homogeneous, with no cone that mixes 1 and a large number.

Solvers fail on such a cone, and can fail silently. So each atom gets arguments of about 1, and its
size moves outside as a factor.
"""

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom

from formulations.arrays import Floats
from formulations.errors import SolverError
from formulations.model.costs.homogeneity import degree_of

_SAFE_SIZES = (1e-3, 1e3)


def rescaled(cost: cp.Expression, shift: cp.Variable, unit: float) -> cp.Expression:
    """`cost`, a function of `shift`, at unit·`shift`."""

    def size_of(arguments: list[cp.Expression]) -> float:
        sizes = []
        for sign in (1, -1):
            shift.value = sign * np.linspace(0.5, 1, shift.size)
            sizes += [np.abs(each.value).max() for each in arguments if not each.is_constant()]
        return float(max(filter(np.isfinite, sizes), default=0.0)) or 1.0

    def visit(node: cp.Expression) -> cp.Expression:
        if node.is_constant():
            return node
        if node is shift:
            return unit * shift
        arguments = [visit(each) for each in node.args]
        if isinstance(node, AffAtom):
            return node.copy(arguments)
        size = size_of(arguments)
        if isinstance(node, cp.huber):
            return _huber(arguments[0], float(node.M.value), size)
        for scaled in ([not each.is_constant() for each in arguments], [True] * len(arguments)):
            if (degree := _degree(node, scaled)) is not None:
                smaller = [a / size if s else a for a, s in zip(arguments, scaled, strict=True)]
                return size**degree * node.copy(smaller)
        if not _SAFE_SIZES[0] <= size <= _SAFE_SIZES[1]:
            raise SolverError(
                f"the cost applies {type(node).__name__} to numbers of about {size:.0e}, on which "
                "no solver can be trusted; choose a unit in which the shifts are about 1"
            )
        return node.copy(arguments)

    with np.errstate(all="ignore"):
        return visit(cost)


def _huber(argument: cp.Expression, threshold: float, size: float) -> cp.Expression:
    """The least, over a part n of the argument, of n² + 2M·|argument − n|."""
    near = min(threshold, size)
    part = cp.Variable(argument.shape)
    part.value = np.zeros(argument.shape)
    rest = cp.abs((argument - near * part) / size)
    return near**2 * cp.square(part) + 2 * threshold * size * rest


def _degree(atom: cp.Expression, scaled: list[bool]) -> float | None:
    """p, if multiplying the `scaled` arguments by t multiplies the atom by t^p."""
    rng = np.random.default_rng(0)
    probes = [
        each.value if each.is_constant() else rng.uniform(0.5, 2, each.shape) for each in atom.args
    ]

    def at_size(size: float) -> Floats:
        found = []
        for sign in (1, -1):
            arguments = [
                probe * (size if scales else 1) * (1 if each.is_constant() else sign)
                for each, probe, scales in zip(atom.args, probes, scaled, strict=True)
            ]
            found.append(np.ravel(atom.numeric(arguments)))
        return np.concatenate(found)

    return degree_of(at_size)
