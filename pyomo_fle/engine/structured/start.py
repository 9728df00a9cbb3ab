"""Finding a first point that satisfies the linear constraints and has a value."""

import numpy as np

from pyomo_fle.core.gateway import Gateway, Iteration, StepKind
from pyomo_fle.core.options import Options
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured import matrices
from pyomo_fle.engine.structured.boxes import Record
from pyomo_fle.engine.structured.difference_step import DifferenceStep, State
from pyomo_fle.engine.structured.merit import Goal
from pyomo_fle.engine.structured.polytope import Polytope
from pyomo_fle.engine.structured.units import least_units, widen_doubtful_units
from pyomo_fle.engine.structured.verdicts import locally_infeasible
from pyomo_fle.engine.structured.workspace import FIRST_RADIUS, Workspace

_TRIES_PER_VARIABLE = 20
# In units, tried in turn: the failure may be a fluke, or a wide region.
_DISTANCES = (0.01, 0.1, 0.5, 1.0, 3.0, 10.0)
_ENTRY_STEPS = 30
_ENTRIES = 3
# How far inside a violated limit to aim, as a share of the violation.
_OVERSHOOT = 0.1


def begin(problem: Problem, gateway: Gateway, options: Options) -> Workspace:
    """Evaluate the projected start, and if it fails, random points around it."""
    units, rng = least_units(problem), np.random.default_rng(options.seed)
    polytope = Polytope(problem, units, options.feasibility_tolerance)
    start = polytope.project(problem.start)
    (sample,) = gateway.samples([start])
    search = Search(problem, gateway, rng, sample.x, sample.objective)
    work = Workspace(search, polytope, units, sample, options.feasibility_tolerance)
    sizes, barred = work.units, list[Record]()
    for attempt in range(_TRIES_PER_VARIABLE * (problem.size + 1)):
        if work.is_barred(work.centre) and len(barred) < _ENTRIES:
            _enter(work, options.tolerance)
            barred.append(work.centre)
        if not work.centre.sample.failed:
            widen_doubtful_units(work)
            return work
        gateway.step = StepKind.START
        offset = _DISTANCES[attempt % len(_DISTANCES)] * sizes * rng.uniform(-1, 1, problem.size)
        work.move(work.evaluate([polytope.project(start + offset)])[0])
    if barred:
        nearest = min(barred, key=lambda record: np.nanmax(work.limits.violations(record)))
        raise locally_infeasible(problem, nearest.sample)
    raise Stop(
        Status.ERROR,
        "No point could be evaluated, at the start or around it. "
        "Start the variables where the model has a value.",
    )


def _enter(work: Workspace, tolerance: float) -> None:
    """Bring defined variables inside their bounds, so that the boxes that take them can run."""
    step, limits, gateway = DifferenceStep(work, tolerance), work.limits, work.search.gateway
    gateway.step = step.kind
    for _ in range(_ENTRY_STEPS):
        centre, unknown = work.centre, np.isnan(work.centre.sample.constraints)
        work.limits = Goal(
            np.where(unknown, -np.inf, limits.lower),
            np.where(unknown, np.inf, limits.upper),
            centre.x,
            work.units,
        )
        work.margins = np.maximum(work.margins, _OVERSHOOT * work.limits.violations(centre))
        success = step.take(work.search)
        gateway.report(
            Iteration(step.kind, step.name, success, matrices.largest(work.centre.x - centre.x))
        )
        if not work.records[-1].sample.failed:
            work.move(work.records[-1])
        if not work.centre.sample.failed or step.state is not State.MOVING:
            break
    work.limits, work.duals, work.radius = limits, None, FIRST_RADIUS
    work.margins = np.zeros_like(work.margins)
