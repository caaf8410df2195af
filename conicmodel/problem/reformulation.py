"""Classes of models that are solved by way of convex ones, such as geometric programs.

Each is a package above this one, which enters itself here under its keyword of `Problem.solve`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from conicmodel.compiler.dcp import ADVISERS
from conicmodel.compiler.solution import Solution
from conicmodel.duality.certificate import Certificate
from conicmodel.errors import DataError, DCPError
from conicmodel.expressions.classes import MODEL_CLASSES
from conicmodel.expressions.constraint import Constraint
from conicmodel.expressions.objective import Minimize, Objective
from conicmodel.solvers.protocol import Settings

if TYPE_CHECKING:
    from conicmodel.problem.front import Problem


class Reformulation(ABC):
    """A model as one or more convex problems, and the way back from their answers.

    Attributes
    ----------
    advice : str
        What a `DCPError` adds if the model belongs to this class.
    keywords : tuple of str
        The further keywords of `Problem.solve` that `answer` takes.
    """

    advice: ClassVar[str]
    keywords: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        """Reformulate a model, or raise a `DCPError` that says which rule it breaks."""

    @abstractmethod
    def answer(self, solver: Any, settings: Settings, warm_start: bool, **own: Any) -> Solution:
        """Solve, and leave the model's variables and constraints as they are."""

    @abstractmethod
    def certificate(self) -> Certificate | None:
        """Return the proof of the last answer, which is about a convex problem."""

    @abstractmethod
    def convex_problem(self) -> Problem:
        """Return the one convex problem that stands for the model, or say that there is none."""

    @classmethod
    def accepts(cls, objective: Objective | None, constraints: Sequence[Constraint]) -> bool:
        """Return whether a model follows the rules of this class."""
        try:
            cls(Minimize(1) if objective is None else objective, constraints)
        except DCPError:
            return False
        return True

    @classmethod
    def advise(cls, objective: Objective, constraints: Sequence[Constraint]) -> str:
        """Return the `advice` if it applies to a model that is not convex."""
        return cls.advice if cls.accepts(objective, constraints) else ""


REFORMULATIONS: dict[str, type[Reformulation]] = {}


def register(keyword: str, kind: type[Reformulation]) -> None:
    """Make a class of models known to solves, to queries and to error messages."""
    REFORMULATIONS[keyword] = kind
    MODEL_CLASSES[keyword] = kind.accepts
    ADVISERS.append(kind.advise)


def take_choice(keywords: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """Remove and return the keyword of the class that is asked for, and that class's keywords."""
    chosen = [keyword for keyword in REFORMULATIONS if keywords.pop(keyword, False)]
    if not chosen:
        return None, {}
    if len(chosen) > 1:
        raise DataError(f"At most one of {' and '.join(chosen)} can be True.")
    own = REFORMULATIONS[chosen[0]].keywords
    return chosen[0], {name: keywords.pop(name) for name in own if name in keywords}
