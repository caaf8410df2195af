"""The iterations and the time that several solves share."""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

from conicmodel.solvers.protocol import Settings


class Budget:
    """What is left of ``max_iter`` and ``time_limit``. The clock starts when it is made.

    Whoever wants solves to share ``max_iter`` adds their iterations to `num_iters`.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.num_iters = settings, 0
        self._started = perf_counter()

    @property
    def seconds(self) -> float:
        """The time spent so far."""
        return perf_counter() - self._started

    @property
    def is_spent(self) -> bool:
        """Whether a limit that the user set has been reached."""
        left = self.remaining()
        return left.max_iter == 0 or left.time_limit == 0

    def remaining(self, tol: float | None = None, last_iter: int | None = None) -> Settings:
        """Return the settings of the next solve, which may have to stop at a lower count."""
        limits = [limit for limit in (self.settings.max_iter, last_iter) if limit is not None]
        max_iter = max(min(limits) - self.num_iters, 0) if limits else None
        time_limit = self.settings.time_limit
        if time_limit is not None:
            time_limit = max(time_limit - self.seconds, 0.0)
        tol = self.settings.tol if tol is None else tol
        return replace(self.settings, tol=tol, max_iter=max_iter, time_limit=time_limit)
