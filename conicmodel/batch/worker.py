"""What runs on a worker: getting the model once, and solving a batch of cases."""

from __future__ import annotations

import hashlib
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from conicmodel.batch.model import Answer, Case, Model
from conicmodel.errors import SolverError
from conicmodel.solvers.threads import single_threaded_blas


class Report(NamedTuple):
    """The answers to a batch of cases, and the seconds that they took."""

    answers: list[Answer]
    seconds: float


class Copies:
    """The copies of one model in a process: one, compiled, for each thread that needs it."""

    def __init__(self, make: Callable[[], Model]) -> None:
        self._make = make
        self._idle: list[Model] = []

    @classmethod
    def of(cls, pickled: bytes) -> Copies:
        """Return the copies of a model that came from another process."""
        return cls(partial(pickle.loads, pickled))

    def solve(self, cases: list[Case]) -> Report:
        """Solve a batch on a copy that no other thread is using, with one BLAS thread."""
        try:
            model = self._idle.pop()
        except IndexError:
            model = self._make()
        started = time.perf_counter()
        with single_threaded_blas():
            answers = [model.answer(case) for case in cases]
        self._idle.append(model)
        return Report(answers, time.perf_counter() - started)


delivered: dict[str, Copies] = {}  # by digest: the models that a cluster has put in this process
_latest: dict[str, Copies] = {}  # the one that it last fetched for itself


def digest(pickled: bytes) -> str:
    """Return the name by which workers know a model."""
    return hashlib.sha256(pickled).hexdigest()


def solve_batch(name: str, source: Path | bytes | None, cases: list[Case]) -> Report | None:
    """Solve a batch in another process than the caller's, or return None to ask for the model."""
    copies = delivered.get(name) or _latest.get(name)
    if copies is None:
        if isinstance(source, Path):
            with suppress(OSError):  # the file is on another machine
                source = source.read_bytes()
        if not isinstance(source, bytes) or digest(source) != name:
            return None
        _latest.clear()
        copies = _latest.setdefault(name, Copies.of(source))
    answers, seconds = copies.solve(cases)
    return Report([_portable(answer) for answer in answers], seconds)


def _portable(answer: Answer) -> Answer:
    """Replace an exception that pickle cannot rebuild, which would break a pool of processes."""
    if isinstance(answer, Exception):
        try:
            pickle.loads(pickle.dumps(answer))
        except Exception:  # noqa: BLE001 (a constructor can raise anything)
            return SolverError(f"{type(answer).__name__}: {answer}")
    return answer
