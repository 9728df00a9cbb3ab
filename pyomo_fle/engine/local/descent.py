"""One descent, from a start to a local minimum or to where the constraints cannot be met."""

from dataclasses import dataclass

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.options import Options
from pyomo_fle.core.outcome import Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.driver import alternate
from pyomo_fle.engine.evidence.archive import Archive
from pyomo_fle.engine.evidence.kinks import Kinks
from pyomo_fle.engine.evidence.noise import LUCK, Noise
from pyomo_fle.engine.local.conclusion import conclude
from pyomo_fle.engine.local.rule import Rule
from pyomo_fle.engine.local.start import find_value
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.steps.context import Context, Iterate
from pyomo_fle.engine.subproblem.aim import Aim
from pyomo_fle.engine.subproblem.merit import Goal

_REPEATS = 8


@dataclass(frozen=True, eq=False)
class Run:
    """What all descents of one solve share."""

    problem: Problem
    gateway: Gateway
    options: Options
    rng: np.random.Generator
    samples: list[Sample]
    """The points that models can use, from a journal's on."""


@dataclass(frozen=True, eq=False)
class Result:
    sample: Sample
    """Where the descent ended. Its values are estimates only under random noise."""
    verdict: Stop | None
    """What to tell the user if this is the answer. None if the point is infeasible."""
    significant: float
    """The least difference in the objective that means anything here."""


def prepare(run: Run, coordinates: Coordinates) -> Context:
    """Evaluate the point nearest to the coordinates' anchor that keeps the linear constraints."""
    options, limits = run.options, coordinates.problem.nonlinear
    space = Space(coordinates, run.gateway.ranking)
    archive = Archive(space, run.gateway, run.samples)
    (start,) = archive.evaluate([space.polytope.project(space.problem.start)])
    context = Context(
        run.gateway,
        run.rng,
        options.tolerance,
        space,
        archive,
        Noise(space, archive, run.gateway, run.rng, options.noise),
        Kinks(space.layout, archive, run.gateway),
        Aim(space, Goal(limits.lower, limits.upper)),
        Iterate(space, start),
    )
    find_value(context)
    return context


def descend(context: Context, *, warm: bool = False) -> Result:
    """The context's iterate must have a value."""
    rule = Rule(warm=warm)
    alternate(context, rule)
    if rule.check is None:
        _retest_best(context)
        return Result(context.iterate.centre.sample, None, 0.0)
    return Result(*conclude(context, rule.check, rule.scanned), rule.check.significant)


def _retest_best(context: Context) -> None:
    """After a descent that could not meet noisy constraints, the best point may be a lucky draw."""
    best, space = context.gateway.best, context.space
    if best is None or not context.noise.random_rows[1:].any():
        return
    if space.coordinates.contains(best.x):
        x = space.coordinates.from_user(best.x)
        repeats = context.archive.probe([x] * _REPEATS, resample=True)
        if outputs := [each.outputs for each in repeats if not each.failed]:
            mean = Point.of_outputs(space.layout, x, np.mean(outputs, axis=0))
            violation = space.coordinates.user.violations(best.x, mean.bodies).max()
            sample = Sample(best.x, mean.objective, mean.bodies, mean.outputs, float(violation))
            margin = LUCK * (context.gateway.noise or 0.0)
            context.gateway.nominate(sample, margin, context.archive.holds)
