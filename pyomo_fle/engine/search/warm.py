"""Beginning a descent from the points of earlier runs, as each solve of a sweep does."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.engine.evidence.archive import WINDOW
from pyomo_fle.engine.local.descent import Run, measure, prepare
from pyomo_fle.engine.numerics.matrices import Indices, Table
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.steps.context import Context

# In multiples of n + 1: fewer points than this tell less than a survey.
_LEAST_KNOWN = 3
# In units: a point this close to an earlier one was a difference from it, and places this close
# together tell a model nothing new.
_DIFFERENCE, _APART = 1e-6, 1e-3


def starts_warm(run: Run) -> bool:
    """Whether the start is the best of a journal's points, and they are enough to build on."""
    known, problem = run.gateway.known, run.problem
    enough = len(known) > _LEAST_KNOWN * (problem.size + 1)
    return enough and any(np.array_equal(sample.x, problem.start) for sample in known)


def begin_warm(run: Run, begin: Callable[[Run], Context]) -> Context:
    """The noise and the units are measured where the first run did, so the journal answers."""
    first = replace(run.problem, start=run.gateway.known[0].x)
    origin = begin(replace(run, problem=first, samples=[]))
    measure(origin)
    bases = {} if origin.noise.present else _telling(run, origin.space)
    coordinates = origin.space.coordinates.anchored_at(run.problem.start)
    context = prepare(replace(run, samples=list(bases or run.samples)), coordinates, origin)
    records = {record.sample: record for record in context.archive.records}
    for sample, base in bases.items():
        if base is not sample and sample in records:
            records[sample].base = records.get(base)
    return context


def _telling(run: Run, space: Space) -> dict[Sample, Sample]:
    """The known points that a model of slopes should read, each with its base, or else itself.

    Earlier runs piled points up where they converged, and those would crowd out all others.
    """
    known, from_user = run.gateway.known, space.coordinates.from_user
    places = np.array([from_user(sample.x) for sample in known]) - from_user(run.problem.start)
    distances = np.abs(places / space.units).max(axis=1)
    nearest = np.sort(distances.argsort(kind="stable")[:WINDOW])
    places, distances = places[nearest] / space.units, distances[nearest]
    bases = _leaders(places, np.arange(len(places)), _DIFFERENCE)
    hubs, counts = np.unique(bases, return_counts=True)
    # Of each pile, the nearest whole gradient stays.
    hubs = hubs[np.lexsort((distances[hubs], counts <= space.dimension))]
    kept = np.flatnonzero(np.isin(bases, _leaders(places, hubs, _APART)))
    return {known[nearest[index]]: known[nearest[bases[index]]] for index in kept}


def _leaders(places: Table, order: Indices, reach: float) -> Indices:
    """For each point in turn, the nearest earlier leader within reach. Without one, it leads."""
    leaders, found = [order[0]], []
    for index in order:
        distances = np.abs(places[leaders] - places[index]).max(axis=1)
        if distances.min() > reach:
            leaders.append(index)
        found.append(index if distances.min() > reach else leaders[distances.argmin()])
    return np.array(found)
