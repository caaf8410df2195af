"""Values and interior points that keep their digits far from the origin, by moving the origin."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from conicmodel.arrays import Floats, entry_rows
from conicmodel.cones import LorentzCone
from conicmodel.duality.bounds.equations import Equations
from conicmodel.duality.bounds.membership import RULES
from conicmodel.duality.bounds.rounding import TINY, Ball, affine, exact_affine
from conicmodel.program import ConicProgram, ConicSolution
from conicmodel.program.program import cones_of, without_objective
from conicmodel.program.solution import OPTIMAL, OPTIMAL_INACCURATE

Solve = Callable[[ConicProgram], ConicSolution]

_AGREEMENT = 1e-5  # of a value with that of a later solve that is not firm
_LOST = 1e6  # terms this many times a value leave it next to none of the solve's digits
_MOVES = 5  # each gains about as many digits as a solve has
_CANCELLATION = 100.0  # terms this many times a value cost it two of the solve's digits


def about(program: ConicProgram, x: Floats, z: Floats) -> ConicProgram:
    """Return the program for the step from a finite point and multipliers of the equalities.

    Its value is the same. Each of its numbers is computed exactly, and rounded once.
    """
    p = program
    P = sp.csr_array((x.size, x.size) if p.P is None else p.P)
    slack, miss = exact_affine(p.A, x, p.a), exact_affine(p.B, x, p.b)
    c = exact_affine(sp.hstack([P, -p.B.T], format="csr"), np.append(x, z), -p.c)
    bend = exact_affine(P, x, np.zeros(x.size))
    value = Fraction(p.offset) + _dot(x, map(Fraction, p.c)) + _dot(x, bend) / 2 - _dot(z, miss)
    a, b = -np.array(slack, dtype=float), -np.array(miss, dtype=float)
    return ConicProgram(np.array(c, dtype=float), p.A, a, p.K, p.B, b, float(value), p.P)


def settled_value(program: ConicProgram, solve: Solve, unit: float = 1.0) -> float | None:
    """Return the optimal value, from a solve in which it is not a difference of large terms.

    Where it is one, the program is solved again about the answer, until the terms stop shrinking.
    If they still dwarf both the value and `unit`, its digits are lost, and None is returned.
    """
    x, z = np.zeros(program.c.size), np.zeros(program.b.size)
    moved, value, before, behind = program, None, np.inf, 0.0
    for _ in range(_MOVES):
        found = solve(moved)
        if found.x is None or found.y is None or found.z is None:
            break
        terms = _terms(moved, found.x, found.y, found.z)
        if not np.isfinite(terms):
            break
        if found.status == OPTIMAL:
            value, behind = found.value, terms
            if terms <= _CANCELLATION * abs(value):
                break
        elif value is not None:
            size = terms if found.status == OPTIMAL_INACCURATE else abs(value)
            value = value if abs(found.value - value) <= _AGREEMENT * size else None
        if _CANCELLATION * terms > before:
            break
        x, z, before = _worthwhile(program, x + found.x), z + found.z, terms
        moved = about(program, x, z)
    return value if value is not None and behind <= _LOST * max(abs(value), unit) else None


def proved_interior(program: ConicProgram, solve: Solve) -> Floats | None:
    """Return a point near which one is proved to meet the equalities and be inside the cones."""
    x, constraints = np.zeros(program.c.size), without_objective(program)
    for _ in range(2):
        if (
            step := solve(about(constraints, x, np.zeros(program.b.size))).x
        ) is None or not np.isfinite(step).all():
            break
        if _is_interior(program, x + step):
            return x + step
        x = _worthwhile(program, x + step)
    return None


@np.errstate(all="ignore")  # what is not finite proves nothing
def _is_interior(program: ConicProgram, x: Floats) -> bool:
    ball = Equations(program.B, program.b, np.where(x != 0, abs(x), 1.0)).solution_near(x)
    if ball is None:
        return False
    slack = affine(program.A, ball, program.a)
    slack = Ball(
        slack.centre, 2 * slack.radius + TINY
    )  # so the first ball is clear of the boundary
    for cone, rows in cones_of(program).batches.items():
        part = slack.at(rows)
        if type(cone) in RULES:
            inside = np.isfinite(part).all() and RULES[type(cone)](cone, part)
        else:  # a convex set holds a box if it holds the corners
            corners = itertools.product((-1.0, 1.0), repeat=cone.size)
            inside = all((cone.margin(part.centre + part.radius * c) > 0).all() for c in corners)
        if not inside:
            return False
    return True


def _terms(program: ConicProgram, x: Floats, y: Floats, z: Floats) -> float:
    """Return the size of the terms that make up the primal and the dual value."""
    products = y * program.a
    for cone, rows in cones_of(program).batches.items():
        if isinstance(cone, LorentzCone) and cone.size > 1:  # these may be a rotated cone's legs
            products[rows[:, 0]] += products[rows[:, 1]]
            products[rows[:, 1]] = 0.0
    bend = 0.0 if program.P is None else abs(x) @ abs(program.P) @ abs(x)
    return float(abs(products).sum() + abs(z) @ abs(program.b) + abs(x) @ abs(program.c) + bend)


def _worthwhile(program: ConicProgram, x: Floats) -> Floats:
    """Return a new origin, without the moves that cancel nothing in the head of a Lorentz cone.

    In ``(t + 1, t - 1, 2 * u)``, adding a very large or small ``t`` to the constants loses digits.
    """
    x = x.copy()
    for cone, rows in cones_of(program).batches.items():
        if isinstance(cone, LorentzCone):
            heads = program.A[rows[:, 0]]
            slack = abs(heads @ x - program.a[rows[:, 0]])[entry_rows(heads)]
            x[heads.indices[abs(heads.data * x[heads.indices]) < _CANCELLATION * slack]] = 0.0
    return x


def _dot(v: Floats, exact: Iterable[Fraction]) -> Fraction:
    return sum((Fraction(a) * b for a, b in zip(v.tolist(), exact, strict=True)), Fraction(0))
