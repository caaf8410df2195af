"""The face of a cone that an approximate multiplier exposes.

A multiplier from a solver fixes its face only to about the square root of the solver's error. So
each face is described by a few ratios, which the caller may round, and is exact for those ratios.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from conicmodel.arrays import Floats, Sparse
from conicmodel.cones import (
    Cone,
    ExponentialCone,
    LorentzCone,
    NonnegativeCone,
    PowerCone,
    PSDCone,
)
from conicmodel.cones.psd import congruence, smat, svec, triangle

Snap = Callable[[Any], Floats]  # rounds ratios; NaN where it cannot

_NOTHING = NonnegativeCone(0)


class Face(NamedTuple):
    """The points ``s`` of a cone for which ``zero @ s`` vanishes and ``keep @ s`` is in `cone`.

    Every multiplier ``span @ w`` with ``w`` inside `inner` exposes it; `weights` is one such ``w``.
    It is `plain` if each constraint is left whole or is pinned to its apex.
    """

    cone: Cone
    keep: Any
    zero: Any
    inner: Cone
    span: Any
    weights: Floats
    plain: bool = False


def exposed(cone: Cone, y: Floats, floor: float, snap: Snap) -> Face:
    """Return the face that `y` exposes, once its parts under `floor` are taken for noise."""
    if cone.separable:
        tight, eye = y > floor, _identity(cone.size)
        kept, inner = NonnegativeCone(int((~tight).sum())), NonnegativeCone(int(tight.sum()))
        return Face(kept, eye[~tight], eye[tight], inner, eye[tight].T, y[tight], plain=True)
    if np.abs(y).max() <= floor:
        return _whole(cone)
    if cone.dual().margin(y) > floor:
        eye = _identity(cone.size)
        return Face(_NOTHING, _whole(cone).zero, eye, cone.dual(), eye, y, plain=True)
    if (preimage := cone.preimage()) is None:
        return _KINDS[type(cone)].face(cone, y, floor, snap)
    basic, M = preimage
    face = _KINDS[type(basic)].face(basic, la.solve(M.T, y), floor, snap)
    return face._replace(keep=face.keep @ M, zero=face.zero @ M, span=M.T @ face.span)


@lru_cache(maxsize=256)
def centre(cone: Cone) -> Floats:
    """Return a point of size about one that lies well inside a cone."""
    if (preimage := cone.preimage()) is None:
        return _KINDS[type(cone)].centre(cone)
    return np.asarray(la.solve(preimage[1], centre(preimage[0])))


def multiplication(cone: Cone, v: Floats) -> Floats:
    """Return the matrix of a product with `v` that is zero for complementary points."""
    return _KINDS[type(cone)].times(v) if type(cone) in _KINDS else np.diag(v)


@lru_cache(maxsize=256)
def rescalings(cone: Cone) -> Sparse:
    """Return columns of exponents: scaling the entries by such powers keeps the cone."""
    if cone.separable:
        return _identity(cone.size)
    return sp.csr_array(_KINDS.get(type(cone), _KINDS[LorentzCone]).exponents(cone))


@lru_cache(maxsize=256)
def _identity(size: int) -> Sparse:
    return sp.eye_array(size, format="csr")


@lru_cache(maxsize=256)
def _whole(cone: Cone) -> Face:
    eye, none = _identity(cone.size), sp.csr_array((0, cone.size))
    return Face(cone, eye, none, _NOTHING, none.T, np.zeros(0), plain=True)


def _ray(direction: Any, normals: Any, y: Floats) -> Face:
    """Return a ray as a face, given the orthogonal normals that together expose it."""
    direction, span = np.array(direction, dtype=float), np.array(normals, dtype=float).T
    pivot, eye = int(np.abs(direction).argmax()), _identity(y.size)
    keep = eye[[pivot]] / direction[pivot]
    zero = (eye - sp.csr_array(direction[:, None]) @ keep)[np.arange(y.size) != pivot]
    weights = y @ span / (span * span).sum(axis=0)
    return Face(NonnegativeCone(1), keep, zero, NonnegativeCone(weights.size), span, weights)


def _lorentz(cone: LorentzCone, y: Floats, floor: float, snap: Snap) -> Face:
    u = snap(y[1:] / np.linalg.norm(y[1:]))
    u = u if abs(u @ u - 1) < 1e-14 else u * np.nan
    return _ray([1, *-u], [[1, *u]], y)


def _exponential(cone: ExponentialCone, y: Floats, floor: float, snap: Snap) -> Face:
    eye = np.eye(3)
    if y[0] < -floor:
        r = float(snap(1 - y[1] / y[0]))
        return _ray([r, 1, np.exp(r)], [[-1, r - 1, np.exp(-r)]], y)
    if y[2] > floor:
        return _ray(-eye[0], eye[1:] if y[1] > floor else eye[2:], y)
    quadrant = np.array([-eye[0], eye[2]])
    return Face(NonnegativeCone(2), quadrant, eye[1:2], NonnegativeCone(1), eye[:, 1:2], y[1:2])


def _power(cone: PowerCone, y: Floats, floor: float, snap: Snap) -> Face:
    if min(y[:2]) <= floor:
        leg = int(y[1] > y[0])
        return _ray(np.eye(3)[1 - leg], np.eye(3)[[leg]], y)
    alpha, sign = cone.alpha, np.sign(y[2])
    ratio = snap(alpha * y[1] / ((1 - alpha) * y[0]))
    height = ratio**alpha
    return _ray([ratio, 1, -sign * height], [[alpha / ratio, 1 - alpha, sign / height]], y)


def _semidefinite(cone: PSDCone, y: Floats, floor: float, snap: Snap) -> Face:
    """Return ``S V = 0`` for an echelon basis ``V``, and the principal submatrix that is left."""
    values, vectors = la.eigh(Y := smat(y))
    if not (rank := int((values > floor).sum())):
        return _whole(cone)
    basis, left = vectors[:, -rank:], cone.order - rank
    order = la.qr(basis.T, mode="r", pivoting=True)[1]
    pivots, others = np.sort(order[:rank]), np.sort(order[rank:])
    V = snap(la.solve(basis[pivots].T, basis.T).T)
    if np.isnan(V).any():
        return _whole(cone)._replace(weights=np.array([np.nan]))
    rows = congruence(sp.hstack([_identity(cone.order)[:, others], sp.csr_array(V)]))
    first, size = triangle(cone.order)[0], left * (left + 1) // 2
    kept = PSDCone(left) if left > 1 else NonnegativeCone(left)
    weights = svec(Y[np.ix_(pivots, pivots)])
    return Face(kept, rows[:size], rows[size:], PSDCone(rank), rows[first >= left].T, weights)


def _arrow(v: Floats) -> Floats:
    matrix = v[0] * np.eye(v.size)
    matrix[0], matrix[:, 0] = v, v
    return matrix


def _symmetrised(v: Floats) -> Floats:
    products = smat(np.eye(v.size)) @ smat(v)
    return svec(products + products.swapaxes(1, 2)) / 2


def _by_row_and_column(cone: PSDCone) -> Sparse:
    i, j, _ = triangle(cone.order)
    return _identity(cone.order)[i] + _identity(cone.order)[j]


class _Kind(NamedTuple):
    centre: Callable[[Any], Floats]
    face: Any = None
    times: Callable[[Floats], Floats] = np.diag
    exponents: Callable[[Any], Any] = lambda cone: np.ones((cone.size, 1))


_KINDS: dict[type[Cone], _Kind] = {
    NonnegativeCone: _Kind(lambda cone: np.ones(cone.size)),
    LorentzCone: _Kind(lambda cone: np.eye(1, cone.size)[0], _lorentz, _arrow),
    PSDCone: _Kind(
        lambda cone: svec(np.eye(cone.order)), _semidefinite, _symmetrised, _by_row_and_column
    ),
    ExponentialCone: _Kind(lambda _: np.array([-1.0, 1, 1]), _exponential),
    PowerCone: _Kind(lambda _: np.array([1.0, 1, 0]), _power),
}
