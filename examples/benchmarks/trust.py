"""Whether `optimal` can be trusted, and what it costs to get it.

    python examples/benchmarks/trust.py [--sets smooth constrained restated] [--every 3]

Each case runs to its own stop, within 100(n + 1) evaluations. From the answer, Nelder-Mead and
L-BFGS-B then get as many again each, on the function without noise, rounding or failures. The
answer had converged if neither gains more than the set's strict tolerance, as a share of the fall
from the start to the lowest value reached.

The constrained cases are published designs in their own units, with no variable kept whole, from
two starts each. Such an answer had converged if it is feasible, and SLSQP gains no more than 1e-4
of its value within a tenth of each variable's range. With noise of 0.1 % on every output, the gain
and the violation may be 1e-2. A restated case has random units and origins, and is judged in its
own. The awkward cases are random designs, judged alike within a tenth of each variable's size.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import math
import statistics
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize
from suite import awkward, carry_over, design_solvers, designs, sets, tables
from suite.case import Case, Vector, generator
from suite.design import Design, Meter
from suite.restating import Restatement
from suite.scores import LARGE_BUDGET, percent
from suite.solvers import through_pyomo
from suite.trial import Task, run_trial

STARTS, AWKWARD_CASES = 2, 40
NOISE = 1e-3
# The largest violation, and the largest gain as a share of the value, at a converged design.
EXACT_LIMITS, NOISY_LIMITS = (1e-5, 1e-4), (10 * NOISE, 10 * NOISE)
NEIGHBOURHOOD = 0.1


@dataclass(frozen=True)
class Verdict:
    name: str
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


def solve_restated(name: str, task: Task) -> tuple[Vector, str]:
    terms = Restatement.at_random(task.start, generator(name, task.seed))
    start, lower, upper = map(terms.stated, (task.start, task.lower, task.upper))

    def objective(x: Vector) -> float:
        return terms.objective_unit * task.objective(terms.original(x))

    restated = replace(task, objective=objective, start=start, lower=lower, upper=upper)
    answer, verdict = through_pyomo()(restated)
    return terms.original(answer), verdict


def examine(case: Case, seed: int, tolerance: float, restate: bool = False) -> Verdict:
    solve, answers = partial(solve_restated, case.name) if restate else through_pyomo(), []

    def solver(task: Task) -> tuple[Vector, str]:
        answers.append(solve(task))
        return answers[0]

    budget = LARGE_BUDGET * (case.size + 1)
    record = run_trial(solver, case, budget, seed)
    if record.crashed or record.returned is None:
        raise RuntimeError(f"{case.key} has no answer: {record.verdict}")
    lowest = lowest_from(case, answers[0][0], budget)
    converged = record.returned - lowest <= tolerance * (record.start_value - lowest)
    cost = record.evaluations / (case.size + 1)
    return Verdict(case.name, record.verdict == "optimal", converged, cost)


def has_converged(
    design: Design, x: Vector, violation: float, gain: float, sizes: Vector | None = None
) -> bool:
    x = np.clip(x, design.lower, design.upper)
    value, violated = design.assess(x)
    if not violated <= violation:
        return False
    reach = NEIGHBOURHOOD * (design.upper - design.lower if sizes is None else sizes)
    lower, upper = np.maximum(x - reach, design.lower), np.minimum(x + reach, design.upper)
    near = Meter(replace(design, start=x, lower=lower, upper=upper), LARGE_BUDGET)
    design_solvers.polish(near)
    return value - near.lowest(min(violation, EXACT_LIMITS[0])) <= gain * abs(value)


def examine_design(design: Design, seed: int, noisy: bool, restate: bool) -> Verdict:
    rng = generator(design.name, seed)
    terms = Restatement.at_random(design.start, rng) if restate else Restatement.none(design.size)
    stated = terms.of_design(design.with_noise(NOISE, rng) if noisy else design)
    meter = Meter(stated, LARGE_BUDGET)
    answer, verdict = design_solvers.fle(meter, seed)
    limits = NOISY_LIMITS if noisy else EXACT_LIMITS
    converged = has_converged(design, terms.original(answer), *limits)
    return Verdict(design.name, verdict == "optimal", converged, meter.cost)


def examine_awkward(number: int, seed: int, noisy: bool) -> Verdict:
    design, terms = awkward.design(number)
    rng = generator(design.name, seed)
    meter = Meter(terms.of_design(design.with_noise(NOISE, rng) if noisy else design), LARGE_BUDGET)
    answer, verdict = design_solvers.fle(meter, seed)
    x, limits = terms.original(answer), NOISY_LIMITS if noisy else EXACT_LIMITS
    converged = has_converged(design, x, *limits, sizes=np.maximum(np.abs(x), 1.0))
    return Verdict(design.name, verdict == "optimal", converged, meter.cost)


Examination = Callable[[int], Verdict]
"""Takes the seed."""


def of_set(name: str) -> list[Examination]:
    tolerance = sets.SETS[name].tolerances[-1]
    return [partial(examine, case, tolerance=tolerance) for case in sets.cases(name)]


def of_restated_cases() -> list[Examination]:
    tolerance = sets.EXACT_TOLERANCES[-1]
    return [partial(examine, c, tolerance=tolerance, restate=True) for c in carry_over.plain()]


def of_designs(noisy: bool = False, restate: bool = False) -> list[Examination]:
    return [
        partial(examine_design, design.from_start(start), noisy=noisy, restate=restate)
        for design in designs.continuous()
        for start in range(STARTS)
    ]


def of_awkward_starts(noisy: bool = False) -> list[Examination]:
    return [partial(examine_awkward, number, noisy=noisy) for number in range(AWKWARD_CASES)]


ROWS: dict[str, tuple[str, Callable[[], list[Examination]]]] = {
    **{name: (entry.title, partial(of_set, name)) for name, entry in sets.SETS.items()},
    "restated": ("Restated", of_restated_cases),
    "constrained": ("Constrained", of_designs),
    "constrained_noisy": ("Constrained, noisy", partial(of_designs, noisy=True)),
    "constrained_restated": ("Constrained, restated", partial(of_designs, restate=True)),
    "awkward": ("Awkward starts", of_awkward_starts),
    "awkward_noisy": ("Awkward starts, noisy", partial(of_awkward_starts, noisy=True)),
}


def row(title: str, verdicts: list[Verdict]) -> list[str]:
    optimal = np.array([verdict.optimal for verdict in verdicts])
    converged = np.array([verdict.converged for verdict in verdicts])
    shares = (optimal, optimal & ~converged, converged & ~optimal)
    cost = statistics.median(verdict.cost for verdict in verdicts)
    return [title, str(len(verdicts)), *(f"{percent(s):.1f} %" for s in shares), f"{cost:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    usual = ["more_wild", "carry_over", *(name for name in ROWS if name not in sets.SETS)]
    parser.add_argument("--sets", nargs="+", choices=[*sets.FAMILIES, *ROWS], default=usual)
    parser.add_argument("--every", type=int, default=1, metavar="K", help="run every Kth case")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    titles = ["Set", "Runs", "Said `optimal`", "Wrongly", "Converged, but did not say so"]
    tables.begin([*titles, "Median evaluations / (n + 1)"])
    everything, wrong = [], []
    for name in sets.expand(*arguments.sets):
        title, examinations = ROWS[name]
        verdicts = [run(arguments.seed) for run in examinations()[:: arguments.every]]
        tables.add(row(title, verdicts))
        everything += verdicts
        wrong += [f"{name}/{v.name}" for v in verdicts if v.optimal and not v.converged]
    tables.add(row("All", everything))
    print(f"\nWrongly optimal: {'; '.join(wrong) or 'none'}.")


if __name__ == "__main__":
    main()
