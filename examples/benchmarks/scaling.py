"""Own time and memory as the number of variables grows.

    python examples/benchmarks/scaling.py

Each row minimises Rosenbrock's chain through Pyomo, in a fresh process with one BLAS thread.
Memory is that process's peak, with Python, Pyomo, the history and the cache. Needs a Unix.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from suite import tables
from suite.case import Case, undistorted
from suite.solvers import through_pyomo
from suite.trial import run_trial

SIZES = (10, 100, 1000)
EVALUATIONS_PER_VARIABLE = 100
RELATIVE_NOISE = 1e-6


def chain(x):
    return np.sum((1 - x[:-1]) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2)


def scattered(value, x, rng):
    return value * (1 + RELATIVE_NOISE * rng.standard_normal())


def measure(size: int, noisy: bool) -> list[str]:
    limit, start = np.full(size, np.inf), np.resize([-1.2, 1.0], size)
    case = Case("chain", chain, start, -limit, limit, scattered if noisy else undistorted)
    record = run_trial(through_pyomo(), case, EVALUATIONS_PER_VARIABLE * size)
    if record.crashed:
        raise RuntimeError(record.verdict)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    own_time = 1e6 * record.own_seconds / record.evaluations
    figures = (size, record.evaluations, own_time, megabytes)
    return ["noisy" if noisy else "exact", *(f"{figure:,.0f}" for figure in figures)]


def main() -> None:
    rows = [["Values", "n", "Evaluations", "Own µs per evaluation", "Peak MB"]]
    for noisy in (False, True):
        for size in SIZES:
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
                rows.append(fresh.submit(measure, size, noisy).result())
    print(tables.markdown(rows, padded=False))


if __name__ == "__main__":
    main()
