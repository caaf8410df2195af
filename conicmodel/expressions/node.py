"""What every node of an expression graph stores, and what each kind of node must supply."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ClassVar, Self, TypeAlias

from conicmodel.arrays import Floats, Ints
from conicmodel.expressions.analysis import (
    AFFINE,
    COMPLEX,
    CONSTANT,
    INCREASING,
    INHERITED,
    PLAIN,
    ZERO,
    complex_flags,
    through,
)
from conicmodel.expressions.data import Value
from conicmodel.expressions.identity import Numbered
from conicmodel.expressions.printing import Text
from conicmodel.expressions.shapes import Shape

if TYPE_CHECKING:
    from conicmodel.expressions.expression import Expression

Values: TypeAlias = "Callable[[Expression], Value]"
Block: TypeAlias = "tuple[Expression, Ints, Ints, Floats | float]"


class Node(Numbered):
    """The side of an expression that passes see. The defaults suit a linear, increasing node.

    Attributes
    ----------
    args : tuple of Expression
        The operands.
    shape : tuple of int
        The shape, by NumPy's rules.
    size : int
        The number of entries.
    depth : int
        The length of the longest path to a leaf.
    flags : int
        Curvature, sign and the other bits of `analysis`.
    """

    __slots__ = ("_label", "args", "depth", "flags", "shape", "size")

    args: tuple[Expression, ...]
    shape: Shape
    size: int
    depth: int
    flags: int
    _label: str | None  # unset in most nodes

    takes_sparse: ClassVar[bool] = False  # whether `numeric` may be given sparse matrices
    _fields: ClassVar[tuple[str, ...]] = ()  # the slots that subclasses add

    def __init_subclass__(cls) -> None:
        cls._fields = (*cls._fields, *vars(cls).get("__slots__", ()))

    def __init__(self, args: tuple[Expression, ...], shape: Shape) -> None:
        depth = held = 0
        for arg in args:
            held |= arg.flags
            if arg.depth > depth:
                depth = arg.depth
        self.args = args
        self.shape = shape
        self.size = math.prod(shape)
        self.depth = depth + 1
        if held & COMPLEX:
            from conicmodel.expressions.complex_parts import require_linear  # built on this module

            require_linear(self)
            self.flags = complex_flags(self.analyse())
        else:
            self.flags = self.analyse()

    def with_args(self, *args: Expression) -> Self:
        """Return the same operation on other arguments of the same shapes."""
        twin = object.__new__(type(self))
        for name in self._fields:
            setattr(twin, name, getattr(self, name))
        if hasattr(self, "__dict__"):
            vars(twin).update(vars(self))
        Node.__init__(twin, args, self.shape)
        return twin

    def convexity(self) -> int:
        """Return the curvature of the operation itself, in those arguments that vary."""
        return AFFINE

    def unknown_because(self) -> str:
        """Say, for an error message, why `convexity` is unknown."""
        return "it is neither convex nor concave"

    def monotonicity(self, index: int) -> int:
        """Return the direction in which the operation moves with one argument."""
        return INCREASING

    def analyse(self) -> int:
        """Return the flags, by the composition rule. The sign is that of a linear operation."""
        convexity = self.convexity()
        flags = convexity | ZERO | INHERITED
        for index, arg in enumerate(self.args):
            flags &= through(self.monotonicity(index), arg.flags) | arg.flags & INHERITED
        if flags & CONSTANT:
            return flags | AFFINE
        return flags if convexity == AFFINE else flags & ~PLAIN

    def numeric(self, *values: Value) -> Value:
        """Return the value, given those of the arguments."""
        raise NotImplementedError

    @property
    def operands(self) -> tuple[Expression, ...]:
        """The arguments as the user wrote them, which differ from `args` in a composed function."""
        return self.args

    def as_printed(self) -> Self:
        """Return the node whose `operands` and `text` stand for this one in print."""
        return self

    def text(self, *args: Text) -> Text:
        """Return the text, given that of the `operands`."""
        raise NotImplementedError

    def jacobian(self, rows: Ints, value: Values) -> Sequence[Block]:
        """Return how some entries of a linear node depend on the entries of its arguments.

        Parameters
        ----------
        rows : ndarray
            The numbers of the entries that are wanted, distinct and ascending.
        value : callable
            Gives the value of a constant expression.

        Returns
        -------
        sequence of (arg, outputs, inputs, weights)
            Entry ``rows[outputs[k]]`` holds ``weights[k]`` times entry ``inputs[k]`` of ``arg``.
            The weights may be one Python float.
        """
        raise NotImplementedError

    def support(self, value: Values) -> Ints | None:
        """Return the ascending entries outside which the node is always zero, if they are known."""
        return None
