"""The one line that a long solve shows on a terminal or in a notebook."""

from __future__ import annotations

import os
import shutil
import sys
import threading
from contextlib import suppress
from contextvars import ContextVar
from typing import TextIO

from conicmodel.program import Iteration
from conicmodel.solvers.budget import Budget

_DELAY, _REDRAW_SECONDS = 3.0, 0.2


class ProgressLine:
    """The display of one solve. While it is entered, `show_progress` draws on it."""

    _width, _drawn = 0, -_REDRAW_SECONDS
    _stream: TextIO | None = None

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *error: object) -> None:
        _current.reset(self._token)
        if self._width:
            self._write(f"\r{' ' * self._width}\r")

    def draw(self, solver: str, number: int, iteration: Iteration) -> None:
        """Replace the line, unless it is fresh or nobody is watching."""
        seconds, settings = self.budget.seconds, self.budget.settings
        if seconds - self._drawn < _REDRAW_SECONDS or settings.verbose or not settings.progress:
            return
        self._drawn, self._stream = seconds, self._stream or _watched_stream()
        text = (
            f"{solver}: iteration {number}, primal {iteration.primal_residual:.1e}, "
            f"dual {iteration.dual_residual:.1e}, gap {iteration.gap:.1e}, {seconds:.0f} s"
        )
        text = text.ljust(self._width)[: shutil.get_terminal_size().columns - 1]
        self._width = len(text)
        self._write(f"\r{text}")

    def _write(self, text: str) -> None:
        if self._stream is not None:
            with suppress(OSError, ValueError):  # a terminal that has gone must not end the solve
                print(text, end="", file=self._stream, flush=True)


_current: ContextVar[ProgressLine | None] = ContextVar("progress", default=None)


def show_progress(solver: str, number: int, iteration: Iteration) -> None:
    """Take a built-in solver's latest iteration, and show it if the solve has run for long."""
    if (line := _current.get()) is not None and line.budget.seconds >= _DELAY:
        line.draw(solver, number, iteration)


def on_terminal() -> bool:
    """Return whether standard error is a terminal. It may be closed, or missing altogether."""
    with suppress(AttributeError, ValueError):
        return sys.stderr.isatty()
    return False


def _watched_stream() -> TextIO | None:
    """Return where a person would see the line. Workers have none, as their lines would mix."""
    processes = sys.modules.get("multiprocessing")
    is_child = processes is not None and processes.parent_process() is not None
    is_worker = is_child or threading.current_thread() is not threading.main_thread()
    if is_worker or os.environ.get("CONICMODEL_PROGRESS") == "0":
        return None
    if type(sys.stdout).__module__.startswith("ipykernel."):
        return sys.stdout  # a notebook paints standard error red
    return sys.stderr if on_terminal() else None
