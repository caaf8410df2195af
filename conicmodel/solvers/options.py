"""The options that belong to one solver, beside the `Settings` that all of them share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from conicmodel.errors import DataError
from conicmodel.solvers.protocol import SHARED_OPTIONS, Settings

_LOOSEST = 0.1  # the largest `tol` that a solver's own tolerances lead to


def settings_for(backend: Any, keywords: Mapping[str, Any]) -> Settings:
    """Return the settings of a call, with the back end's own options in ``solver_options``.

    A back end that has options reads them in ``own_options(given)``. That returns them as the
    solver takes them, with the shared ones under their shared names, or raises what the solver
    raises. Unless ``tol`` is given, the check is as loose as those among its ``tolerances``.
    """
    shared = {key: option for key, option in keywords.items() if key in SHARED_OPTIONS}
    if not hasattr(backend, "own_options"):
        return Settings.from_keywords(keywords)
    given = {key: option for key, option in keywords.items() if key not in shared}
    try:
        own = backend.own_options(given)
    except (AttributeError, OverflowError, TypeError, ValueError) as error:
        raise DataError(
            f"Unknown option or bad value among {', '.join(map(repr, given))}; {backend.name} "
            f"says: {error}. The options of every solver are {', '.join(SHARED_OPTIONS)}."
        ) from None
    limits = {key: own.pop(key) for key in SHARED_OPTIONS if key in own}
    for key in limits.keys() & shared.keys():
        raise DataError(f"{key} is given twice, once under {backend.name}'s own name for it.")
    settings = Settings(**shared, **limits, solver_options=tuple(own.items()))
    aims = [float(own[key]) for key in backend.tolerances if isinstance(own.get(key), Real)]
    if "tol" in shared or max(aims, default=0.0) <= settings.tol:
        return settings
    return replace(settings, tol=min(10 * max(aims), _LOOSEST))
