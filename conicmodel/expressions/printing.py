"""Expressions as text. Each node writes its own piece from the pieces of its operands."""

from __future__ import annotations

from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from conicmodel.typesetting.text import (
    GAP,
    LONGEST,
    Text,
    abridged,
    array_text,
    call,
    named,
    number,
)

if TYPE_CHECKING:
    from conicmodel.expressions.expression import Expression

__all__ = ["Text", "array_text", "call", "number", "render"]

_BUDGETS = (4, 16, 32, 64, 128, 256)  # operations that are written out
_showing_labels = ContextVar("showing_labels", default=False)


class Labelled:
    """The label of an expression, which is kept in the node's slot."""

    __slots__ = ()

    @property
    def label(self) -> str | None:
        """What ``format_labeled`` prints in place of the expression, or None."""
        return getattr(self, "_label", None)

    @label.setter
    def label(self: Any, label: Any) -> None:
        self._label = None if label is None else str(label)

    @label.deleter
    def label(self) -> None:
        self.set_label(None)

    def set_label(self, label: Any) -> Self:
        """Give the expression a label, and return it."""
        self.label = label
        return self


def with_labels(item: object) -> str:
    """Return the text of anything made of expressions, with labels in place of those labelled."""
    token = _showing_labels.set(True)
    try:
        return str(item)
    finally:
        _showing_labels.reset(token)


def render(root: Expression) -> Text:
    """Return an expression as it would be written in Python, less the innermost parts if long."""
    opened: dict[Expression, Expression] = {}
    text, whole = _outline(root, 1, opened)
    for budget in _BUDGETS:
        if whole:
            break
        fuller, whole = _outline(root, budget, opened)
        if len(fuller.string) > LONGEST:
            break
        text = fuller
    return text


def _outline(
    root: Expression, budget: int, opened: dict[Expression, Expression]
) -> tuple[Text, bool]:
    """Write the operations nearest the root, and say whether the budget was enough.

    An operation that is shared counts wherever it appears.
    """
    queue = [root]
    plan: list[tuple[Expression, dict[int, int] | None]] = []  # where in `queue` operands are
    labels = _showing_labels.get()
    for node in queue:
        if (labels and node.label) or (node.args and (budget := budget - 1) < 0):
            plan.append((node, None))
            continue
        if node not in opened:
            opened[node] = node.as_printed()
        operands = opened[node].operands
        shown = [k for k in abridged(range(len(operands)), -1) if k >= 0]
        plan.append((opened[node], {k: len(queue) + n for n, k in enumerate(shown)}))
        queue += [operands[k] for k in shown]
    texts = [GAP] * len(plan)
    for place, (node, places) in reversed(list(enumerate(plan))):
        text = named(node.label) if labels and node.label else GAP
        if places is not None:
            args = [GAP] * len(node.operands)
            for k, source in places.items():
                args[k] = texts[source]
            text = node.text(*args)
        # A step that is not printed passes on its operand's text, in the shape that was written.
        texts[place] = replace(text, shape=node.shape) if text.shape is None else text
    return texts[0], budget >= 0
