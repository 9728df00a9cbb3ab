"""Descents in the continuous variables, with the discrete ones held: all calls into `local/`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Constraints
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.descent import Effort, Ending, Result, Run, descend, measure, prepare
from pyomo_fle.engine.planning.planner import suits_planning
from pyomo_fle.engine.search import local
from pyomo_fle.engine.search.candidate import Candidate, Depth
from pyomo_fle.engine.search.scales import logarithmic_variables
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.space.region import Region
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.survey import RADIUS

_DEPTHS = {Ending.CALLED_OFF: Depth.INTERRUPTED, Ending.HOPELESS: Depth.ABANDONED}


class Allowance(NamedTuple):
    """What a descent without a final check may spend."""

    rounds: float
    rival: Candidate | None = None
    """The descent is abandoned once its pace shows that it cannot beat this."""
    step: Vector | None = None
    """The size of its first step, for each variable in its logarithm if it is logarithmic."""
    is_pointless: Callable[[Sample], bool] = lambda _: False
    """Asked of the iterate after each step."""


class Descents:
    """Each takes over the units and the noise of the latest one that measured them."""

    def __init__(self, run: Run, region: Region) -> None:
        self._run, self._region, self._lattice = run, region, region.lattice
        self.logarithmic = np.zeros(run.problem.size, bool)
        self.is_uneven = False
        """Whether the first has ended among ripples or steps, which planned points may get past."""
        self._measured: Context | None = None
        self._paused: dict[bytes, Context] = {}
        """By where they stand: the descents that may be taken up again."""

    @cached_property
    def archive(self) -> Archive:
        """For points of no descent. It knows no rows, or it would repair ranks into fractions."""
        problem = replace(self._run.problem, linear=Constraints(), matrix=None)
        nothing, gateway = np.zeros(problem.size, bool), self._run.gateway
        space = Space(Coordinates(problem, problem.start, nothing, nothing), gateway.ranking)
        return Archive(space, gateway, [])

    @property
    def has_measured(self) -> bool:
        return self._measured is not None

    @property
    def units(self) -> Vector:
        if self._measured is None:
            return np.where(self.logarithmic, 1.0, self._region.units)
        units = np.ones(self._run.problem.size)
        units[~self._lattice.mask] = self._measured.space.units
        return units

    @property
    def is_noisy(self) -> bool:
        return self._measured is not None and self._measured.noise.present

    @property
    def is_random(self) -> bool:
        return self._measured is not None and self._measured.noise.random

    def blur(self, sample: Sample) -> float:
        """By how much noise or rounding may have moved its objective."""
        noise = 0.0 if self._measured is None else float(self._measured.noise.of_rows[0])
        return LUCK * noise + ROUNDOFF * abs(sample.objective)

    @property
    def see_all_noise(self) -> bool:
        """Whether continuous variables move every box, so that the descents measure its noise."""
        assert self._measured is not None
        layout = self._measured.space.layout
        return all(layout.algebra.pattern[rows].nnz for rows in layout.driving_rows)

    def first(self) -> Candidate:
        """The whole descent from the start of a model without discrete variables."""
        context, result = local.descend_from_start(self._run)
        self.logarithmic[context.space.coordinates.logs] = True
        self.is_uneven = result.is_uneven or result.ending is Ending.CALLED_OFF
        self.is_uneven &= suits_planning(self._run.problem)
        if result.ending is Ending.CALLED_OFF:
            return self._end(result, Depth.INTERRUPTED)
        return self._checked(context, result)

    def begin(self) -> Sample:
        """The start of such a model, or a point near it that has a value, once measured."""
        context = local.begin(self._run)
        self.logarithmic[context.space.coordinates.logs] = True
        start = context.iterate.centre.sample
        self._measure(context, start)
        return start

    def measure(self, start: Sample) -> None:
        """The scales and the noise."""
        self.logarithmic = logarithmic_variables(self._run, start)
        self._measure(prepare(self._run, self._coordinates(start.x)), start)

    def quick(self, start: Candidate, allowance: Allowance, to_beat: float) -> Candidate:
        context, ranking = self._context(start), self._run.gateway.ranking
        archive, space, first = context.archive, context.space, context.archive.count
        known, size = len(archive.records), space.problem.size + 1
        # The start's own record is new unless the descent was only paused.
        known *= known > 1

        def call_off(_: Context) -> bool:
            spent = archive.count - first > allowance.rounds * size
            return spent or allowance.is_pointless(context.sample_of(context.iterate.estimate))

        radius = RADIUS
        if allowance.step is not None:
            radius = math.exp(np.log(allowance.step[~self._lattice.mask] / space.units).mean())
        # A neighbour's continuous variables begin near their minimum.
        near = allowance.step is None and allowance.rival is not None
        result = descend(context, Effort(False, near, radius, to_beat, call_off))
        # It may have been called off at a worse point, or just outside a noisy limit.
        best = archive.best.sample if archive.best else None
        best = self._run.gateway.best if context.noise.random else best
        if best is not None and archive.holds(best):
            result = replace(result, sample=min(result.sample, best, key=ranking.key))
        if result.ending is Ending.NO_VALUE:
            # Only this archive has seen the boxes work, so it must see the failure too.
            self.archive.glance([result.sample.x])
            self.archive.rule_out_outage()
        if self._lattice:
            self._run.samples.extend(record.sample for record in archive.records[known:])
        self._pause(context, result.sample)
        end = self._end(result, _DEPTHS.get(result.ending, Depth.SETTLED))
        kinked = self._measured is not None and self._measured.kinks.found
        is_hard = kinked or context.noise.of_rows.any() or not ranking.is_feasible(result.sample)
        stalled_at = -math.inf if len(space.edge) else context.merit if is_hard else math.inf
        return replace(end, rounds=allowance.rounds, stalled_at=stalled_at)

    def whole(self, start: Candidate) -> Candidate:
        context = self._context(start)
        return self._checked(context, descend(context, Effort(near_minimum=bool(start.depth))))

    def _checked(self, context: Context, result: Result) -> Candidate:
        # The units of a descent that failed may have run away with it.
        if result.verdict is not None:
            self._measured = context
            luck = self.blur(result.sample) * context.noise.random
            self._run.gateway.nominate(result.sample, luck, context.archive.holds)
        return self._end(result, Depth.CHECKED)

    def _end(self, result: Result, depth: Depth) -> Candidate:
        ranks = self._lattice.ranks(result.sample.x)
        return Candidate(result.sample, ranks, depth, result.verdict, result.least_gain)

    def _measure(self, context: Context, start: Sample) -> None:
        space = context.space
        if len(space.polytope.axes(space.units).variables):
            measure(context)
        self._measured = context
        self._pause(context, start)

    def _pause(self, context: Context, end: Sample) -> None:
        """Only the latest descent and the one that found the best point are worth their memory."""
        best = self._run.gateway.best
        kept = {x: old for x, old in self._paused.items() if best and old.archive.holds(best)}
        self._paused = {**dict([*kept.items()][:1]), end.x.tobytes(): context}

    def _context(self, start: Candidate) -> Context:
        if (paused := self._paused.pop(start.x.tobytes(), None)) is not None:
            return paused
        # A model of values is drawn to the best of the samples, which may be in another basin.
        run, coordinates = replace(self._run, samples=[]), self._coordinates(start.x)
        return prepare(run, coordinates, self._measured)

    def _coordinates(self, x: Vector) -> Coordinates:
        return Coordinates(self._region.for_descents, x, self._lattice.mask, self.logarithmic)
