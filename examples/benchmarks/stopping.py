"""The evaluations until the solver stops, as the variables grow and as the tolerance loosens.

    python examples/benchmarks/stopping.py [--tables sizes tolerances]

*Left* is the true value at the returned point above the least value, as a share of that at the
start. The bowl's curvatures run from 1 to 10, and the valley is Rosenbrock's chain. SLSQP takes
differences and has its default tolerance. The second table runs some of Moré and Wild's problems,
whose least value is taken to be the lowest that any of its runs reached. Each run may spend
500(n + 1) evaluations. It needs the extra [bench].
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import math
from statistics import median

import numpy as np
from suite import peers, sets, tables
from suite.case import Case, Vector
from suite.solvers import through_pyomo
from suite.trial import Record, Solver, run_trial

SIZES = (8, 12, 16, 20, 30, 50)
TOLERANCES = {"1e-2": {"tolerance": 1e-2}, "1e-4": {"tolerance": 1e-4}, "Default": {}}
REGIMES = ("smooth", "add_sto", "mul_sto")
BUDGET = 500


def bowl(x: Vector) -> float:
    return np.linspace(1, 10, len(x)) @ (x - np.cos(np.arange(len(x)))) ** 2


def valley(x: Vector) -> float:
    return np.sum((1 - x[:-1]) ** 2 + 100 * (x[1:] - x[:-1] ** 2) ** 2)


def run(solver: Solver, case: Case, seed: int) -> Record:
    record = run_trial(solver, case, BUDGET * (case.size + 1), seed)
    if record.crashed:
        raise RuntimeError(f"{case.name} {record.verdict}")
    return record


def left(record: Record, least: float) -> float:
    returned = math.inf if record.returned is None else record.returned
    return (returned - least) / (record.start_value - least)


def by_size(arguments: argparse.Namespace) -> None:
    tables.begin(["Problem", "n", "`fle` stops after", "Left", "SLSQP stops after", "Left"])
    for function in (bowl, valley):
        for size in arguments.sizes:
            case = Case.unbounded(function.__name__, function, np.zeros(size))
            cells = [case.name.capitalize(), str(size)]
            for solver in (through_pyomo(), peers.slsqp):
                record = run(solver, case, arguments.seed)
                spent = " (the budget)" * (record.evaluations == BUDGET * (size + 1))
                cells += [f"{record.evaluations:,}{spent}", f"{left(record, 0.0):.0e}"]
            tables.add(cells)


def by_tolerance(arguments: argparse.Namespace) -> None:
    tables.begin(["Problems", "`tolerance`", "Median evaluations / (n + 1)", "Solved"])
    for regime in REGIMES:
        cases, goal = sets.cases(regime)[:: arguments.every], sets.SETS[regime].tolerances[-1]
        runs = {
            title: [run(through_pyomo(**options), case, arguments.seed) for case in cases]
            for title, options in TOLERANCES.items()
        }
        leasts = np.min([[record.lowest for record in row] for row in runs.values()], axis=0)
        for title, records in runs.items():
            cost = median(record.evaluations / (record.size + 1) for record in records)
            solved = sum(left(*pair) <= goal for pair in zip(records, leasts, strict=True))
            tables.add([sets.SETS[regime].title, title, f"{cost:.0f}", f"{solved} of {len(cases)}"])


TABLES = {"sizes": by_size, "tolerances": by_tolerance}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--sizes", nargs="+", type=int, default=SIZES)
    parser.add_argument("--every", type=int, default=4, metavar="K", help="run every Kth problem")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.tables:
        TABLES[name](arguments)
        print()


if __name__ == "__main__":
    main()
