"""What each ingredient of `adaptive` is worth: the share of cases solved without it.

    python examples/benchmarks/run.py --sets more_wild scaled    # first, for the lowest values
    python examples/benchmarks/ablation.py

Each row replaces one part of the engine. A run ends as soon as it has solved its case.
"""

import argparse
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from suite import sets, tables
from suite.case import Case
from suite.scores import LARGE_BUDGET, SMALL_BUDGET, Judge, percent
from suite.solvers import through_pyomo
from suite.store import DEFAULT_FOLDER, Budget, Store
from suite.trial import run_trial

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.adaptive import design
from pyomo_fle.engine.adaptive.texture import Wobble

COLUMNS = {
    "Smooth": ("smooth",),
    "Non-smooth": ("nonsmooth",),
    "Deterministic noise": ("add_det", "mul_det"),
    "Stochastic noise": ("add_sto", "mul_sto"),
    "Mixed units": ("scaled",),
}


def replaced(part: str, substitute: object) -> Callable[[], AbstractContextManager]:
    return lambda: patch(f"pyomo_fle.engine.adaptive.{part}", substitute)


def nothing(*arguments: object) -> None:
    return None


def random_points(fit, around, count, span, rng):
    points, distances = design._candidates(fit, around, count, span, rng)
    return points[-count:], distances[-count:]


def stop(*arguments: object) -> None:
    raise Stop(Status.CONVERGED, "Stalled.")


WITHOUT = {
    "Nothing": nullcontext,
    "Terms above degree two": replaced("prior._DECAY_RANGE", (1e-9, 1e-9)),
    "Learning the region's shape": replaced("region.Region.reshape", nothing),
    "Learning the terms' sizes": replaced("prior.Prior.learn", nothing),
    "The bowl term": replaced("prior.Prior.bowl", 0.0),
    "Discounting wild values": replaced("prior._WILDNESS", 0.0),
    "Choosing polls under noise": replaced("poll_step.informative_points", random_points),
    "The noise table": replaced("noise.Noise.measure", nothing),
    "The test for kinks": replaced("diagnosis.has_kink", lambda search, reach: False),
    "The test for ripples": replaced("diagnosis.wobble", lambda *line: Wobble(0.0, False)),
    "Balancing the variables": replaced("survey_step.SurveyStep._balance", nothing),
    "Restarts": replaced("rule.Adaptive._after_stall", stop),
}


def cost(case: Case, goal: float, seed: int) -> float:
    """The evaluations that solved the case, in units of n + 1, or infinity."""
    solved = False

    def watch(value, x, rng):
        nonlocal solved
        seen = case.distortion(value, x, rng)
        solved |= value <= goal and math.isfinite(seen)
        return seen

    solver = through_pyomo(callback=lambda best: solved)
    budget = LARGE_BUDGET * (case.size + 1)
    record = run_trial(solver, replace(case, distortion=watch), budget, seed)
    if record.crashed:
        raise RuntimeError(f"{case.key} {record.verdict}")
    first = next((count for count, value in record.progress if value <= goal), math.inf)
    return first / (case.size + 1)


def cell(costs: list[float]) -> str:
    shares = (percent(np.array(costs) <= budget) for budget in (SMALL_BUDGET, LARGE_BUDGET))
    return " / ".join(f"{share:.0f}" for share in shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--results", type=Path, default=DEFAULT_FOLDER)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    judge = Judge(Store(arguments.results, Budget()).load())
    goals = {key: judge.goal(r) for records in judge.results.values() for key, r in records.items()}
    columns = [sets.cases(*names) for names in COLUMNS.values()]
    if any(case.key not in goals for cases in columns for case in cases):
        parser.error("some cases have no results yet: run run.py --sets more_wild scaled")
    print(tables.markdown([["Without", *COLUMNS, "All"]], padded=False))
    for name, change in WITHOUT.items():
        with change():
            costs = [[cost(c, goals[c.key], arguments.seed) for c in cases] for cases in columns]
        cells = map(cell, [*costs, [entry for column in costs for entry in column]])
        print(f"| {' | '.join([name, *cells])} |", flush=True)


if __name__ == "__main__":
    main()
