"""Time the models of a workloads file in conicmodel and in cvxpy."""

from __future__ import annotations

import argparse
import importlib
import json
import runpy
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from benchmarks.capped import Caps, Run, call_capped, declare_caps
from benchmarks.report import RUN_COLUMNS, Table

_STAGES = ("build", "solve")


def list_models(path: str, stage: str) -> Run:
    """Give, as the note, the names in a file's BUILD or SOLVE list."""
    names = [model.__name__ for model in runpy.run_path(path)[stage.upper()]]
    return Run("listed", note=json.dumps(names))


def time_model(path: str, model: str, stage: str, library: str, solver: str | None) -> Run:
    """Time a model, ``name`` or ``name=size``, from its call to the matrices or to the answer."""
    module = importlib.import_module(library)
    name, *size = model.split("=")
    make = partial(runpy.run_path(path)[name], module, *map(int, size))
    start = time.perf_counter()
    problem = make()
    if stage == "solve":
        value = problem.solve(solver=solver)
        seconds, stats = time.perf_counter() - start, problem.solver_stats
        value = None if value is None else float(value)
        return Run(problem.status, value, stats.num_iters, seconds, note=stats.solver_name)
    if library == "cvxpy":
        problem.get_problem_data(solver or "CLARABEL")
    else:
        problem.standard_form(quadratic=True)
    return Run("built", seconds=time.perf_counter() - start)


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark that the arguments describe."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.models", description=__doc__)
    parser.add_argument("workloads", type=Path, help="a Python file with lists BUILD and SOLVE")
    parser.add_argument("stage", choices=_STAGES)
    parser.add_argument("models", nargs="*", help="NAME or NAME=SIZE (default: the stage's list)")
    parser.add_argument("--solver", default="auto", help="ours, with commas (default: auto)")
    parser.add_argument("--cvxpy-solver", help="default: its own choice; CLARABEL for build")
    parser.add_argument("--alone", action="store_true", help="leave cvxpy out")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="save the runs here too")
    declare_caps(parser)
    options = parser.parse_intermixed_args(argv)
    path, caps = str(options.workloads.resolve()), Caps(options.time_cap, options.memory_cap)

    listing = call_capped(caps, list_models, path, options.stage)
    if listing.status != "listed":
        parser.error(f"cannot load {options.workloads}: {listing.note or listing.status}")
    columns = {"model": "<26", "library": "<10", **RUN_COLUMNS, "speedup": ">8.2f"}
    table = Table(columns, options.csv)
    for model in options.models or json.loads(listing.note):
        timed = partial(call_capped, caps, time_model, path, model, options.stage)
        ours, solvers = [], options.solver.split(",")
        for solver in solvers:
            ours.append(timed("conicmodel", solver))
            table.add(ours[-1], model=model, library=solver if solvers[1:] else "conicmodel")
        if not options.alone:
            theirs = timed("cvxpy", options.cvxpy_solver)
            table.add(theirs, model=model, library="cvxpy", speedup=_speedup(ours[0], theirs))


def _speedup(ours: Run, theirs: Run) -> float | None:
    """Return cvxpy's time over ours, if both finished with the same kind of answer."""
    same = ours.status.removesuffix("_inaccurate") == theirs.status.removesuffix("_inaccurate")
    return theirs.seconds / ours.seconds if same and ours.seconds and theirs.seconds else None


if __name__ == "__main__":
    main()
