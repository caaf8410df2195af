"""The derivative of the projection onto the cones, which Newton's method needs.

Where the projection has a kink, this is one element of its generalised Jacobian. Each function
takes a stack of points, and returns a symmetric operator with eigenvalues between zero and one,
and the mean of those eigenvalues for each point.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.cones import Cone
from conicmodel.cones.kernels.product import Kind
from conicmodel.cones.psd import smat, svec
from conicmodel.cones.rotated import reflected
from conicmodel.solvers.admm.linear import Operator
from conicmodel.solvers.admm.problem import ScaledProblem

_STEP = 1e-6  # of a difference quotient, beside the size of the point
_THREE_DIMENSIONAL = Kind.EXPONENTIAL, Kind.POWER


def has_derivative(problem: ScaledProblem) -> bool:
    """Tell whether every cone's projection has a known derivative."""
    return all(
        cone._compiled_kind() in (*_RULES, *_THREE_DIMENSIONAL)
        or hasattr(cone, "projection_derivative")
        for cone in problem.cones.batches
    )


class Derivative:
    """The derivative of a problem's projection at `v`.

    Attributes
    ----------
    diagonal : ndarray
        A diagonal matrix that is like it: for each cone, the mean of its eigenvalues.
    """

    def __init__(self, problem: ScaledProblem, v: Floats) -> None:
        self.diagonal, self._parts = np.zeros(v.size), []
        batches = problem.cones.batches
        small = [rows for c, rows in batches.items() if c._compiled_kind() in _THREE_DIMENSIONAL]
        rules: list[tuple[Callable[[Floats], tuple[Operator, Floats]], np.ndarray]] = [
            (_RULES.get(cone._compiled_kind(), partial(_own, cone)), problem.equalities + rows)
            for cone, rows in batches.items()
            if cone._compiled_kind() not in _THREE_DIMENSIONAL
        ]
        if small:
            rows = problem.equalities + np.concatenate(small)
            rules.append((partial(_by_differences, problem.project, v.size, rows), rows))
        for rule, rows in rules:
            operator, self.diagonal[rows] = rule(v[rows])
            self._parts.append((operator, rows))

    def __call__(self, change: Floats) -> Floats:
        """Return the change of the projection."""
        result = np.zeros(change.size)
        for operator, rows in self._parts:
            result[rows] = operator(change[rows])
        return result


def _nonnegative(v: Floats) -> tuple[Operator, Floats]:
    inside = (v > 0).astype(float)
    return lambda change: inside * change, inside


@np.errstate(all="ignore")
def _lorentz(v: Floats) -> tuple[Operator, Floats]:
    """Keep a change along the nearest ray, drop one along its normal, and shrink the others."""
    head, radius = v[:, :1], np.linalg.norm(v[:, 1:], axis=1, keepdims=True)
    is_between = radius > abs(head)
    share = np.where(is_between, (1 + head / radius) / 2, 1.0 * (head > 0))
    ray = np.where(is_between, np.hstack([np.ones_like(head), v[:, 1:] / radius]) / np.sqrt(2), 0.0)
    normal = np.hstack([-ray[:, :1], ray[:, 1:]])

    def operator(change: Floats) -> Floats:
        along, across = ((axis * change).sum(1, keepdims=True) for axis in (ray, normal))
        return share * (change - across * normal) + (1 - share) * along * ray

    return operator, share


def _rotated(v: Floats) -> tuple[Operator, Floats]:
    operator, share = _lorentz(reflected(v))
    return lambda change: reflected(operator(reflected(change))), share


def _semidefinite(v: Floats) -> tuple[Operator, Floats]:
    """Apply Loewner's divided differences, at a cost that grows with the smaller side's rank."""
    values, vectors = np.linalg.eigh(smat(v))
    n = values.shape[1]
    is_flipped = 2 * np.sum(values > 0) > values.size
    if is_flipped:  # the projection of v is v plus that of -v
        values, vectors = -values[:, ::-1], np.ascontiguousarray(vectors[:, :, ::-1])
    rest = n - np.sum(values > 0, axis=1).max()
    kept, sizes, side = np.maximum(values, 0), abs(values) + 1e-300, vectors[:, :, rest:].copy()
    weights = (kept[:, rest:, None] + kept[:, None]) / (sizes[:, rest:, None] + sizes[:, None])
    weights[:, :, rest:] /= 2  # as this corner is added to its own transpose
    share = 2 * weights.sum((1, 2))[:, None] / n**2

    def operator(change: Floats) -> Floats:
        turned = side.swapaxes(1, 2) @ smat(change) @ vectors
        half = side @ ((weights * turned) @ vectors.swapaxes(1, 2))
        result = svec(half + half.swapaxes(1, 2))
        return change - result if is_flipped else result

    return operator, 1 - share if is_flipped else share


def _by_differences(
    project: Operator, size: int, rows: np.ndarray, v: Floats
) -> tuple[Operator, Floats]:
    """Find the 3 by 3 Jacobians by central differences, and make them what a projection's are."""
    steps, jacobians = _STEP * abs(v).max(1, keepdims=True) + 1e-300, np.empty((len(v), 3, 3))
    ahead, behind = np.zeros((2, size))
    for k, axis in enumerate(np.eye(3)):
        ahead[rows], behind[rows] = v + steps * axis, v - steps * axis
        jacobians[:, k] = (project(ahead) - project(behind))[rows] / (2 * steps)
    values, vectors = np.linalg.eigh((jacobians + jacobians.swapaxes(1, 2)) / 2)
    values = values.clip(0, 1)
    jacobians = vectors * values[:, None] @ vectors.swapaxes(1, 2)
    return partial(np.einsum, "kij,kj->ki", jacobians), values.mean(1, keepdims=True)


def _own(cone: Cone, v: Floats) -> tuple[Operator, Floats]:
    """Ask the cone, for one point at a time."""
    operators = [cone.projection_derivative(point) for point in v]  # type: ignore[attr-defined]

    def operator(change: Floats) -> Floats:
        return np.array([each(part) for each, part in zip(operators, change, strict=True)])

    return operator, np.full((len(v), 1), 0.5)


_RULES: dict[Kind, Callable[[Floats], tuple[Operator, Floats]]] = {
    Kind.NONNEGATIVE: _nonnegative,
    Kind.LORENTZ: _lorentz,
    Kind.ROTATED: _rotated,
    Kind.PSD: _semidefinite,
}
