"""Verdicts against reference answers, and ratios of times."""

from __future__ import annotations

import csv
import math
import statistics
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from benchmarks.capped import Run

RIGHT, WRONG, UNSOLVED = VERDICTS = ("right", "wrong", "unsolved")

FIRM = ("optimal", "infeasible", "unbounded")
_WRONG_BEYOND = 100  # tolerances
_SHIFT = 0.01  # seconds


class Reference(NamedTuple):
    """An instance's known answer. Only an optimal one has a value and a tolerance."""

    suite: str
    name: str
    status: str
    value: float = math.nan
    tolerance: float = math.nan


def load_references(folder: Path) -> list[Reference]:
    """Read a data folder's ``reference.csv``."""
    with (folder / "reference.csv").open(newline="", encoding="utf-8-sig") as file:
        return [
            Reference(
                row["suite"],
                row["name"],
                row["status"],
                float(row["value"] or math.nan),
                float(row["tolerance"] or math.nan),
            )
            for row in csv.DictReader(file)
        ]


def verdict(run: Run, reference: Reference) -> str:
    """Judge a run: right, wrong (a firm claim that is false), or else unsolved."""
    if run.status in FIRM and run.status != reference.status:
        return WRONG
    if reference.status != "optimal":
        return RIGHT if run.status == reference.status else UNSOLVED
    if run.status not in ("optimal", "optimal_inaccurate"):
        return UNSOLVED
    error = math.inf if run.value is None else abs(run.value - reference.value)
    allowed = reference.tolerance * max(1.0, abs(reference.value))
    if error <= allowed:
        return RIGHT
    return UNSOLVED if run.status != "optimal" or error <= _WRONG_BEYOND * allowed else WRONG


def right_times(runs: Mapping[Reference, Run]) -> dict[Reference, float]:
    """Return the seconds of the runs that are right."""
    return {
        reference: run.seconds
        for reference, run in runs.items()
        if run.seconds is not None and verdict(run, reference) == RIGHT
    }


def shifted_geometric_mean(seconds: Iterable[float]) -> float:
    """Return a mean that neither the longest nor the shortest times dominate."""
    return statistics.geometric_mean(time + _SHIFT for time in seconds) - _SHIFT


def time_ratio(
    runs: Mapping[Reference, Run], peer: Mapping[Reference, Run]
) -> tuple[float | None, int]:
    """Return one solver's time over a peer's where both are right, and how often they both are."""
    ours, theirs = right_times(runs), right_times(peer)
    both = [reference for reference in ours if reference in theirs]
    if not both:
        return None, 0
    mean, peer_mean = (shifted_geometric_mean(times[k] for k in both) for times in (ours, theirs))
    return mean / peer_mean, len(both)
