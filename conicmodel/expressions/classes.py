"""The questions about classes of models other than the convex ones. Higher layers answer them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from conicmodel.expressions.analysis import CONCAVE, CONSTANT, CONVEX, curvature_name

CURVATURES: dict[str, Callable[[Any], bool]] = {}  # about an expression, by the name of the method
MODEL_CLASSES: dict[str, Callable[[Any, Any], bool]] = {}  # of an objective and constraints
_QUASI = ("quasilinear", "quasiconvex", "quasiconcave")


class ExpressionClasses:
    """The log-log curvature and the quasiconvexity of an expression."""

    __slots__ = ()

    flags: int

    def is_log_log_convex(self) -> bool:
        """Return whether the logarithm is known to be convex in the variables' logarithms."""
        return CURVATURES["is_log_log_convex"](self)

    def is_log_log_concave(self) -> bool:
        """Return whether the logarithm is known to be concave in the variables' logarithms."""
        return CURVATURES["is_log_log_concave"](self)

    def is_log_log_affine(self) -> bool:
        """Return whether the expression is known to be a monomial."""
        return self.is_log_log_convex() and self.is_log_log_concave()

    def is_log_log_constant(self) -> bool:
        """Return whether the expression is positive and holds no variable."""
        return bool(self.flags & CONSTANT) and self.is_log_log_convex()

    def is_dgp(self, dpp: bool = False) -> bool:
        """Return whether the expression is log-log convex or concave. `dpp` changes nothing."""
        return self.is_log_log_convex() or self.is_log_log_concave()

    @property
    def log_log_curvature(self) -> str:
        """``"LOG-LOG CONSTANT"``, and so on for affine, convex and concave, or ``"UNKNOWN"``."""
        flags = CONVEX * self.is_log_log_convex() | CONCAVE * self.is_log_log_concave()
        return f"LOG-LOG {curvature_name(flags | self.flags & CONSTANT)}" if flags else "UNKNOWN"

    def is_quasiconvex(self) -> bool:
        """Return whether the sets where an entry is below a level are known to be convex."""
        return CURVATURES["is_quasiconvex"](self)

    def is_quasiconcave(self) -> bool:
        """Return whether the sets where an entry is above a level are known to be convex."""
        return CURVATURES["is_quasiconcave"](self)

    @property
    def curvatures(self) -> list[str]:
        """The names of all the curvatures that it is known to have, or else ``["UNKNOWN"]``."""
        plain = ("constant", "affine", "convex", "concave")
        kinds = (*plain, *(f"log_log_{kind}" for kind in plain), *_QUASI)
        known = [kind for kind in kinds if getattr(self, f"is_{kind}")()]
        return [kind.replace("log_log_", "log-log ").upper() for kind in known] or ["UNKNOWN"]

    def is_quasilinear(self) -> bool:
        """Return whether the expression is both quasiconvex and quasiconcave."""
        return self.is_quasiconvex() and self.is_quasiconcave()

    def is_dqcp(self) -> bool:
        """Return whether the expression is quasiconvex or quasiconcave."""
        return self.is_quasiconvex() or self.is_quasiconcave()


class ModelClasses:
    """The classes that a problem, an objective or a constraint belongs to."""

    __slots__ = ()

    def _as_model(self) -> tuple[Any, Any]:
        """Return an objective, or None, and constraints."""
        raise NotImplementedError

    def is_dgp(self, dpp: bool = False) -> bool:
        """Return whether it follows the rules of ``solve(gp=True)``. `dpp` changes nothing."""
        return MODEL_CLASSES["gp"](*self._as_model())

    def is_dqcp(self) -> bool:
        """Return whether it follows the rules of ``solve(qcp=True)``."""
        return MODEL_CLASSES["qcp"](*self._as_model())
