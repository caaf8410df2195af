"""The progress bar of a sweep."""

from __future__ import annotations

import shutil
import sys
import time
from contextlib import suppress
from datetime import timedelta

_CELLS = 24
_REDRAW_SECONDS = 0.1


class Progress:
    """One line on standard error that counts cases, or nothing unless it is `shown`."""

    def __init__(self, total: int, shown: bool) -> None:
        self._total, self._shown = total, shown and total > 0
        self._done = self._failed = self._length = 0
        self._started = self._drawn = time.monotonic()
        self._draw()

    def advance(self, failed: bool) -> None:
        """Count one more case."""
        self._done += 1
        self._failed += failed
        if time.monotonic() - self._drawn >= _REDRAW_SECONDS:
            self._draw()

    def close(self) -> None:
        """Draw the last state, and end the line."""
        self._draw(end="\n")

    def _draw(self, end: str = "") -> None:
        self._drawn = time.monotonic()
        if not self._shown:
            return
        done, total, elapsed = self._done, self._total, self._drawn - self._started
        line = f"[{'#' * (_CELLS * done // total):.<{_CELLS}}] {done}/{total}"
        if self._failed:
            line += f", {self._failed} failed"
        line += f", {timedelta(seconds=round(elapsed))}"
        if done and not end:
            line += f", {timedelta(seconds=round(elapsed * (total - done) / done))} left"
        padded = line.ljust(self._length)[: shutil.get_terminal_size().columns - 1]
        self._length = len(line)
        with suppress(OSError, ValueError):  # a terminal that has gone must not end the sweep
            print(f"\r{padded}", end=end, file=sys.stderr, flush=True)
