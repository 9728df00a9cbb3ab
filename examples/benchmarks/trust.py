"""Whether `optimal` can be trusted, and what it costs to get it.

    python examples/benchmarks/trust.py

Each case runs to its own stop, within 100(n + 1) evaluations. From the answer, Nelder-Mead and
L-BFGS-B then get as many again each, on the function without noise, rounding or failures. The
answer had converged if neither gains more than the set's strict tolerance, as a share of the fall
from the start to the lowest value reached.
"""

import argparse
import math
import statistics
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize
from suite import sets, tables
from suite.case import Case, Vector
from suite.scores import LARGE_BUDGET, percent
from suite.solvers import through_pyomo
from suite.trial import Task, run_trial


@dataclass(frozen=True)
class Verdict:
    key: str
    optimal: bool
    converged: bool
    cost: float
    """Evaluations, in units of n + 1."""


def lowest_from(case: Case, x: Vector, budget: int) -> float:
    lowest = case.true_value(x)

    def function(point: Vector) -> float:
        nonlocal lowest
        value = case.true_value(point)
        lowest = value if value < lowest else lowest
        return math.inf if math.isnan(value) else value

    challengers = {
        "Nelder-Mead": {"maxfev": budget, "adaptive": True, "xatol": 1e-9, "fatol": math.inf},
        "L-BFGS-B": {"maxfun": budget, "ftol": 1e-14, "gtol": 0},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method, options in challengers.items():
            bounds = Bounds(case.lower, case.upper)
            minimize(function, x, method=method, bounds=bounds, options=options)
    return lowest


def examine(case: Case, seed: int) -> Verdict:
    answers = []

    def solver(task: Task) -> tuple[Vector, str]:
        answers.append(through_pyomo()(task))
        return answers[0]

    budget = LARGE_BUDGET * (case.size + 1)
    record = run_trial(solver, case, budget, seed)
    if record.crashed or record.returned is None:
        raise RuntimeError(f"{case.key} has no answer: {record.verdict}")
    lowest = lowest_from(case, answers[0][0], budget)
    tolerance = sets.SETS[case.set_name].tolerances[-1]
    converged = record.returned - lowest <= tolerance * (record.start_value - lowest)
    cost = record.evaluations / (case.size + 1)
    return Verdict(case.key, record.verdict == "optimal", converged, cost)


def row(title: str, verdicts: list[Verdict]) -> list[str]:
    optimal = np.array([verdict.optimal for verdict in verdicts])
    converged = np.array([verdict.converged for verdict in verdicts])
    shares = (optimal, optimal & ~converged, converged & ~optimal)
    cost = statistics.median(verdict.cost for verdict in verdicts)
    return [title, str(len(verdicts)), *(f"{percent(s):.1f} %" for s in shares), f"{cost:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--sets", nargs="+", default=["more_wild", "carry_over"])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    titles = ["Set", "Runs", "Said `optimal`", "Wrongly", "Converged, but spent the budget"]
    rows, everything = [[*titles, "Median evaluations / (n + 1)"]], []
    for name in sets.expand(*arguments.sets):
        verdicts = [examine(case, arguments.seed) for case in sets.cases(name)]
        rows.append(row(sets.SETS[name].title, verdicts))
        everything += verdicts
    print(tables.markdown([*rows, row("All", everything)], padded=False))
    wrong = [verdict.key for verdict in everything if verdict.optimal and not verdict.converged]
    print(f"\nWrongly optimal: {', '.join(wrong) or 'none'}.")


if __name__ == "__main__":
    main()
