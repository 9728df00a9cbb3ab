"""Own time and memory as the number of variables grows.

    python examples/benchmarks/scaling.py [--rows idle binding] [--sizes 10 100]

Each row minimises Rosenbrock's chain through Pyomo, in a fresh process with one BLAS thread.
Its three linear constraints, if any, limit the mean of each third of the variables.
Memory is that process's peak, with Python, Pyomo, the history and the cache. Needs a Unix.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from suite import tables
from suite.case import Case, undistorted
from suite.solvers import IDLE_LIMIT, Rows, through_pyomo
from suite.trial import run_trial

SIZES = (10, 100, 1000)
EVALUATIONS_PER_VARIABLE = 100
RELATIVE_NOISE = 1e-6
BINDING_LIMIT = -0.05
"""The chain pulls every variable toward 1."""


def chain(x):
    return np.sum((1 - x[:-1]) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2)


def scattered(value, x, rng):
    return value * (1 + RELATIVE_NOISE * rng.standard_normal())


def means_at_most(limit: float) -> Rows:
    def rows(x):
        thirds = np.array_split(np.arange(len(x)), 3)
        return [sum(x[i] for i in third) / len(third) <= limit for third in thirds]

    return rows


ROWS = {
    "exact": ("Exact", undistorted, None),
    "noisy": ("Noisy", scattered, None),
    "idle": ("Idle constraints", undistorted, means_at_most(IDLE_LIMIT)),
    "binding": ("Binding constraints", undistorted, means_at_most(BINDING_LIMIT)),
}


def measure(row: str, size: int, evaluations_per_variable: int) -> list[str]:
    title, distortion, constraints = ROWS[row]
    limit, start = np.full(size, np.inf), np.resize([-1.2, 1.0], size)
    case = Case("chain", chain, start, -limit, limit, distortion)
    record = run_trial(through_pyomo(rows=constraints), case, evaluations_per_variable * size)
    if record.crashed:
        raise RuntimeError(record.verdict)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6
    own_time = 1e6 * record.own_seconds / record.evaluations
    figures = (size, record.evaluations, own_time, megabytes)
    return [title, *(f"{figure:,.0f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    parser.add_argument(
        "--budget", type=int, default=EVALUATIONS_PER_VARIABLE, help="evaluations per variable"
    )
    arguments = parser.parse_args()
    tables.begin(["Problem", "n", "Evaluations", "Own µs per evaluation", "Peak MB"])
    for row in arguments.rows:
        for size in arguments.sizes:
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as fresh:
                tables.add(fresh.submit(measure, row, size, arguments.budget).result())


if __name__ == "__main__":
    main()
