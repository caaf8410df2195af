"""Lower bounds on a polynomial, by sums of squares."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from conicmodel.duality.bounds.rounding import rounded_up
from conicmodel.errors import DataError, SolverError
from conicmodel.polynomials.frames import Frame, exact, natural_centre, rounded
from conicmodel.polynomials.polynomial import Polynomial, as_polynomial, whole
from conicmodel.polynomials.relations import Identity, Region
from conicmodel.polynomials.relaxation import Relaxation
from conicmodel.polynomials.search import Search
from conicmodel.polynomials.squares import SumOfSquares
from conicmodel.polynomials.terms import in_order
from conicmodel.problem import Problem, solve_settings
from conicmodel.program.solution import INFEASIBLE, USER_LIMIT

_ROOM = Fraction(1, 10**12)  # of the polynomial's size, for the error of the certificate
_SLACK = 10.0  # a minimiser may miss the bound by this many times ``tol``
_TILTS = (1.0, 1 / 16, 16.0)  # for units that suit all the terms, the low ones, and the high ones


@dataclass(frozen=True, eq=False)
class LowerBound:
    """What `lower_bound` showed.

    Attributes
    ----------
    status : str
        ``"attained"``: `value` is the minimum, and `minimiser` reaches it.
        ``"bound"``: the minimum is at least `value`, and may be more.
        ``"empty"``: no point meets the conditions, so `value` is ``inf``.
        ``"no_bound"``: no certificate of this degree exists, though the minimum may be finite.
        ``"undecided"``: no solve led to a certificate that holds to the level of rounding.
    value : float
        The bound; ``-inf`` where none was shown.
    minimiser : dict or None
        The value of each indeterminate, by name.
    degree : int
        The degree of the certificate.
    remainder : SumOfSquares
        The constraint on ``p - value - sum(multiplier * g)``, with its squares and its moments.
    multipliers : tuple of Polynomial, or None
        With a finite bound, one for each condition: a sum of squares for ``g >= 0``.
    problem : Problem
        The semidefinite program that was solved, which is stated about another centre and in other
        units. Its value is not `value`.
    """

    status: str
    value: float
    minimiser: dict[str, float] | None
    degree: int
    remainder: SumOfSquares = field(repr=False)
    multipliers: tuple[Any, ...] | None = field(repr=False)
    problem: Problem = field(repr=False)


def lower_bound(
    polynomial: Any,
    over: Iterable[Any] = (),
    *,
    degree: int | None = None,
    solver: Any = "ipm",
    **settings: Any,
) -> LowerBound:
    """Return the best lower bound on a polynomial that sums of squares of some degree can show.

    The polynomials are first restated exactly, about a good centre and in good units. A bound is
    given only if its certificate can be refined until it holds to the level of rounding. A
    minimiser is given if the moments point to one, and it is seen to reach the bound.

    Parameters
    ----------
    polynomial : Polynomial
        It may hold parameters, which are read now, but no variables.
    over : sequence, optional
        Conditions on the point, such as ``[x**2 + y**2 <= 1, x * y == 0.25]``.
    degree : int, optional
        The certificate's degree, which is rounded up to be even; by default the least possible.
        Where there are conditions, a higher one may give a better bound.
    solver : str or Backend, optional
        As for `Problem.solve`.
    **settings
        As for `Problem.solve`.

    Raises
    ------
    SolverError
        If the solver finds nothing that passes the check.
    """
    p = _numeric(as_polynomial(polynomial))
    conditions = list(map(_condition, over if isinstance(over, Iterable) else [over]))
    involved = [p, *(g for g, _ in conditions)]
    names, least = in_order(x for g in involved for x in g.names), max(g.degree for g in involved)
    degree = least if degree is None else whole(degree, "The degree")
    if (degree := degree + degree % 2) < least:
        raise DataError(f"The degree must be at least that of the polynomials, which is {least}.")

    tol = _SLACK * solve_settings(settings, solver).tol
    search = Search([exact(g, names) for g in involved], [equal for _, equal in conditions])

    def relaxation(frame: Frame, scaled: bool = True) -> Relaxation:
        return Relaxation(names, search.polynomials, search.equations, degree, frame, scaled)

    plain = relaxation(Frame((Fraction(0),) * len(names), (Fraction(1),) * len(names)), False)
    tried = _solved(map(relaxation, _frames(search, len(names))), search, tol, solver, settings)
    status, source = _verdict(tried, search, tol)
    value, minimiser, multipliers = np.inf if status == "empty" else -np.inf, None, None
    remainder, proved = plain.remainder, status in ("attained", "bound")
    source.copy_to(plain, proved)
    if proved:
        assert source.bound is not None
        lowest = source.bound - _ROOM * min(source.scales[0], max(abs(source.bound), Fraction(1)))
        lowest = lowest if search.value is None else min(lowest, search.value)
        value, multipliers = -rounded_up(-lowest) + 0.0, tuple(s.value for s in plain.multipliers)
    if status == "attained" and search.point is not None:
        minimiser = dict(zip(names, map(rounded, search.point), strict=True))
    return LowerBound(status, value, minimiser, degree, remainder, multipliers, source.problem)


def _frames(search: Search, count: int) -> Iterator[Frame]:
    """Yield the frames to try: about the lowest point, the natural centres and the origin."""
    polynomials, origin = search.polynomials, (Fraction(0),) * count
    orders = [[*polynomials[1:], polynomials[0]], polynomials] if search.can_shift else []
    centres = list(dict.fromkeys([*(natural_centre(order, count) for order in orders), origin]))
    for centre in centres:
        search.explore(Frame.fitted(polynomials, centre))
    if search.refine() and search.point is not None:
        centres.insert(0, search.point)
    seen = set()
    for tilt in _TILTS:
        for centre in centres:
            if (frame := Frame.fitted(polynomials, centre, tilt)) not in seen:
                seen.add(frame)
                yield frame


def _solved(
    relaxations: Iterable[Relaxation],
    search: Search,
    tol: float,
    solver: Any,
    settings: dict[str, Any],
) -> list[Relaxation]:
    """Solve relaxations until one leaves nothing for another frame to improve on."""
    tried, errors = [], []
    limit, started = settings.get("time_limit"), time.perf_counter()
    for each in relaxations:
        try:
            each.solve(solver, settings)
        except SolverError as error:
            errors.append(error)
        else:
            tried.append(each)
            if each.bound is not None:
                search.descend(each.frame, each.mean())
                search.refine()
            if each.problem.status == USER_LIMIT or _is_final(each, search, tol):
                break
        if limit is not None:
            if (left := limit - (time.perf_counter() - started)) <= 0:
                break
            settings = settings | {"time_limit": left}
    if not tried:
        raise errors[0]
    return tried


def _is_final(found: Relaxation, search: Search, tol: float) -> bool:
    if found.bound is None:
        return found.is_empty and search.point is None
    return abs(_excess(found, search)) <= tol / _SLACK or found.has_gap_to(search.value)


def _verdict(tried: list[Relaxation], search: Search, tol: float) -> tuple[str, Relaxation]:
    """Return the status, and the relaxation that it rests on."""
    if proved := [r for r in tried if r.bound is not None and _excess(r, search) >= -tol]:
        best = max(proved, key=lambda r: r.bound or 0)
        attained = _excess(best, search) <= tol and best.is_tight_at_mean()
        return "attained" if attained else "bound", best
    if tried[-1].is_empty and search.point is None:
        return "empty", tried[-1]
    refused = [r for r in tried if r.problem.status == INFEASIBLE]
    return ("no_bound", refused[0]) if refused else ("undecided", tried[0])


def _excess(found: Relaxation, search: Search) -> float:
    """Return how far the lowest point is above a bound, relative to the bound or else to one."""
    if found.bound is None or search.value is None:
        return np.inf
    unit = min(found.scales[0], Fraction(1))
    return rounded((search.value - found.bound) / max(abs(found.bound), unit))


def _condition(item: Any) -> tuple[Polynomial, bool]:
    """Return a condition's polynomial, and whether it must be zero and not just nonnegative."""
    if isinstance(item, Region):
        return _numeric(item.polynomial), False
    if isinstance(item, Identity):
        return _numeric(item.difference), True
    raise DataError(f"A condition compares polynomials, as in g >= 0 or h == 0, unlike {item!r}.")


def _numeric(p: Polynomial) -> Polynomial:
    if variables := p.variables():
        raise DataError(
            f"lower_bound needs known coefficients, but {p} holds the variable {variables[0]}. "
            "Pass its .value, or write a problem with sos."
        )
    if (value := p.value) is None:
        raise DataError(f"A parameter in {p} has no value.")
    return value
