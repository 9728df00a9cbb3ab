"""The solver's own time for a planned point, as the table of runs grows.

python examples/benchmarks/planning_time.py [--rows 400 100000] [--size 20] [--outputs 10]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import time

import numpy as np
import pyomo.environ as pyo
from suite import tables
from suite.solvers import no_warnings

import pyomo_fle

POINTS = 20


def seconds(rows: int, size: int, outputs: int) -> tuple[float, float]:
    """Of the processor: until the first new run, and the mean from each to the next."""
    rng, times = np.random.default_rng(0), []
    centres, mixing = rng.uniform(-1, 1, (outputs, size)), rng.normal(size=(size, outputs))

    def truth(x):
        return ((x[..., None, :] - centres) ** 2).mean(axis=-1) + np.sin(x @ mixing / size)

    def simulate(*x):
        times.append(time.process_time())
        return truth(np.array(x))

    m, names = pyo.ConcreteModel(), [f"y{index}" for index in range(outputs)]
    m.x = pyo.Var(range(size), bounds=(-1, 1), initialize=0)
    cost, *loads = pyomo_fle.black_box(simulate, names)(*m.x.values())
    m.cost = pyo.Objective(expr=cost)
    m.limits = pyo.Constraint(range(outputs - 1), rule=lambda _, index: loads[index] <= 0.6)
    points = rng.uniform(-1, 1, (rows, size))
    columns = [*(variable.name for variable in m.x.values()), *names]
    table = dict(zip(columns, np.c_[points, truth(points)].T, strict=True))
    began = time.process_time()
    with no_warnings():
        pyo.SolverFactory("fle").solve(m, runs=table, max_evaluations=POINTS + 1, noise=0)
    return times[0] - began, float(np.diff(times).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", nargs="+", type=int, default=[400, 10_000, 100_000])
    parser.add_argument("--size", type=int, default=20)
    parser.add_argument("--outputs", type=int, default=10)
    arguments = parser.parse_args()
    tables.begin(["Rows", "Reading them, s", "A planned point, s"])
    for rows in arguments.rows:
        figures = seconds(rows, arguments.size, arguments.outputs)
        tables.add([f"{rows:,}", *(f"{each:.2f}" for each in figures)])


if __name__ == "__main__":
    main()
