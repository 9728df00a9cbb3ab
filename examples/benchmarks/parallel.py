"""How much sooner workers reach the same accuracy, in wall time, starting them included.

    python examples/benchmarks/parallel.py            # both parts
    python examples/benchmarks/parallel.py waiting    # calls that sleep: needs no free cores
    python examples/benchmarks/parallel.py busy       # calls that compute: needs two idle cores

A run ends at the first iteration whose best point has a true value, without noise, below the
accuracy times the value at the start.
"""

import argparse
import math
import random
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import pyomo_fle

SIZE = 16
CALL_SECONDS = 0.05
BUDGET = 5000


def bowl(x):
    """Coupled and not quadratic, with curvatures that span a factor of 100 or so."""
    gaps = np.diff(np.asarray(x) - np.linspace(1, 2, SIZE), prepend=0, append=0)
    return float(np.sum(gaps**2 + gaps**4 / 4))


def valley(x):
    """Rosenbrock's chain of curved valleys."""
    x = np.asarray(x)
    return float(np.sum((1 - x[:-1]) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2))


@dataclass(frozen=True)
class Case:
    function: Callable
    accuracy: float
    workers: int
    noise: float = 0.0
    """A standard deviation, as a share of the value at the start."""


PARTS = {
    "waiting": [
        Case(bowl, 1e-6, 8),
        Case(valley, 1e-6, 8),
        Case(bowl, 1e-3, 8, noise=1e-4),
        Case(valley, 0.5, 8, noise=1e-4),
    ],
    "busy": [Case(bowl, 1e-6, 2), Case(valley, 1e-6, 2)],
}


def spin(rounds):
    return sum(math.sqrt(count) for count in range(rounds))


def rounds_per_call():
    began = time.process_time()
    spin(5_000_000)
    return int(5_000_000 * CALL_SECONDS / (time.process_time() - began))


def race(case, workers, rounds, seed, method):
    """The seconds and the evaluations that it takes, or infinite seconds on a miss."""
    function, at_start = case.function, case.function(np.zeros(SIZE))
    deviation, goal = case.noise * at_start, case.accuracy * at_start

    def simulate(*x):
        if rounds:
            spin(rounds)
        else:
            time.sleep(CALL_SECONDS)
        return function(x) + random.gauss(0, deviation)

    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(SIZE), initialize=0)
    model.f = pyo.ExternalFunction(simulate)
    model.cost = pyo.Objective(expr=model.f(*model.x.values()))
    options = {"workers": workers, "seed": seed, "method": method, "max_evaluations": BUDGET}
    options["callback"] = lambda best: function(list(best.x.values())) <= goal
    random.seed(seed)
    began = time.perf_counter()
    solver = pyo.SolverFactory("fle").solve(model, options=options).solver
    seconds = time.perf_counter() - began
    reached = function([variable.value for variable in model.x.values()]) <= goal
    return seconds if reached else math.inf, solver.evaluations


def row(part, case, seeds, method):
    rounds = rounds_per_call() if part == "busy" else 0
    cells, times = [], []
    for workers in (1, case.workers):
        races = [race(case, workers, rounds, seed, method) for seed in range(seeds)]
        seconds, evaluations = map(statistics.median, zip(*races, strict=True))
        cells.append(f"{seconds:.1f} s, {evaluations:.0f} evaluations")
        times.append(seconds)
    name = case.function.__name__ + (", noisy" if case.noise else "")
    speed_up = f"{times[0] / times[1]:.1f}"
    return [part, name, f"{case.accuracy:g}", str(case.workers), *cells, speed_up]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", nargs="?", choices=list(PARTS))
    parser.add_argument("--seeds", type=int, default=1, help="the table gives their median")
    parser.add_argument("--method")
    arguments = parser.parse_args()
    # The first solve of a process imports SciPy, which would count against the run alone.
    pyomo_fle.minimize(bowl, np.zeros(SIZE), target=bowl(np.zeros(SIZE)) / 100)
    print("| Calls | Function | Accuracy | Workers | Alone | With workers | Times sooner |")
    print("|---|---|---|---|---|---|---|")
    for part in [arguments.part] if arguments.part else PARTS:
        for case in PARTS[part]:
            cells = row(part, case, arguments.seeds, arguments.method)
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
