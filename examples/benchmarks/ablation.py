"""What each ingredient of the default method is worth: the share of cases solved without it.

    python examples/benchmarks/run.py --sets more_wild scaled    # first, for the lowest values
    python examples/benchmarks/ablation.py [--every 1]

Each row replaces one part of the engine. A run ends as soon as it has solved its case. *Cost* is
the geometric mean of the evaluations until then, over those of the whole method. A case that is not
solved counts with its whole budget.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

import numpy as np
from suite import sets, tables
from suite.case import Case, Vector
from suite.scores import LARGE_BUDGET, SMALL_BUDGET, Judge, percent
from suite.solvers import through_pyomo
from suite.store import DEFAULT_FOLDER, Budget, Store
from suite.trial import run_trial

COLUMNS = {
    "Smooth": ("smooth",),
    "Non-smooth": ("nonsmooth",),
    "Deterministic noise": ("add_det", "mul_det"),
    "Stochastic noise": ("add_sto", "mul_sto"),
    "Mixed units": ("scaled",),
}


def nothing(*arguments: object, **keywords: object) -> None:
    return None


def never(*arguments: object) -> bool:
    return False


def random_picks(process, around, radius, candidates, count):
    return np.random.default_rng(0).permutation(len(candidates))[:count].tolist()


# For each ingredient, the names in `pyomo_fle.engine` and what replaces them.
WITHOUT = {
    "Nothing": {},
    "Terms above degree two": {"models.prior._DECAY_RANGE": (1e-9, 1e-9)},
    "Learning the region's shape": {"models.shape.Shape.reshape": nothing},
    "Choosing the polls under noise": {"steps.neighbourhood.most_informative": random_picks},
    "The noise table": {"evidence.noise.Noise.measure": never},
    "The look for kinks": {"evidence.kinks.Kinks.look": never},
    "The look for ripples": {"local.diagnosis.Diagnosis.finds_ripple": never},
    "Measuring the units": {"steps.survey._Polls.climb": nothing},
    "The scan": {"local.scan.climb_together": lambda *ladders: {}},
    "Solving for linear parameters": {"steps.gradient.descent.is_narrow": never},
    "Replacing a model that crawls": {"local.choice.Choice.is_crawling": never},
    "The measured Hessian": {"local.choice.measured_hessian": nothing},
    "The final check's search for valleys": {
        "local.check.walk_valley": nothing,
        "local.check.untangled": nothing,
    },
}


@contextmanager
def without(ingredient: str) -> Iterator[None]:
    with ExitStack() as stack:
        for name, substitute in WITHOUT[ingredient].items():
            stack.enter_context(patch(f"pyomo_fle.engine.{name}", substitute))
        yield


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


def cell(costs: Vector) -> str:
    shares = (percent(costs <= budget) for budget in (SMALL_BUDGET, LARGE_BUDGET))
    return " / ".join(f"{share:.0f}" for share in shares)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--results", type=Path, default=DEFAULT_FOLDER, help="the cache of runs")
    parser.add_argument("--every", type=int, default=3, metavar="K", help="run every Kth case")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    judge = Judge(Store(arguments.results, Budget()).load())
    goals = {key: judge.goal(r) for records in judge.results.values() for key, r in records.items()}
    cases = sets.cases(*(name for names in COLUMNS.values() for name in names))[:: arguments.every]
    if any(case.key not in goals for case in cases):
        parser.error("some cases have no results yet: run run.py --sets more_wild scaled")
    columns = {
        title: members
        for title, names in COLUMNS.items()
        if (members := [index for index, case in enumerate(cases) if case.set_name in names])
    }
    tables.begin(["Without", *columns, "All", "Cost"])
    means = []
    for ingredient in WITHOUT:
        with without(ingredient):
            costs = np.array([cost(case, goals[case.key], arguments.seed) for case in cases])
        means.append(geometric_mean(np.minimum(costs, LARGE_BUDGET)))
        cells = [cell(costs[members]) for members in columns.values()]
        tables.add([ingredient, *cells, cell(costs), f"{means[-1] / means[0]:.2f}"])
    tables.add(["*Cases*", *(str(len(each)) for each in [*columns.values(), cases]), ""])


if __name__ == "__main__":
    main()
