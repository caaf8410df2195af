"""Linear algebra to the level of rounding, and the rounding of ratios to simple fractions."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from conicmodel.arrays import Floats, Ints, Sparse, largest

# A sum that is this small beside its terms is zero. Sums here have passed through a factorisation,
# so this is a hundred times what the cheap reduction allows, and ten times more after a product.
ROUNDING = 2e-13
PRODUCT_ROUNDING = 10 * ROUNDING
_DOUBTFUL = 1e-6  # a smaller singular value may be the error of a face
_MOST_DENSE = 4_000_000  # entries of a matrix that is decomposed as a dense one
_LARGEST_DENOMINATOR = 512


def simplest(ratios: Any, tol: float) -> Floats:
    """Return the fractions of least denominator within `tol` of some ratios; NaN if none is."""
    flat = np.ravel(ratios)
    found, pending = np.full(flat.size, np.nan), np.arange(flat.size)
    for denominator in range(1, _LARGEST_DENOMINATOR + 1):
        near = np.round(flat[pending] * denominator) / denominator
        close = np.abs(near - flat[pending]) <= tol
        found[pending[close]], pending = near[close], pending[~close]
        if not pending.size:
            break
    return found.reshape(np.shape(ratios))


def chopped(v: Any, noise: float = ROUNDING) -> Floats:
    """Return an array with zeros for its entries under `noise`."""
    return np.where(np.abs(v) > noise, v, 0.0)


def unit_rows(M: Sparse) -> Sparse:
    """Return a matrix with its nonzero rows scaled to length one."""
    lengths = np.sqrt(M.power(2).sum(axis=1))
    return sp.csr_array(sp.diags_array(1 / np.where(lengths > 0, lengths, 1.0)) @ M)


def onto_kernel(M: Sparse, v: Floats) -> Floats:
    """Return the point nearest to `v` with ``M v = 0``. The rows may be dependent."""
    if not M.nnz:
        return v
    M = unit_rows(M)
    height, width = M.shape
    system = sp.block_array([[sp.eye_array(width), M.T], [M, -1e-12 * sp.eye_array(height)]])
    factor = splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)
    for _ in range(8):
        v = v - factor.solve(np.append(np.zeros(width), M @ v))[:width]
    return v


def has_clear_rank(M: Sparse) -> bool | None:
    """Return whether no rows are nearly, but not quite, dependent. None if there are too many."""
    M = unit_rows(M[np.diff(M.indptr) > 0])[:, np.unique(M.indices)]
    if M.shape[0] * M.shape[1] > _MOST_DENSE:
        return None
    values = la.svdvals(M.toarray()) if M.nnz else np.zeros(0)
    noise = PRODUCT_ROUNDING * largest(values)
    return not ((values > noise) & (values < _DOUBTFUL)).any()


def dependences(M: Sparse) -> tuple[Sparse, Ints] | None:
    """Return the combinations of rows that vanish, and a spare row of each. None if too large."""
    rows, pattern = np.arange(M.shape[0]), sp.csr_array(abs(M).sign())
    while (alone := pattern @ (pattern.sum(axis=0) == 1) > 0).any():  # these are independent
        rows, pattern = rows[~alone], pattern[~alone]
    core = M[rows][:, np.unique(pattern.indices)]
    if core.shape[0] * core.shape[1] > _MOST_DENSE:
        return None
    dense = unit_rows(sp.csr_array(core.T)).toarray()
    lengths = np.where(dense.any(axis=0), np.linalg.norm(dense, axis=0), 1.0)
    R, order = la.qr(dense / lengths, mode="r", pivoting=True)
    rank = int((np.abs(R.diagonal()) > PRODUCT_ROUNDING).sum())
    shares = chopped(la.solve_triangular(R[:rank, :rank], R[:rank, rank:]), 1e-10)
    basis = sp.hstack([sp.csr_array(-shares.T), sp.eye_array(rows.size - rank)])
    spread = sp.diags_array(1 / lengths[order]) @ sp.eye_array(M.shape[0]).tocsr()[rows[order]]
    return sp.csr_array(basis @ spread), rows[order[rank:]]
