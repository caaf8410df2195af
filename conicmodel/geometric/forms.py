"""Expressions in logarithms. Log-log curvature is the curvature of such a form."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np

from conicmodel.atoms.exponential import Exp, Log
from conicmodel.expressions import Expression
from conicmodel.expressions.analysis import AFFINE, CONCAVE, CONVEX, FIXED, UNKNOWN
from conicmodel.expressions.arithmetic import Add
from conicmodel.expressions.constant import Constant
from conicmodel.expressions.data import dense
from conicmodel.expressions.leaves import Parameter, Variable
from conicmodel.expressions.traversal import Evaluator, bottom_up
from conicmodel.geometric.rules import RULES, NoLogarithmError


class LogForms:
    """The logarithms of some expressions, as functions of the logarithms of their variables.

    Attributes
    ----------
    variables : dict
        The logarithm of each variable, which is a new variable.
    coefficients : dict
        As keys, the expressions of parameters whose logarithms are taken.
    """

    def __init__(self, roots: Iterable[Expression]) -> None:
        self.variables: dict[Variable, Variable] = {}
        self.coefficients: dict[Expression, None] = {}
        self._forms: dict[Expression, Expression] = {}
        self._faults: dict[Expression, tuple[Expression, str]] = {}  # the culprit, and why
        self._value = Evaluator()
        roots = list(roots)
        nodes = bottom_up(roots, lambda node: node.is_constant() and node.flags & FIXED)
        uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        self._shared = {node for node, count in uses.items() if count > 1}
        inner_sums = {  # which are taken as part of the sum around them
            arg
            for node in nodes
            if type(node) is Add and not node.is_constant()
            for arg in node.args
            if type(arg) is Add and node._absorbs(arg, self._shared)
        }
        for node in nodes:
            if node not in inner_sums:
                self._visit(node)

    def __call__(self, node: Expression) -> Expression:
        """Return the form of a root or of a part of one, or raise a `NoLogarithmError`."""
        if node not in self._forms and node not in self._faults:
            self._visit(node)
        if node in self._faults:
            culprit, reason = self._faults[node]
            raise NoLogarithmError(reason, culprit)
        if node.is_constant() and not node.flags & FIXED:
            self.coefficients[node] = None
        return self._forms[node]

    def curvature(self, node: Expression) -> int:
        """Return the log-log curvature."""
        try:
            return self(node).flags & AFFINE
        except NoLogarithmError:
            return UNKNOWN

    def _visit(self, node: Expression) -> None:
        try:
            self._forms[node] = self._form(node)
        except NoLogarithmError as fault:
            self._faults[node] = (node if fault.culprit is None else fault.culprit), fault.reason

    def _form(self, node: Expression) -> Expression:
        if isinstance(node, Variable):
            return self._variable(node)
        if node.is_constant():
            return self._constant(node)
        form = self._by_rule(node.flattened(self._shared) if type(node) is Add else node)
        if not form.is_dcp():
            raise NoLogarithmError("is neither log-log convex nor log-log concave by the rules")
        return form

    def _by_rule(self, node: Expression) -> Expression:
        if type(node) not in RULES:
            raise NoLogarithmError("is not a function that geometric programs can hold")
        return RULES[type(node)](node, self)

    def _variable(self, x: Variable) -> Variable:
        if "pos" not in x.attributes:
            raise NoLogarithmError("is not declared with pos=True")
        if others := sorted(set(x.attributes) - {"pos", "nonneg", "symmetric"}):
            raise NoLogarithmError(f"has the attribute {others[0]}, which logarithms do not keep")
        symmetric = "symmetric" in x.attributes
        self.variables[x] = Variable(x.shape, f"log_{x.name()}", symmetric=symmetric)
        return self.variables[x]

    def _constant(self, node: Expression) -> Expression:
        if node.flags & FIXED:
            value = dense(self._value(node))
            if np.iscomplexobj(value) or not (value > 0).all():
                raise NoLogarithmError("is not positive")
            return Constant(np.log(value))
        if isinstance(node, Parameter):
            if "pos" not in node.attributes:
                raise NoLogarithmError("is not declared with pos=True")
        elif type(node) is Exp:
            return node.args[0]
        else:
            self._by_rule(node)  # only to see that it is built from what is positive
        return Log(node)


def is_log_log_convex(x: Expression) -> bool:
    """Return whether the logarithm is convex in the logarithms of the variables."""
    return bool(LogForms([x]).curvature(x) & CONVEX)


def is_log_log_concave(x: Expression) -> bool:
    """Return whether the logarithm is concave in the logarithms of the variables."""
    return bool(LogForms([x]).curvature(x) & CONCAVE)
