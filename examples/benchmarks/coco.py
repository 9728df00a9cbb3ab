"""`fle` beside SciPy's solvers on COCO's suites.

    python examples/benchmarks/coco.py [--suites unimodal global] [--solvers fle] [--budget 500]

A cell is the percentage of COCO's 51 targets, from 1e2 down to 1e-8 above the minimum, that were
reached within that many evaluations. Violations of the constraints add to the distance from the
minimum, and a point outside the variables' domains reaches nothing. It needs the extra [bench].
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import cocoex
import numpy as np
from suite import design_solvers, tables
from suite.case import Vector
from suite.design import Design, Meter

TARGETS = np.logspace(2, -8, 51)
BUDGETS = (25, 100, 500)
SOLVERS = {
    "fle": ("`fle`", design_solvers.fle),
    "global": ('`search="global"`', partial(design_solvers.fle, search="global")),
    "slsqp": ("SLSQP with restarts", design_solvers.slsqp_with_restarts),
    "evolution": ("Differential evolution", design_solvers.evolution),
}


@dataclass(frozen=True)
class Suite:
    name: str
    sizes: tuple[int, ...]
    solvers: tuple[str, ...]
    selection: str = ""


SUITES = {
    # Those with one minimum, less the plateaus of 7 and the minimum on the bounds of 5.
    "unimodal": Suite("bbob", (2, 5, 10), ("fle", "slsqp"), "function_indices: 1,2,6,8-14"),
    "global": Suite("bbob", (2, 5, 10), ("fle", "global", "slsqp")),
    "constrained": Suite("bbob-constrained", (2, 5, 10), ("fle", "slsqp")),
    "integer": Suite("bbob-mixint", (5, 10), ("fle", "global", "evolution")),
}


def least_value(problem: Any) -> float:
    """COCO tells where the minimum is only by writing a file into the working directory."""
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            problem._best_parameter("print")
            (written,) = os.listdir()
            return float(problem(np.loadtxt(written)))
        finally:
            os.chdir(before)


def design_of(problem: Any) -> Design:
    def simulate(x: Vector) -> Vector:
        return np.r_[problem(x), problem.constraint(x) if problem.number_of_constraints else []]

    return Design(
        problem.id,
        simulate,
        np.array(problem.initial_solution, dtype=float),
        problem.lower_bounds,
        problem.upper_bounds,
        matrix=np.empty((0, problem.dimension)),
        limits=np.empty(0),
        integers=tuple(range(problem.number_of_integer_variables)),
        inequalities=problem.number_of_constraints,
    )


def cases(suite: Suite, arguments: argparse.Namespace) -> Iterator[tuple[Design, float]]:
    """COCO frees each problem when it gives the next."""
    sizes = ",".join(map(str, arguments.sizes or suite.sizes))
    selection = f"dimensions: {sizes} {suite.selection}"
    problems = cocoex.Suite(suite.name, f"instances: {arguments.instance}", selection)
    for position, problem in enumerate(problems):
        if position % arguments.every == 0:
            yield design_of(problem), least_value(problem)


def targets_reached(meter: Meter, least: float, factor: int) -> float:
    history = meter.history[: factor * (meter.design.size + 1)]
    nearest = min(max(value - least, 0.0) + violation for value, violation in history)
    return 100 * float(np.mean(nearest <= TARGETS))


def figures(suite: Suite, solver: str, budgets: list[int], arguments: argparse.Namespace) -> list:
    shares, costs, evaluations, began = [], [], 0, time.process_time()
    for design, least in cases(suite, arguments):
        meter = Meter(design, budgets[-1])
        SOLVERS[solver][1](meter, arguments.seed)
        shares.append([targets_reached(meter, least, budget) for budget in budgets])
        costs.append(meter.cost)
        evaluations += len(meter.history)
    microseconds = 1e6 * (time.process_time() - began) / evaluations
    return [len(shares), *np.mean(shares, axis=0), np.median(costs), microseconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    add("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    add("--budget", type=int, choices=BUDGETS, default=100, help="in units of n + 1")
    add("--sizes", nargs="+", type=int, help="default: 2, 5 and 10, but no 2 with integers")
    add("--every", type=int, default=1, metavar="K", help="run every Kth case")
    add("--instance", type=int, default=1)
    add("--seed", type=int, default=0)
    arguments = parser.parse_args()
    budgets = [budget for budget in BUDGETS if budget <= arguments.budget]
    titles = [f"{budget}(n + 1)" for budget in budgets]
    tables.begin(["Suite", "Solver", "Cases", *titles, "Stops at", "µs, with the function"])
    for name in arguments.suites:
        for solver in (each for each in SUITES[name].solvers if each in arguments.solvers):
            found = figures(SUITES[name], solver, budgets, arguments)
            tables.add([name.capitalize(), SOLVERS[solver][0], *(f"{f:.0f}" for f in found)])


if __name__ == "__main__":
    main()
