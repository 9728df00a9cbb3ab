"""One descent, from a start to a local minimum or to where the constraints cannot be met."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pyomo_fle.core.gateway import Gateway, Sample
from pyomo_fle.core.options import Options
from pyomo_fle.core.outcome import Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.evidence.archive import Archive
from pyomo_fle.engine.evidence.jumps import Jumps
from pyomo_fle.engine.evidence.kinks import Kinks
from pyomo_fle.engine.evidence.noise import LUCK, Noise, NoiseLog
from pyomo_fle.engine.local.conclusion import conclude
from pyomo_fle.engine.local.effort import Effort, Ending
from pyomo_fle.engine.local.rule import Rule
from pyomo_fle.engine.local.start import find_value, measure
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.steps.context import Context, Iterate
from pyomo_fle.engine.subproblem.aim import Aim
from pyomo_fle.engine.subproblem.merit import Goal

__all__ = ["Effort", "Ending", "Result", "Run", "descend", "measure", "prepare"]


@dataclass(frozen=True, eq=False)
class Run:
    """What all descents of one solve share."""

    problem: Problem
    gateway: Gateway
    options: Options
    rng: np.random.Generator
    samples: list[Sample]
    """The points that models can use, from a journal's on. A model is drawn to the best of them,
    so a descent that is to stay in its own basin needs a run without them."""
    noise: NoiseLog = field(default_factory=NoiseLog)


@dataclass(frozen=True, eq=False)
class Result:
    sample: Sample
    """Where the descent ended, which may be infeasible. Estimates replace random values."""
    verdict: Stop | None
    """What to tell the user if this is the answer. None unless it passed the final check."""
    least_gain: float
    """The least gain that counts there."""
    ending: Ending = Ending.SETTLED
    is_uneven: bool = False
    """Whether ripples or steps may hide lower minima close by."""


def prepare(run: Run, coordinates: Coordinates, like: Context | None = None) -> Context:
    """Evaluate the point nearest to the coordinates' anchor that keeps the linear constraints.

    An earlier descent with the same logarithmic variables may lend its units and variation.
    """
    options, limits = run.options, coordinates.problem.nonlinear
    space = Space(coordinates, run.gateway.ranking)
    archive = Archive(space, run.gateway, run.samples)
    (start,) = archive.evaluate([space.polytope.project(space.problem.start)])
    noise = Noise(run.noise, space, archive, run.gateway, run.rng, options.noise)
    context = Context(
        run.gateway,
        run.rng,
        options.tolerance,
        space,
        archive,
        noise,
        Kinks(space.layout, archive, run.gateway),
        Jumps(space, archive, noise, run.gateway),
        Aim(space, Goal(limits.lower, limits.upper)),
        Iterate(space, start),
        partial(prepare, run),
    )
    find_value(context)
    if like is not None:
        units = np.empty(run.problem.size)
        units[coordinates.free] = space.units
        units[like.space.coordinates.free] = like.space.units
        space.set_units(units[coordinates.free], context.iterate.centre.x)
        archive.lent = like.archive.variation(like.iterate.centre)
    context.noise.recall(context.iterate.centre)
    return context


def descend(context: Context, effort: Effort | None = None) -> Result:
    """By default with all effort. Only what ends the whole run is raised."""
    effort, centre = effort or Effort(), context.iterate.centre
    if centre.failed or not context.space.problem.size:
        return Result(
            centre.sample, None, 0.0, Ending.NO_VALUE if centre.failed else Ending.SETTLED
        )
    rule = Rule(context, effort)
    ending = rule.run()
    if rule.new_coordinates is not None:
        return descend(context.anew(rule.new_coordinates), replace(effort, near_minimum=False))
    if rule.passed is not None:
        check, scan = rule.passed
        return Result(*conclude(context, check, scan), check.least_gain, is_uneven=check.is_uneven)
    if effort.check:
        _retest_best(context)
    return Result(_reached(context), None, context.gain.least, ending)


def _reached(context: Context) -> Sample:
    if context.noise.random:
        return context.sample_of(context.iterate.estimate)
    records = filter(None, (context.iterate.centre, context.archive.best))
    return min(records, key=context.aim.merit).sample


def _retest_best(context: Context) -> None:
    """After a descent that could not meet noisy constraints, the best point may be a lucky draw."""
    best, space = context.gateway.best, context.space
    if best is not None and context.noise.random_rows[1:].any() and context.archive.holds(best):
        x = space.coordinates.from_user(best.x)
        mean = Point.of_outputs(space.layout, x, context.archive.repeat(x)[0])
        violation = space.coordinates.user.violations(best.x, mean.bodies).max()
        if np.isfinite(mean.values).all():
            sample = Sample(best.x, mean.objective, mean.bodies, mean.outputs, float(violation))
            context.gateway.nominate(sample, LUCK * context.noise.of_rows[0], context.archive.holds)
