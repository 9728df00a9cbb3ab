"""What each ingredient of the default method is worth.

    python examples/benchmarks/ablation.py ["The scan" ...] [--every 2]

Each row leaves out one part of the engine, and runs the kind of problem that the part is for. Every
solve runs to its own end, so a guard shows in the wrong verdicts that it prevents.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple
from unittest.mock import patch

import coco
import numpy as np
import small_budgets
import trust
from suite import design_solvers, tables
from suite.design import Meter


class Result(NamedTuple):
    score: float
    is_wrong: bool
    cost: float


def converging(*rows: str, step: int = 1) -> Callable[[int, int], Iterator[Result]]:
    """The score is the percentage of runs that converged, as trust.py judges that."""

    def results(every: int, seed: int) -> Iterator[Result]:
        for examine in [each for row in rows for each in trust.ROWS[row][1]()][:: step * every]:
            end = examine(seed)
            yield Result(100 * end.converged, end.optimal and not end.converged, end.cost)

    return results


def on_coco(name: str, every: int, seed: int, **options: str) -> Iterator[Result]:
    """The percentage of COCO's targets, in five variables."""
    choice = argparse.Namespace(sizes=[5], instance=1, every=every)
    for design, least in coco.cases(coco.SUITES[name], choice):
        design_solvers.fle(meter := Meter(design, 100), seed, **options)
        yield Result(coco.targets_reached(meter, least, 100), False, meter.cost)


def on_a_small_budget(every: int, seed: int) -> Iterator[Result]:
    """The score of small_budgets.py at 7(n + 1)."""
    for case in small_budgets.of_simulators(list(small_budgets.simulators.SIMULATORS)[::every]):
        yield Result(small_budgets.scores(case, "fle", seed, [7])[0], False, 7)


JUDGES = {
    "Smooth": converging("smooth"),
    "Kinks": converging("nonsmooth"),
    "Noise": converging("add_sto", "mul_sto", "gaussian", step=3),
    "Ripples, steps": converging("add_det", "rounded", step=2),
    "Awkward starts": converging("awkward", "restated", step=2),
    "Constraints": converging("constrained"),
    "Global": partial(on_coco, "global", search="global"),
    "Integers": partial(on_coco, "integer"),
    "Small budget": on_a_small_budget,
}


def nothing(*arguments: object, **keywords: object) -> None:
    return None


def never(*arguments: object) -> bool:
    return False


def first_picks(process, around, radius, candidates, count):
    return list(range(len(candidates) - count, len(candidates)))


# For each ingredient: its judge, and the names in `pyomo_fle.engine` with what replaces them.
WITHOUT = {
    "Terms above degree two": ("Smooth", {"models.prior._DECAY_RANGE": (1e-9, 1e-9)}),
    "Finishing with slopes": ("Smooth", {"local.choice.Choice.notices_arrival": never}),
    "Replacing a model that crawls": ("Smooth", {"local.choice.Choice.is_crawling": never}),
    "The measured Hessian": ("Smooth", {"local.choice.measured_hessian": nothing}),
    "Variable projection": ("Smooth", {"steps.gradient.descent.is_narrow": never}),
    "Curvature from the survey": ("Smooth", {"steps.gradient.first_metric._along_axes": nothing}),
    "The look for kinks": ("Kinks", {"evidence.kinks.Kinks.look": never}),
    "Rounding off the metric": ("Kinks", {"steps.gradient.metric._ROUNDING_POWER": 0.0}),
    "The noise table": ("Noise", {"evidence.noise.Noise.measure": never}),
    "Choosing the polls": ("Noise", {"steps.neighbourhood.most_informative": first_picks}),
    "The audit of the noise": ("Noise", {"local.rule.Rule._audit": never}),
    "The check's walk along valleys": ("Noise", {"local.check.walk_valley": nothing}),
    "Planning on uneven ground": (
        "Ripples, steps",
        {"search.descents.suits_planning": never, "search.local.suits_planning": never},
    ),
    "The survey's search for units": ("Awkward starts", {"steps.survey.mild_polls": lambda *_: {}}),
    "The scan": ("Awkward starts", {"local.scan.mild_polls": lambda *_: {}}),
    "The test of logarithms": ("Awkward starts", {"search.scales._is_clearly_plain": never}),
    "Steps without new differences": ("Constraints", {"steps.slopes.SlopesStep._coast": nothing}),
    "Starts from CMA-ES": ("Global", {"search.cma.MOST_VARIABLES": 0}),
    "Starts at random points": ("Global", {"search.starts.anywhere": nothing}),
    "The test for ruggedness": ("Global", {"search.starts.is_rugged": never}),
    "Starts along the axes": ("Integers", {"search.axes.Axes.__call__": nothing}),
    "Basin hopping": ("Integers", {"search.starts.hop": nothing}),
    "The trend over ranks": (
        "Integers",
        {"search.neighbourhoods._BREADTHS": (), "search.trend.Trend.order": lambda _, ranks: ranks},
    ),
    "The planning step": ("Small budget", {"search.planned._SMALL_BUDGET": 0}),
    "Warping the outputs": ("Small budget", {"planning.kriging._PLAIN_BONUS": 1e9}),
}


@contextmanager
def without(ingredient: str) -> Iterator[None]:
    with ExitStack() as stack:
        for name, substitute in WITHOUT[ingredient][1].items():
            stack.enter_context(patch(f"pyomo_fle.engine.{name}", substitute))
        yield


def summary(results: list[Result]) -> tuple[float, int, float]:
    scores, wrongs, costs = zip(*results, strict=True)
    return float(np.mean(scores)), sum(wrongs), geometric_mean(costs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("ingredients", nargs="*", default=list(WITHOUT))
    parser.add_argument("--every", type=int, default=1, metavar="K", help="run every Kth case")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.ingredients) - set(WITHOUT):
        parser.error(f"{unknown} is not among {', '.join(WITHOUT)}")
    tables.begin(["Without", "Judged on", "Cases", "Score", "Wrongly `optimal`", "Evaluations"])
    whole = {}
    for ingredient in arguments.ingredients:
        judge = WITHOUT[ingredient][0]
        run = partial(JUDGES[judge], arguments.every, arguments.seed)
        score, wrong, cost = whole[judge] = whole.get(judge) or summary(list(run()))
        with without(ingredient):
            left, misled, spent = summary(results := list(run()))
        changes = [f"{score:.0f} → {left:.0f}", f"{wrong} → {misled}", f"{spent / cost - 1:+.0%}"]
        tables.add([ingredient, judge, str(len(results)), *changes])


if __name__ == "__main__":
    main()
