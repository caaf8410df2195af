"""What a solver must provide to be used as a back end."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from conicmodel.arrays import Floats, python_number
from conicmodel.errors import DataError
from conicmodel.program import ConicProgram, Iteration, Residuals

Claim = Literal["optimal", "infeasible", "unbounded", "limit", "failed"]


@dataclass(frozen=True)
class Settings:
    """The options of a solve, which mean the same for every solver.

    Parameters
    ----------
    tol : float, optional
        The relative error that a firm status promises not to exceed.
    max_iter : int, optional
        The number of iterations after which the best iterate is returned as ``"user_limit"``.
    time_limit : float, optional
        The same, in seconds.
    verbose : bool, optional
        Whether to print every iteration.
    progress : bool, optional
        Whether a long solve may show one line of progress on a terminal or in a notebook.
    solver_options : tuple of (str, object), optional
        The named solver's own options, which a call gives as keywords.
    mip_gap : float, optional
        With integer variables, the share of the value by which it may exceed its bound.
    """

    tol: float = 1e-7
    max_iter: int | None = None
    time_limit: float | None = None
    verbose: bool = False
    progress: bool = True
    solver_options: tuple[tuple[str, Any], ...] = ()
    mip_gap: float = 1e-5

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, python_number(getattr(self, field.name)))
        tol: object = self.tol
        if not (isinstance(tol, Real) and 0 < float(tol) < 1):
            raise DataError(f"tol must be a number between 0 and 1, not {tol!r}.")
        gap: object = self.mip_gap
        if not (isinstance(gap, Real) and 0 <= float(gap) < 1):
            raise DataError(f"mip_gap must be a number from 0 to below 1, not {gap!r}.")
        for name, kind, noun in (
            ("max_iter", Integral, "a whole number"),
            ("time_limit", Real, "a number of seconds"),
        ):
            limit: Any = getattr(self, name)
            valid = isinstance(limit, kind) and not isinstance(limit, bool)
            if limit is not None and not (valid and limit >= 0):
                raise DataError(f"{name} must be {noun}, zero or more, not {limit!r}.")

    @property
    def target(self) -> float:
        """The accuracy for a solver to aim at: a tenth of `tol`, which leaves room to spare."""
        return self.tol / 10

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Settings:
        """Return the settings that a call's keywords name, refusing those that do not exist."""
        names = SHARED_OPTIONS
        for keyword in keywords:
            if keyword not in names:
                raise DataError(f"Unknown option {keyword!r}; the options are {', '.join(names)}.")
        return cls(**keywords)


SHARED_OPTIONS = tuple(field.name for field in fields(Settings) if field.name != "solver_options")


@dataclass(frozen=True, eq=False)
class SolverResult:
    """What a back end found. It is a claim: the status comes from checking the vectors.

    Parameters
    ----------
    claim : {"optimal", "infeasible", "unbounded", "limit", "failed"}
        What the vectors are. For ``"infeasible"``, `y` and `z` are a Farkas ray, and for
        ``"unbounded"``, `x` is an improving ray, in any scale. Otherwise they are the best point,
        with ``Px + c = A'y + B'z``. ``"limit"`` means that `max_iter` or `time_limit` was reached.
    x, y, z : ndarray, optional
        The variables, and the multipliers of the cone rows and of the equalities.
    num_iters : int, optional
        The iterations taken.
    history : sequence of Iteration, optional
        A record of each of them.
    message : str, optional
        Why the solver stopped, in its own words, for error messages.
    """

    claim: Claim
    x: Floats | None = None
    y: Floats | None = None
    z: Floats | None = None
    num_iters: int = 0
    history: Sequence[Iteration] = ()
    message: str = ""


@dataclass(frozen=True, eq=False)
class CheckedResult(SolverResult):
    """A result of the built-in solver, which stops on the same check that decides the status.

    Parameters
    ----------
    residuals : Residuals, optional
        The check of these very vectors on the program that the solver was given.
    is_polished : bool, optional
        Whether the point solves the optimality conditions nearly to rounding.
    value : float, optional
        The objective at `x`, if the check has worked it out.
    """

    residuals: Residuals | None = None
    is_polished: bool = False
    value: float | None = None


class Cost(NamedTuple):
    """The estimated seconds and bytes of a solve."""

    seconds: float
    memory: float


class Workspace(Protocol):
    """What a back end keeps from one solve to the next. Its method ``workspace()`` makes one."""

    def solve(self, program: ConicProgram, settings: Settings, warm_start: bool) -> SolverResult:
        """Solve any program, reusing what suits it; the last answer only if `warm_start`."""
        ...


@runtime_checkable
class Backend(Protocol):
    """A solver. Any object with these members can be passed as ``solver=``.

    Attributes
    ----------
    name : str
        The name to report.
    accepts_quadratic : bool
        Whether it takes programs with a quadratic term ``P``.
    """

    name: str
    accepts_quadratic: bool

    def solve(self, program: ConicProgram, settings: Settings) -> SolverResult:
        """Solve a program to about ``settings.target``, within the limits of `settings`."""
        ...


@dataclass(frozen=True)
class _Stateless:
    """The workspace of a back end that keeps nothing."""

    backend: Backend

    def solve(self, program: ConicProgram, settings: Settings, warm_start: bool) -> SolverResult:
        return self.backend.solve(program, settings)


def workspace_of(backend: Backend) -> Workspace:
    """Return a new workspace of a back end.

    A subclass that overrides ``solve`` alone expects that to be called, and so gets none.
    """
    for kind in type(backend).__mro__:
        if callable(make := vars(kind).get("workspace")):
            workspace: Workspace = make(backend)
            return workspace
        if "solve" in vars(kind):
            break
    return _Stateless(backend)
