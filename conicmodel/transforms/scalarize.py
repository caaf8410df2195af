"""Ways to make one objective of several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from conicmodel.atoms import exponential, extremes
from conicmodel.atoms.indicator import indicator
from conicmodel.errors import DataError, DCPError
from conicmodel.expressions import Expression
from conicmodel.expressions.affine import hstack, vec
from conicmodel.expressions.objective import Maximize, Minimize, Objective

__all__ = ["log_sum_exp", "max", "targets_and_priorities", "weighted_sum"]


def _require_one_each(objectives: Sequence[Objective], **lists: Any) -> None:
    if not objectives or not all(isinstance(item, Objective) for item in objectives):
        raise DataError(f"scalarize needs a list of Minimize or Maximize, not {objectives!r}.")
    for name, given in lists.items():
        if given is not None and len(given) != len(objectives):
            raise DataError(f"There are {len(objectives)} objectives, but {len(given)} {name}.")


def _weighted(objectives: Sequence[Objective], weights: Any) -> list[Objective]:
    _require_one_each(objectives, weights=weights)
    return [objective * weight for objective, weight in zip(objectives, weights, strict=True)]


def _costs(objectives: Sequence[Objective], weights: Any) -> Expression:
    """Return the weighted objectives as a vector, each of which must be a minimisation."""
    weighted = _weighted(objectives, weights)
    for objective in weighted:
        if objective.sense < 0:
            raise DCPError(f"{objective} is no minimisation. Negate it, or its weight.")
    return hstack([vec(objective.expr) for objective in weighted])


def weighted_sum(objectives: Sequence[Objective], weights: Any) -> Objective:
    """Return the sum of objectives times numbers. A negative weight reverses the direction."""
    first, *rest = _weighted(objectives, weights)
    return sum(rest, first)


def max(objectives: Sequence[Objective], weights: Any) -> Objective:
    """Return the aim of minimising the largest of the weighted objectives."""
    return Minimize(extremes.max(_costs(objectives, weights)))


def log_sum_exp(objectives: Sequence[Objective], weights: Any, gamma: float = 1.0) -> Objective:
    """Return a smooth `max`, which is near that for a large `gamma` and a mean for a small one."""
    if not gamma > 0:
        raise DataError(f"gamma must be positive, not {gamma}.")
    return Minimize(exponential.log_sum_exp(gamma * _costs(objectives, weights)) / gamma)


def targets_and_priorities(
    objectives: Sequence[Objective],
    priorities: Any,
    targets: Any,
    limits: Any = None,
    off_target: float = 1e-5,
) -> Objective:
    """Return a sum in which each objective counts by its priority until it meets its target.

    Parameters
    ----------
    objectives : list of Minimize or Maximize
        The objectives.
    priorities : list of float
        The weight of each while it misses its target. A negative one negates the objective, and
        its target and limit with it.
    targets : list of float
        The values that are good enough.
    limits : list of float, optional
        The worst values that are allowed.
    off_target : float, optional
        The weight of each beyond its target. It may not exceed a priority.
    """
    _require_one_each(objectives, priorities=priorities, targets=targets, limits=limits)
    if off_target < 0:
        raise DataError(f"off_target must not be negative, but is {off_target}.")
    terms, senses = [], set()
    for k, objective in enumerate(objectives):
        cost = objective.sense * objective.expr  # the same whether or not the objective is negated
        miss = extremes.pos(cost - objective.sense * targets[k])
        term = off_target * cost + (abs(priorities[k]) - off_target) * miss
        if limits is not None:
            term += indicator(cost <= objective.sense * limits[k])
        sense = -objective.sense if priorities[k] < 0 else objective.sense
        terms.append(sense * term)
        senses.add(sense)
    total = sum(terms[1:], terms[0])
    for kind in (Minimize, Maximize):
        if kind.sense in senses and kind(total).is_dcp():
            return kind(total)
    raise DCPError(
        f"The combined objective {total} has the wrong curvature. All the objectives must point "
        "the same way, after negative priorities, and no priority may be below off_target."
    )
