"""Branch-and-bound on warm re-solves of the continuous relaxation (Gupta and Ravindran, 1985)."""

from __future__ import annotations

import heapq
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from conicmodel.arrays import Floats
from conicmodel.program import solution as status
from conicmodel.solvers.integer.search import Search

_FRACTIONAL = 1e-6  # the distance from an integer at which a value is worth branching on


class Node(NamedTuple):
    """Bounds on the integers, a lower bound on the value within them, and the branch to here."""

    bound: float
    number: int
    lower: Floats
    upper: Floats
    branch: tuple[int, int, float] | None = None  # the side, the variable, and how far it moved


class Tree:
    """Takes the node of least bound, and dives from it. It branches by pseudocosts."""

    def __init__(self, search: Search) -> None:
        self._search, self._numbers = search, count()
        lower, upper = search.subproblems.lower, search.subproblems.upper
        self._open = [Node(-inf, next(self._numbers), lower, upper)]
        self._next: Node | None = None
        self._least_closed = inf  # the least bound of the nodes that the cutoff has closed
        self._costs, self._counts = np.zeros((2, 2, lower.size))

    def step(self) -> None:
        """Solve one node, and tell the search the new bound."""
        node, self._next = self._next or heapq.heappop(self._open), None
        self._visit(node)
        nodes = [*self._open[:1], *filter(None, [self._next])]
        self._search.bounds["tree"] = min([self._least_closed, *(node.bound for node in nodes)])
        self._search.show()

    def _visit(self, node: Node) -> None:
        search, bound = self._search, node.bound
        if bound < search.cutoff and (node.lower == node.upper).all():
            search.attempt(node.lower)
            search.set_aside("tree", node.lower, bound)
            return
        if bound < search.cutoff:
            found = search.subproblems.relaxed(node.lower, node.upper)
            if found.status == status.INFEASIBLE:
                return
            if found.status == status.OPTIMAL:
                self._learn(node, found.value)
                bound = max(bound, found.value)
            point = np.zeros(node.lower.size)
            if found.x is not None:
                point = np.nan_to_num(found.x[search.subproblems.integers], posinf=0, neginf=0)
            point = np.clip(point, node.lower, node.upper)
            if bound < search.cutoff and np.abs(point - point.round()).max() <= _FRACTIONAL:
                search.attempt(point.round())
        if bound < search.cutoff:
            self._branch(node, bound, point)
        else:
            self._least_closed = min(self._least_closed, bound)

    def _learn(self, node: Node, value: float) -> None:
        if node.branch is not None and node.bound > -inf and node.branch[2] > _FRACTIONAL:
            side, j, distance = node.branch
            self._costs[side, j] += max(value - node.bound, 0.0) / distance
            self._counts[side, j] += 1

    def _branch(self, node: Node, bound: float, point: Floats) -> None:
        """Split a node in two. Even a point of integers is split if its own solve fell short."""
        floor = np.minimum(np.floor(point), node.upper - 1)
        distances = np.array([point - floor, floor + 1 - point])
        typical = self._costs.sum() / max(self._counts.sum(), 1.0) or 1.0
        rates = np.where(self._counts, self._costs / np.maximum(self._counts, 1), 2 * typical)
        scores = (distances * np.maximum(rates / typical, 1e-3)).prod(axis=0)
        j = int(np.where(node.lower < node.upper, scores, -1.0).argmax())
        upper, lower = node.upper.copy(), node.lower.copy()
        upper[j], lower[j] = floor[j], floor[j] + 1
        down = Node(bound, next(self._numbers), node.lower, upper, (0, j, distances[0, j]))
        up = Node(bound, next(self._numbers), lower, node.upper, (1, j, distances[1, j]))
        self._next, other = (down, up) if distances[0, j] < 0.5 else (up, down)
        heapq.heappush(self._open, other)
        if not np.isfinite(self._next.upper[j] - self._next.lower[j]):  # a dive might never end
            heapq.heappush(self._open, self._next)
            self._next = None
