"""What one journal saves over a sweep of ten values of a Param.

    python examples/benchmarks/sweep.py [--models cycle reactors beam] [--seed 0]

Cells count the calls of the simulator. Each solve starts from the solution before it. The last
column is the largest relative difference of the objective from that of a solve from the first
start, without a journal. The cycle needs CoolProp.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from suite import tables
from suite.sweeps import SWEEPS, Sweep

import pyomo_fle  # noqa: F401


def run(sweep: Sweep, values: list[float], **options: object) -> tuple[int, list[float]]:
    """The simulator's calls, and each solve's objective."""
    calls, objectives = [], []

    def counted(*arguments: float) -> object:
        calls.append(arguments)
        return sweep.simulate(*arguments)

    model = sweep.build(counted)
    for value in values:
        model.swept = value
        results = pyo.SolverFactory("fle").solve(model, options=options)
        pyo.assert_optimal_termination(results)
        objectives.append(results.solver.objective)
    return len(calls), objectives


def figures(sweep: Sweep, seed: int) -> list[str]:
    values = np.linspace(*sweep.span, 10).tolist()
    fresh = np.array([run(sweep, [value], seed=seed)[1][0] for value in values])
    plain, _ = run(sweep, values, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "sweep.jsonl")
        shared, objectives = run(sweep, values, seed=seed, journal=journal)
        again, _ = run(sweep, values, seed=seed, journal=journal)
    difference = np.abs(objectives / fresh - 1).max()
    return [str(plain), str(shared), f"{shared / plain:.2f}", str(again), f"{difference:.0e}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--models", nargs="+", choices=SWEEPS, default=list(SWEEPS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    tables.begin(["Model", "No journal", "One journal", "Share", "Run again", "Difference"])
    for name in arguments.models:
        tables.add([SWEEPS[name].title, *figures(SWEEPS[name], arguments.seed)])


if __name__ == "__main__":
    main()
