"""Run solvers on a folder of test problems, judge their answers and compare their times."""

from __future__ import annotations

import argparse
from collections import Counter, defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from benchmarks.capped import Caps, Run, call_capped, declare_caps
from benchmarks.report import RUN_COLUMNS, Table
from benchmarks.scoring import (
    FIRM,
    RIGHT,
    VERDICTS,
    Reference,
    load_references,
    right_times,
    time_ratio,
    verdict,
)
from benchmarks.solvers import SOLVERS, run_warmed

Results = dict[tuple[str, str], dict[Reference, Run]]  # by suite and solver


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark that the arguments describe."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.instances", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder with reference.csv and a folder a suite")
    parser.add_argument("names", nargs="*", help="suites or instances, with wildcards if you like")
    parser.add_argument(
        "--solvers",
        type=lambda text: text.split(","),
        default="ipm,csdp,clarabel",
        help=f"some of {','.join(SOLVERS)}; the first is compared with the others "
        "(default: %(default)s)",
    )
    parser.add_argument("--csv", type=Path, metavar="FILE", help="save the runs here too")
    parser.add_argument("--repeats", type=int, default=1, help="of each run; the median counts")
    parser.add_argument("--one-process", action="store_true", help="for all runs, with no caps")
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for conicmodel, HiGHS and SCIP"
    )
    declare_caps(parser)
    options = parser.parse_intermixed_args(argv)
    if unknown := set(options.solvers) - set(SOLVERS):
        parser.error(f"no solver is called {', '.join(sorted(unknown))}")
    try:
        files = _select(options.data.resolve(), options.names or ["*"])
    except (OSError, LookupError) as error:
        parser.error(str(error))
    caps = None if options.one_process else Caps(options.time_cap, options.memory_cap)
    results = _run_all(
        files, options.solvers, caps, options.repeats, options.time_limit, options.csv
    )
    _summarise(results, options.solvers[0])


def _select(folder: Path, patterns: list[str]) -> dict[Reference, Path]:
    """Return the file of each instance that a pattern names, by itself or by its suite."""
    references, files = load_references(folder), {}
    for pattern in patterns:
        named = [
            r for r in references if fnmatchcase(r.suite, pattern) or fnmatchcase(r.name, pattern)
        ]
        if not named:
            raise LookupError(f"no suite or instance matches {pattern!r}")
        for reference in named:
            paths = sorted((folder / reference.suite).glob(f"{reference.name}.*"))
            if not paths:
                raise LookupError(f"{reference.name} has no file in {folder / reference.suite}")
            files[reference] = paths[0]
    return files


def _run_all(
    files: dict[Reference, Path],
    solvers: list[str],
    caps: Caps | None,
    repeats: int,
    time_limit: float | None,
    csv: Path | None,
) -> Results:
    columns = {"suite": "<10", "name": "<20", "solver": "<11", "verdict": "<8", **RUN_COLUMNS}
    table = Table({**columns, "ratio": ">7.2f"}, csv)
    results: Results = defaultdict(dict)
    for reference, path in files.items():
        alike = path.parent.glob("*" + "".join(path.suffixes[-1:]))
        smallest = min(alike, key=lambda file: file.stat().st_size)
        for name in solvers:
            if not path.name.endswith(SOLVERS[name].endings):
                continue
            task = name, str(path), str(smallest), repeats, time_limit
            run = run_warmed(*task) if caps is None else call_capped(caps, run_warmed, *task)
            results[reference.suite, name][reference] = run
            first = right_times(results[reference.suite, solvers[0]]).get(reference)
            own = right_times({reference: run}).get(reference)
            table.add(
                run,
                suite=reference.suite,
                name=reference.name,
                solver=name,
                verdict=verdict(run, reference),
                ratio=first / own if first and own and name != solvers[0] else None,
            )
    return results


def _summarise(results: Results, first: str) -> None:
    print(f"\nratio: the time of {first} over that of the row's solver, where both are right\n")
    counts = dict.fromkeys((*VERDICTS, "firm", "both_right"), ">10")
    table = Table({"suite": "<10", "solver": "<11", **counts, "ratio": ">7.2f"})
    for (suite, name), runs in results.items():
        if not runs:
            continue
        tally = Counter(verdict(run, reference) for reference, run in runs.items())
        ratio, both = (None, None) if name == first else time_ratio(results[suite, first], runs)
        verdicts = {each: tally[each] for each in VERDICTS}
        verdicts["firm"] = sum(
            verdict(run, known) == RIGHT and run.status in FIRM for known, run in runs.items()
        )
        table.add(None, suite=suite, solver=name, both_right=both, ratio=ratio, **verdicts)


if __name__ == "__main__":
    main()
