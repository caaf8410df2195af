"""A report of what each part of a model was recognised as, and the cones that it became."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from conicmodel.compiler.assemble import Assembler
from conicmodel.compiler.integers import integer_columns
from conicmodel.compiler.lower import ConicModel, Lowered
from conicmodel.compiler.pipeline import Compiler
from conicmodel.compiler.recognition import Recognised
from conicmodel.expressions import Expression
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.traversal import walk
from conicmodel.program import ConicProgram
from conicmodel.program.rotation import in_lorentz_cones

_MOST_PARTS = 20  # constraints that are listed
_MOST_ITEMS = 5  # findings, premises or kinds of cone in one list


@np.errstate(all="ignore")  # as when compiling, which has reported what is not finite
def explain(compiler: Compiler) -> str:
    """Return the report, for the program that a solver which takes a quadratic term is given."""
    assembly = compiler.compile(not compiler.has_integers, relaxed=True)
    model, source = assembly.model, assembly.model.source
    served: defaultdict[Constraint | None, list[Lowered]] = defaultdict(list)
    for lowered in model.constraints:
        served[lowered.origin].append(lowered)
    lines = [str(compiler.objective), *_findings(source, source.objective.args)]
    lines.append(f"    becomes {_cones(model, served[None], objective=True) or 'a linear cost'}")
    domains = (c for x in model.variables for c in x.own_domain())
    constraints = list(dict.fromkeys([*compiler.constraints, *domains]))
    shown = set(sorted(constraints, key=lambda c: c not in source.replaced)[:_MOST_PARTS])
    for constraint in filter(shown.__contains__, constraints):
        lines.append(str(constraint))
        parts = [constraint]
        if (replacement := source.replaced.get(constraint)) is not None:
            parts = replacement.constraints
            lines += _findings(source, [arg for part in parts for arg in part.args])
            lines += [f"    recognised as {replacement.name}"] if replacement.name else []
        cones = _cones(model, [lowered for part in parts for lowered in served[part]])
        lines.append(f"    becomes {cones or 'nothing: it always holds'}")
    if hidden := [c for c in constraints if c not in shown]:
        count = sum(c in source.replaced for c in hidden)
        lines.append(f"... and {_count(len(hidden), 'more constraint')}, {count} recognised")
    if source.premises:
        lines.append(f"Signs were taken from: {_abridged(source.premises, '; ')}")
    program = assembly.program
    lines.append(
        f"In all: {_count(program.c.size, 'variable')}, {_contents(program) or 'no cones'}"
    )
    if compiler.has_integers:
        lines.append(f"Of the variables, {integer_columns(assembly.columns).size} must be integers")
    return "\n".join(lines)


def _findings(source: Recognised, roots: Sequence[Expression]) -> Iterator[str]:
    nodes = walk(roots) if source.findings else []
    found = [source.findings[node] for node in nodes if node in source.findings]
    for written, name in found[:_MOST_ITEMS]:
        yield f"    {written} is recognised as {name}"
    if len(found) > _MOST_ITEMS:
        yield f"    ... and {len(found) - _MOST_ITEMS} more"


def _cones(model: ConicModel, members: list[Lowered], objective: bool = False) -> str:
    """Describe the program that some of a model's constraints make by themselves."""
    part = replace(model, constraints=members, variables=[Variable()], spectral=[])
    if not objective:
        part = replace(part, objective=Constant(0.0), squares={})
    return _contents(in_lorentz_cones(Assembler(part).assemble().program).program)


def _contents(program: ConicProgram) -> str:
    items = [
        f"{count} x {cone}" if count > 1 else cone for cone, count in Counter(program.K).items()
    ]
    pieces = [_abridged(items, ", ")] if items else []
    if program.b.size:
        pieces.append(_count(program.b.size, "equation"))
    if program.P is not None and program.P.nnz:
        pieces.append(f"a quadratic cost with {_count(program.P.nnz, 'nonzero')}")
    return ", ".join(pieces)


def _abridged(items: Sequence[object], separator: str) -> str:
    more = [f"... and {len(items) - _MOST_ITEMS} more"] if len(items) > _MOST_ITEMS else []
    return separator.join([*map(str, items[:_MOST_ITEMS]), *more])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
