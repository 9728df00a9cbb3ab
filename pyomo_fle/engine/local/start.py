"""A descent's opening: a first point that has a value, and the noise and the scales there."""

from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.driver import Obstacle, take
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.local.choice import suitable_step
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.slopes import SlopesStep
from pyomo_fle.engine.steps.survey import SurveyStep
from pyomo_fle.engine.steps.values import ValuesStep
from pyomo_fle.engine.subproblem.aim import Aim
from pyomo_fle.engine.subproblem.merit import Goal

_TRIES_PER_VARIABLE = 20
# In units, tried in turn: the failure may be a fluke, or a wide region.
_DISTANCES = (0.01, 0.1, 0.5, 1.0, 3.0, 10.0)
_ENTRIES, _ENTRY_STEPS, _ENTRY_RADIUS = 3, 30, 0.3
# Steps aim inside a violated limit as if they had gone beyond it by this share of the violation.
_OVERSHOOT = 0.05
# Units that a survey changes by more than this factor were too poor to measure the noise with.
_RESCALED, _MOST_SURVEYS = 30.0, 3


def measure(context: Context) -> None:
    """The noise and the units, at the iterate. Each measurement leans on the other."""
    space, noise = context.space, context.noise
    space.directions(context.iterate.centre)
    for count in range(_MOST_SURVEYS):
        if count:
            noise.forget(context.iterate.centre)
        space.is_measured = False
        noise.measure(context.iterate.centre)
        units, greedy = space.units, suitable_step(context, models_fail=False) is ValuesStep
        left_a_spike = take(SurveyStep(greedy=greedy), context).success
        change = np.exp(np.abs(np.log(space.units / units)).max(initial=0.0))
        if not (left_a_spike or (noise.present and change > _RESCALED)):
            return


def singular_at_zero(context: Context) -> list[int]:
    """The variables that have shrunk by decades toward 0, where a box fails, as a logarithm does.

    They may have decades more to go, unless the objective vanishes with them.
    """
    space, iterate, x = context.space, context.iterate, context.iterate.centre.x
    chosen = space.shrunk(x) & space.layout.feeds_a_box & (x > 0) & (space.polytope.lower <= 0)
    chosen &= abs(space.polytope.rows.matrix).sum(axis=0) == 0
    chosen[space.coordinates.logs] = False
    if abs(iterate.centre.objective) < context.tolerance * abs(iterate.start.objective):
        return []
    places = np.flatnonzero(chosen).tolist()
    beyond = context.archive.probe(np.where(np.arange(len(x)) == each, -x, x) for each in places)
    return [place for place, record in zip(places, beyond, strict=True) if record.failed]


def find_value(context: Context) -> None:
    """If the iterate has failed, try random points around it.

    If all fail too, it is left at the one nearest to the bounds of the defined variables.
    """
    space, iterate, aim = context.space, context.iterate, context.aim
    start, units, barred = iterate.centre.x, space.units, list[Record]()
    for attempt in range(_TRIES_PER_VARIABLE * (len(start) + 1) if len(start) else 0):
        if aim.is_barred(iterate.centre) and len(barred) < _ENTRIES:
            _enter(context)
            barred.append(iterate.centre)
        if not iterate.centre.failed:
            return
        context.gateway.step = StepKind.START
        offset = (
            _DISTANCES[attempt % len(_DISTANCES)] * units * context.rng.uniform(-1, 1, len(start))
        )
        iterate.move(context.archive.evaluate([space.polytope.project(start + offset)])[0])
    if barred and iterate.centre.failed:
        iterate.move(min(barred, key=lambda record: np.nanmax(aim.limits.violations(record))))


def _enter(context: Context) -> None:
    """Bring defined variables inside their bounds, so that the boxes that take them can run."""
    iterate, limits = context.iterate, context.aim.limits
    step = SlopesStep(context, _ENTRY_RADIUS)
    for _ in range(_ENTRY_STEPS):
        centre, unknown = iterate.centre, np.isnan(iterate.centre.bodies)
        lower, upper = (
            np.where(unknown, -np.inf, limits.lower),
            np.where(unknown, np.inf, limits.upper),
        )
        aim = Aim(context.space, Goal(lower, upper, centre.x, context.space.units))
        aim.keep_clear(_OVERSHOOT * aim.limits.violations(centre))
        report = take(step, replace(context, aim=aim))
        if not context.archive.records[-1].failed:
            iterate.move(context.archive.records[-1])
        if not iterate.centre.failed or report.obstacle is not Obstacle.NOTHING:
            return
