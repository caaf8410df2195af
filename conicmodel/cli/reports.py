"""What the commands say, for people and as JSON."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np

from conicmodel.compiler.integers import integer_columns
from conicmodel.compiler.solution import Solution
from conicmodel.cones import Cone, ExponentialCone, LorentzCone, NonnegativeCone, PowerCone, PSDCone
from conicmodel.duality.conflict import Conflict
from conicmodel.formats.named_model import NamedProblem
from conicmodel.problem import Problem

# The class of the problems in which each cone comes last in this order.
_CONES: dict[type[Cone], str] = {
    NonnegativeCone: "LP",
    LorentzCone: "SOCP",
    PSDCone: "SDP",
    ExponentialCone: "conic",
    PowerCone: "conic",
}


def as_json(report: Mapping[str, Any]) -> str:
    """Return strict JSON, in ASCII. It has no infinity, so `null` stands for that."""
    return json.dumps(report, allow_nan=False)


def summary(solution: Solution) -> dict[str, Any]:
    """Return the status, the value and the work."""
    stats, residuals = solution.stats, solution.residuals
    assert stats is not None
    search = {} if stats.bound is None else {"bound": _plain(stats.bound), "gap": _plain(stats.gap)}
    return {
        "status": solution.status,
        "value": _plain(solution.value),
        **search,
        "solver": stats.solver_name,
        "reason": stats.reason,
        "iterations": int(stats.num_iters),
        "time": stats.solve_time,
        "residuals": residuals and dict(zip(residuals._fields, _plain(residuals), strict=True)),
    }


def answer(solution: Solution, conflict: Conflict | None) -> str:
    """Return the summary for people, and any conflict."""
    facts = summary(solution)
    del facts["residuals"], facts["reason"]
    facts |= {"value": f"{solution.value:.10g}", "time": f"{facts['time']:.3f} s"}
    if (stats := solution.stats) is not None and stats.bound is not None:
        facts |= {"bound": f"{stats.bound:.10g}", "gap": f"{stats.gap:.3g}"}
    elif solution.status.endswith("_inaccurate"):
        facts["hint"] = "conicmodel.read(file).diagnose(), in Python, looks for the cause"
    return _aligned(facts) + ("" if conflict is None else f"\n\n{conflict}")


def values(problem: Problem, solution: Solution) -> dict[str, Any]:
    """Return the point, the multipliers and the ray, by name. What the status rules out is None."""
    variables = problem.variables()
    if isinstance(problem, NamedProblem):
        ray = solution.ray(*variables)
        named = {
            "variables": problem.column_values(),
            "multipliers": problem.row_duals(),
            "reduced_costs": problem.reduced_costs(),
            "ray": None if ray is None else dict(zip(problem.instance.columns, ray, strict=True)),
        }
        return {
            title: part and dict(zip(part, _plain(tuple(part.values())), strict=True))
            for title, part in named.items()
        }
    constraints = [*problem.constraints, *(c for x in variables for c in x.own_domain())]
    parts = {
        "variables": {x.name(): solution[x] for x in variables},
        "multipliers": {c.label or str(c): solution.dual(c) for c in constraints},
        "ray": {x.name(): solution.ray(x) for x in variables},
    }
    return {
        title: None
        if any(value is None for value in part.values())
        else {name: _plain(value) for name, value in part.items()}
        for title, part in parts.items()
    }


def members(conflict: Conflict) -> dict[str, Any]:
    """Return a conflict's constraints, each with the names or indices of its entries in it."""
    found = []
    for c in conflict:
        chosen = conflict.entries(c)
        entries = list(compress(c.entry_names, chosen.flat)) if c.entry_names else None
        found.append(
            {"constraint": c.label or str(c), "entries": entries or np.argwhere(chosen).tolist()}
        )
    return {"conflict": {"irreducible": conflict.irreducible, "members": found}}


def sizes(problem: Problem) -> dict[str, Any]:
    """Return the class and the sizes of a problem's standard form."""
    assembly = problem._compiler.compile(quadratic=True, relaxed=True)
    program, integers = assembly.program, integer_columns(assembly.columns).size
    counts, cones, name = Counter(program.K), {}, "LP"
    for family, kind in _CONES.items():
        if found := {cone: n for cone, n in counts.items() if type(cone) is family}:
            name = kind
            cones[family._name] = {
                "count": sum(n * (c.size if c.separable else 1) for c, n in found.items()),
                "largest": max(1 if c.separable else getattr(c, "order", c.size) for c in found),
            }
    quadratic = 0 if program.P is None else int(program.P.count_nonzero())
    return {
        "class": "QP" if quadratic and name == "LP" else name,
        "sense": "minimize" if problem.objective.sense > 0 else "maximize",
        "constant": problem.objective.sense * program.offset + 0.0,
        "variables": program.c.size,
        **({"integers": integers} if integers else {}),
        "equalities": program.b.size,
        "nonzeros": int(program.A.count_nonzero() + program.B.count_nonzero()),
        "quadratic_nonzeros": quadratic,
        "cones": cones,
    }


def overview(sizes: Mapping[str, Any]) -> str:
    """Return the `sizes` for people."""
    facts = {key.replace("_", " "): fact for key, fact in sizes.items() if key != "cones"}
    for title, cones in sizes["cones"].items():
        varies = title in ("second-order", "semidefinite")
        facts[title] = f"{cones['count']}" + f" (largest {cones['largest']})" * varies
    return _aligned(facts)


def _aligned(facts: Mapping[str, Any]) -> str:
    width = max(map(len, facts)) + 1
    return "\n".join(f"{key + ':':{width}} {fact}" for key, fact in facts.items())


def _plain(value: Any) -> Any:
    """Return a number, an array or a list of arrays in Python's own types."""
    if isinstance(value, list):
        return list(map(_plain, value))
    array = np.asarray(value, dtype=float)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
