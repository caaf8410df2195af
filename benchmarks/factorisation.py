"""Compare the rate of the sparse LDL factorisation with that of the machine's dgemm."""

from __future__ import annotations

import argparse
import timeit
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.linalg.blas import dgemm

from benchmarks.report import Table
from conicmodel.formats import read_program
from conicmodel.solvers.ipm.embedding import Embedding
from conicmodel.solvers.ipm.kkt import KKTMatrix
from conicmodel.solvers.ipm.presolve import presolve


def main(argv: Sequence[str] | None = None) -> None:
    """Time the first KKT factorisation of each file, assembly included: the best of five."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.factorisation", description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--order", type=int, default=2000, help="of dgemm (default: %(default)s)")
    options = parser.parse_args(argv)
    M = np.ones((options.order,) * 2, order="F")
    peak = 2 * options.order**3 / min(timeit.repeat(partial(dgemm, 1.0, M, M), number=1)) / 1e9
    print(f"dgemm: {peak:.1f} Gflop/s\n")
    table = Table({"file": "<28", "entries": ">10", "gflop_s": ">8.1f", "share": ">6.2f"})
    for path in options.files:
        kkt = KKTMatrix(Embedding(presolve(read_program(path).program)[0]))
        seconds = min(timeit.repeat(partial(kkt.ldl.factor, *kkt.values(1.0)), number=1))
        rate = kkt.ldl.flops / seconds / 1e9
        table.add(file=path.name, entries=kkt.ldl.nnz, gflop_s=rate, share=rate / peak)


if __name__ == "__main__":
    main()
