"""The steps from a program's data to the data that the iteration works on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats
from conicmodel.program.data import Data, Pattern, Structure
from conicmodel.solvers.spectral import WholeAtoms

Vectors = tuple[Floats, Floats, Floats]
#: Takes ``x, s, u`` back to the data before a step, given whether they are a ray.
Postsolve = Callable[[Floats, Floats, Floats, bool], Vectors]


def presolve(whole: WholeAtoms) -> tuple[Data, Postsolve]:
    """Return the smaller data, and the way back to what the check sees."""
    data, second = without_aliases(whole.data)
    return data, lambda x, s, u, is_ray: whole.postsolve(*second(x, s, u, is_ray), is_ray)


def without_aliases(data: Data) -> tuple[Data, Postsolve]:
    """Substitute each variable that occurs in one row only, an equality with one other variable.

    ``sum_squares(X - C)`` has such a variable for each entry. They are two thirds of its problem.
    """
    structure = data.structure
    G, P, k = structure.G.matrix(data.G), structure.P.matrix(data.P), structure.equalities
    is_single = np.bincount(G.indices, minlength=G.shape[1]) == 1
    rows = np.flatnonzero(np.diff(G.indptr[: k + 1]) == 2)
    first = G.indptr[rows]
    is_usable = is_single[G.indices[first]] != is_single[G.indices[first + 1]]
    if not is_usable.any():
        return data, lambda x, s, u, is_ray: (x, s, u)
    rows, first = rows[is_usable], first[is_usable]
    stays, goes = first + is_single[G.indices[first]], first + ~is_single[G.indices[first]]
    gone, pivots, (m, n) = G.indices[goes], G.data[goes], G.shape
    free, kept = np.delete(np.arange(n), gone), np.delete(np.arange(m), rows)
    source, factors, shift = np.arange(n), np.ones(n), np.zeros(n)
    source[gone], factors[gone] = G.indices[stays], -G.data[stays] / pivots
    shift[gone] = data.h[rows] / pivots
    columns = np.searchsorted(free, source).astype(np.intc)
    T = sp.csr_array((factors, columns, np.arange(n + 1, dtype=np.intc)), shape=(n, free.size))

    def postsolve(x: Floats, s: Floats, u: Floats, is_ray: bool) -> Vectors:
        x, whole_s, whole_u = T @ x, np.zeros(m), np.zeros(m)
        whole_s[kept], whole_u[kept] = s, u
        if not is_ray:
            x += shift
            whole_u[rows] = (P @ x + data.c)[gone] / pivots
        return x, whole_s, whole_u

    new_G, new_P = (sp.csr_array(M).sorted_indices() for M in (G[kept] @ T, T.T @ P @ T))
    smaller = Structure(Pattern.of(new_G), Pattern.of(new_P), k - rows.size, structure.cones)
    c, offset = T.T @ (data.c + P @ shift), data.offset + shift @ (data.c + P @ shift / 2)
    return Data(smaller, new_G.data, data.h[kept], c, new_P.data, float(offset)), postsolve
