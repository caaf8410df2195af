"""A quick reading of scalar quadratics with no cross terms, as loops write them by the thousand.

It spares `centring` the general expansion, which costs as much as compiling the constraint.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TypeAlias

from conicmodel.atoms.atom import Atom
from conicmodel.atoms.quadratic import Square
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import CONSTANT
from conicmodel.expressions.arithmetic import Add, Multiply
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.leaves import Variable
from conicmodel.expressions.structure import Select

_Entry: TypeAlias = tuple[int, int]  # the identity of a variable, and one of its entries

_MOST_NODES = 200  # the walk is over a tree, which shared nodes could make exponentially large


def constant_and_remainder(x: Expression) -> tuple[float, float] | None:
    """Return ``c`` of ``sum(h * v**2 + g * v) + c``, and what completing the squares leaves of it.

    Returns None unless the expression is plainly of this form, with ``h >= 0``. Convex atoms of
    affine arguments may be added; what is left is then unknown, and given as zero.
    """
    if x.shape:
        return None
    curvatures: defaultdict[_Entry, float] = defaultdict(float)
    slopes: defaultdict[_Entry, float] = defaultdict(float)
    constant, stack, has_atoms = 0.0, [(x, 1.0)], False
    for _ in range(_MOST_NODES):
        node, weight = stack.pop()
        if type(node) is Constant:
            constant += weight * float(node.numeric())
        elif type(node) is Add:
            stack += [(term, weight * s) for term, s in zip(node.args, node.signs, strict=True)]
        elif type(node) is Multiply and (node.args[0].flags | node.args[1].flags) & CONSTANT:
            factor, other = node.args if type(node.args[0]) is Constant else node.args[::-1]
            if type(factor) is not Constant:
                return None
            stack.append((other, weight * float(factor.numeric())))
        elif weight > 0 and (entry := _squared_entry(node)) is not None:
            curvatures[entry] += weight
        elif weight > 0 and _is_convex_atom(node):
            has_atoms = True
        elif (entry := _entry(node)) is not None:
            slopes[entry] += weight
        else:
            return None
        if not stack:
            gain = sum(slopes[entry] * slopes[entry] / (4 * h) for entry, h in curvatures.items())
            return constant, 0.0 if has_atoms else constant - gain
    return None


def _is_convex_atom(node: Expression) -> bool:
    is_curved = isinstance(node, Atom) and node.is_convex() and not node.is_affine()
    return is_curved and all(arg.is_affine() for arg in node.args)


def _squared_entry(node: Expression) -> _Entry | None:
    entry = _entry(node.args[0]) if type(node) in (Multiply, Square) else None
    return entry if entry is not None and entry == _entry(node.args[-1]) else None


def _entry(node: Expression) -> _Entry | None:
    """Return which entry of a variable a scalar is, unless symmetry may tie it to another."""
    x, number = (node.args[0], int(node.entries)) if type(node) is Select else (node, 0)
    return (id(x), number) if isinstance(x, Variable) and x.width == x.size else None
