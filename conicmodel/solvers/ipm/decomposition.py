"""Splitting large, sparse PSD blocks into small ones that overlap.

Where most entries of a block are zero, it is a sum of small blocks, with a new variable for each
entry that two of them share. Where most are variables that nothing else uses, only the small blocks
need be semidefinite. Each case is the other's dual: what is added up in one is completed in the
other.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Ints, Mask
from conicmodel.cones.psd import smat, svec, triangle, triangle_position, triangle_size
from conicmodel.solvers.ipm.clique_tree import Clique, cheap_cliques, completion
from conicmodel.solvers.ipm.form import Form, Point, Postsolve
from conicmodel.solvers.ipm.scalings.psd import LMIScaling, orders_of

_LEAST_ORDER = 100
_DENSEST = 0.1  # share of the entries


class _Split(NamedTuple):
    """A block's rows, and its cliques. The slack is their sum, or else their completion."""

    rows: slice
    cliques: list[Clique]
    is_sum: bool

    @property
    def sizes(self) -> Ints:
        return triangle_size(np.array([clique.members.size for clique in self.cliques]))

    def copies(self) -> tuple[Ints, Ints, Ints]:
        """Return the old row of each new one, the new rows that a parent has too, and those."""
        entries, repeats, originals = list[Ints](), [np.empty(0, np.intp)], [np.empty(0, np.intp)]
        starts = np.cumsum(self.sizes) - self.sizes
        for start, (members, shared, parent) in zip(starts, self.cliques, strict=True):
            i, j, _ = triangle(members.size)
            entries.append(triangle_position(members[i], members[j]))
            if parent >= 0:
                repeats.append(start + np.flatnonzero(both := shared[i] & shared[j]))
                originals.append(starts[parent] + entries[parent].searchsorted(entries[-1][both]))
        old = self.rows.start + np.concatenate(entries)
        return old, np.concatenate(repeats), np.concatenate(originals)


def decompose(form: Form) -> tuple[Form, Postsolve]:
    """Replace each LMI by its cliques, if that makes an iteration much cheaper."""
    sizes = form.cones[LMIScaling]
    if not (large := np.flatnonzero(orders_of(sizes) >= _LEAST_ORDER)).size:
        return form, lambda point: point
    free = _free_rows(form)
    found = {k: _split(form, form.blocks[k], free) for k in large.tolist()}
    splits = {k: split for k, split in found.items() if split is not None}
    if not splits:
        return form, lambda point: point
    pieces = [splits[k].sizes if k in splits else sizes[k : k + 1] for k in range(sizes.size)]
    cones = form.cones.copy()
    cones[LMIScaling] = np.concatenate(pieces)
    return _decomposed(replace(form, cones=cones, reshaped=True), list(splits.values()), free)


def _free_rows(form: Form) -> Mask:
    """Return which rows are a multiple of a variable that occurs nowhere else."""
    G, free = form.G, np.diff(form.G.indptr) == 1
    idle = (np.bincount(G.indices, minlength=form.c.size) == 1) & (form.c == 0)
    free[free] = (idle & (np.diff(form.P.indptr) == 0))[G.indices[G.indptr[:-1][free]]]
    return free


def _split(form: Form, rows: slice, free: Mask) -> _Split | None:
    G, order = form.G, int(orders_of(np.array(rows.stop - rows.start)))
    zero = (np.diff(G.indptr[rows.start : rows.stop + 1]) == 0) & (form.h[rows] == 0)
    is_sum = np.count_nonzero(zero) > np.count_nonzero(free[rows])
    entries = np.flatnonzero(~(zero if is_sum else free[rows]))
    if entries.size > _DENSEST * zero.size:
        return None
    unknowns = G[rows.start + entries]
    if not is_sum:
        unknowns = abs(unknowns) @ abs(sp.vstack([G[: rows.start], G[rows.stop :]], "csr")).T
    i, j, _ = triangle(order)
    cliques = cheap_cliques(order, i[entries], j[entries], sp.csr_array(unknowns))
    return None if cliques is None else _Split(rows, cliques, bool(is_sum))


def _decomposed(form: Form, splits: list[_Split], free: Mask) -> tuple[Form, Postsolve]:
    """Restate the rows of a form whose cones are the new ones already."""
    (m, n), sources, done, count = form.G.shape, list[Ints](), 0, 0
    links, dropped = list[Ints](), np.zeros(m, dtype=bool)
    for split in splits:
        old, repeats, originals = split.copies()
        sources += [np.arange(done, split.rows.start), old]
        count += split.rows.start - done
        links.append(count + np.array([repeats, originals]))
        dropped[split.rows] = free[split.rows] & (not split.is_sum)
        done, count = split.rows.stop, count + old.size
    source = np.concatenate([*sources, np.arange(done, m)])
    firsts = np.delete(np.arange(source.size), np.hstack(links)[0])
    repeats, originals = np.hstack(
        [link if split.is_sum else link[:, :0] for split, link in zip(splits, links, strict=True)]
    )
    dropped[source] = False
    entries = form.G.indptr[:-1][dropped]
    gone, slopes = form.G.indices[entries], form.G.data[entries]
    kept, fresh = np.delete(np.arange(n), gone), np.arange(repeats.size)

    # An entry of a sum has its data in one clique. The others borrow from their parents.
    has_data = np.ones(source.size)
    has_data[repeats] = 0.0
    R = sp.csr_array((has_data, source, np.arange(source.size + 1)), (source.size, m), copy=True)
    places = np.append(repeats, originals), np.tile(fresh, 2)
    loans = sp.csr_array((np.repeat([1.0, -1.0], fresh.size), places), (source.size, fresh.size))
    G = sp.hstack([(R @ form.G)[:, kept], loans], "csr").sorted_indices()
    P = sp.block_diag([form.P[kept][:, kept], sp.csr_array((fresh.size,) * 2)], "csr")

    def postsolve(point: Point) -> Point:
        s, u = (np.bincount(source, v, m).astype(float) for v in (point.s, point.u))
        for rows, cliques, is_sum in splits:
            whole, parts = (u, point.u) if is_sum else (s, point.s)
            own = firsts[(rows.start <= source[firsts]) & (source[firsts] < rows.stop)]
            whole[source[own]] = parts[own]
            whole[rows] = svec(completion(cliques, smat(whole[rows])))
        x = np.empty(n)
        x[kept], x[gone] = point.x[: kept.size], (s + point.tau * form.h)[dropped] / slopes
        return Point(x, s, u, point.tau, point.kappa)

    c = np.append(form.c[kept], np.zeros(fresh.size))
    return replace(form, c=c, P=P, G=G, h=R @ form.h), postsolve
