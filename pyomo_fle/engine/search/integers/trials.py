"""The three prices at which ranks can be tried: a glance, a quick descent and a whole one."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Iteration, Sample, StepKind
from pyomo_fle.core.problem import Constraints
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Obstacle
from pyomo_fle.engine.evidence.archive import Archive
from pyomo_fle.engine.local.choice import suitable_step
from pyomo_fle.engine.local.descent import Effort, Ending, Result, Run, descend, prepare
from pyomo_fle.engine.search.integers.candidate import Candidate, Depth
from pyomo_fle.engine.search.integers.judge import Judge
from pyomo_fle.engine.search.scales import logarithmic_variables
from pyomo_fle.engine.space.coordinates import Coordinates
from pyomo_fle.engine.space.region import Region
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.slopes import SlopesStep
from pyomo_fle.engine.steps.survey import RADIUS, SurveyStep
from pyomo_fle.engine.steps.values import ValuesStep

# In units: a descent from this near to an earlier one's start or end would only repeat it.
_SAME_START = 0.05
# The tolerance of a descent that only has to tell whether it beats a rival.
_ROUGHLY = 1e-5
# A verdict does not rest on the pace of a rival that trails by this share of the typical gap.
_CLOSE_RIVAL = 0.5
# Noise makes a descent this many times dearer.
_NOISY = 4
_DEPTHS = {
    Ending.CALLED_OFF: Depth.BRIEF,
    Ending.HOPELESS: Depth.ABANDONED,
    Ending.SETTLED: Depth.SETTLED,
    Ending.NO_VALUE: Depth.SETTLED,
}


class Trials:
    """It remembers them all, so that nothing is tried twice."""

    def __init__(self, run: Run) -> None:
        problem, tolerance = run.problem, run.options.feasibility_tolerance
        self.run, self._logarithmic = run, np.zeros(problem.size, bool)
        # The region keeps the rows. An archive that knew them would repair ranks into fractions.
        unrowed = replace(problem, linear=Constraints(), matrix=None)
        whole = Coordinates(unrowed, problem.start, self._logarithmic, self._logarithmic)
        self._space = Space(whole, run.gateway.ranking)
        self.archive = Archive(self._space, run.gateway, run.samples)
        self.region, self.judge = Region(problem, tolerance), Judge(run, self.archive)
        self.lattice = self.region.lattice
        self.continuous = problem.size - len(self.lattice)
        """How many variables are."""
        self.looks = 0
        """How many glances were asked for, new or not."""
        self._measured: Context | None = None
        """The descent whose units and noise the quick ones take over."""
        self._glances: dict[bytes, Candidate] = {}
        self._descents: dict[bytes, list[tuple[Vector, Candidate]]] = defaultdict(list)
        """By ranks: where each started, and its end."""
        self.judge.crown(self.glance([self.region.start()], StepKind.START)[0])

    @property
    def units(self) -> Vector:
        units = self._space.units.copy()
        if self._measured is not None:
            space, x = self._measured.space, self._measured.iterate.centre.x
            units[space.coordinates.free] = space.units * space.coordinates.stretch(x)
        return units

    @property
    def sees_all_noise(self) -> bool:
        """Whether continuous variables move every box, so that the descents measure its noise."""
        layout, free = self._space.layout, np.flatnonzero(~self.lattice.mask)
        return all(layout.algebra.pattern[rows][:, free].nnz for rows in layout.driving_rows)

    def is_known(self, x: Vector) -> bool:
        return x.tobytes() in self._glances

    def glance(self, points: Iterable[Vector], kind: StepKind = StepKind.LOW) -> list[Candidate]:
        """Evaluate points of the region as they are."""
        points, self.run.gateway.step = list(points), kind
        self.looks += len(points)
        new = [x for x in points if not self.is_known(x)]
        for x, record in zip(new, self.archive.evaluate(new), strict=True):
            self._glances[x.tobytes()] = self.candidate(record.sample)
        return [self._glances[x.tobytes()] for x in points]

    def candidate(self, sample: Sample, depth: Depth = Depth.GLANCED) -> Candidate:
        return Candidate(sample, self.lattice.ranks(sample.x), depth)

    def measure(self, start: Candidate) -> None:
        """The scales and the noise, once, at the first point that has a value."""
        if self._measured is not None or start.sample.failed:
            return
        if self.continuous:
            self._logarithmic = logarithmic_variables(self.run, start.sample)
        context = self._measured = prepare(self.run, self._coordinates(start.x))
        if self.continuous:
            context.noise.measure(context.iterate.centre)
            self.judge.random |= context.noise.random
            self.run.gateway.step = SurveyStep.kind
            SurveyStep().take(context)
        if not self.sees_all_noise:
            self.judge.test_by_repeating(start)

    def follow(self, start: Candidate, rival: Candidate | None, rounds: float) -> Candidate:
        """Let the continuous variables follow, for as long as that may beat the rival.

        A round is what one gradient and one step cost.
        """
        if not (rounds and self.continuous):
            return start
        known = (start.depth is Depth.GLANCED and self._recall(start)) or start
        enough = Depth.BRIEF if rounds < math.inf else Depth.ABANDONED
        if known.depth >= enough:
            return known
        coordinates, run = self._coordinates(known.x), replace(self.run, samples=[])
        if self._measured is None:
            context = prepare(run, coordinates)
        else:
            context = prepare(run, coordinates, self._measured)
        if rival is not None:
            context = replace(context, tolerance=max(context.tolerance, _ROUGHLY))
        allowed = rounds * (self.continuous + 1) * (_NOISY if context.noise.present else 1)
        to_beat = rival.sample.objective if rival and self.judge.is_feasible(rival) else math.inf
        if rounds == math.inf and to_beat < math.inf and not context.noise.random:
            to_beat += _CLOSE_RIVAL * self._typical_gap(to_beat)
        if rival is not None and _needs_no_following(context):
            arrival = Result(context.iterate.centre.sample, None, 0.0)
        else:
            arrival = descend(
                context,
                Effort(
                    check=False, to_beat=to_beat, call_off=lambda _: context.archive.count > allowed
                ),
            )
        self.run.samples.extend(run.samples)
        if arrival.ending is Ending.NO_VALUE:
            # Only this archive has seen the boxes work, so it must see the failure too.
            self.archive.glance([arrival.sample.x])
            self.archive.rule_out_outage()
        depth = _DEPTHS[arrival.ending]
        depth = min(depth, enough) if arrival.ending is Ending.HOPELESS else depth
        end = self._remember(known, self.candidate(arrival.sample, depth))
        # Quick steps stall along a failing edge, so no verdict may rest on their having lost there.
        if rival is not None and rounds == math.inf and len(context.space.edge):
            return end if self.judge.beats(end, rival) else self.polish(end)
        return end

    def polish(self, start: Candidate) -> Candidate:
        if start.depth is Depth.POLISHED or start.sample.failed or not self.continuous:
            return start
        # Under random noise, the piles that quick descents leave hold lucky draws that mislead.
        run = replace(self.run, samples=[]) if self.judge.random else self.run
        context = prepare(run, self._coordinates(start.x))
        result = descend(context)
        self._measured = context
        self.judge.random |= context.noise.random
        end = self.candidate(result.sample, Depth.POLISHED)
        prices = float(np.abs(context.aim.multipliers).sum())
        end.result, end.leeway = result, prices * self.run.options.feasibility_tolerance
        return self._remember(start, end)

    def catch_up(self) -> None:
        """Offer the run's best point, which may be a journal's or one that a descent passed by."""
        best, judge = self.run.gateway.best, self.judge
        if best is None or judge.random or self.is_known(best.x):
            return
        if not self.are_near(best.x, judge.leader.x):
            judge.offer(self._glances.setdefault(best.x.tobytes(), self.candidate(best)))

    def report(self, kind: StepKind, name: str, before: Candidate, after: Candidate) -> None:
        length = float(np.abs(after.x - before.x).max())
        self.run.gateway.report(Iteration(kind, name, after is not before, length))

    def are_near(self, x: Vector, other: Vector) -> bool:
        reach = _SAME_START * self.units * ~self.lattice.mask
        return bool((np.abs(x - other) <= reach).all())

    def _typical_gap(self, level: float) -> float:
        values = [
            each.sample.objective for each in self._glances.values() if not each.sample.failed
        ]
        return float(np.median(np.abs(np.array(values) - level)))

    def _recall(self, start: Candidate) -> Candidate | None:
        for x, end in reversed(self._descents[start.ranks.tobytes()]):
            near = self.are_near(start.x, x) or self.are_near(start.x, end.x)
            if np.array_equal(start.x, x) or (near and not self.judge.beats(start, end)):
                return end
        return None

    def _remember(self, start: Candidate, end: Candidate) -> Candidate:
        descents = self._descents[start.ranks.tobytes()]
        descents[:] = [*((x, end if old is start else old) for x, old in descents), (start.x, end)]
        return end

    def _coordinates(self, x: Vector) -> Coordinates:
        return Coordinates(self.region.for_descents, x, self.lattice.mask, self._logarithmic)


def _needs_no_following(context: Context) -> bool:
    """Often a move leaves the best continuous values where they were.

    Slopes and one chord show that, where a line search would take dozens of points.
    """
    if context.noise.present or context.iterate.centre.failed:
        return False
    context.space.directions(context.iterate.centre)
    if suitable_step(context, models_fail=False) is not ValuesStep:
        return False
    step, context.gateway.step = SlopesStep(context, RADIUS), SlopesStep.kind
    report = step.take(context)
    if not report.success and report.obstacle is Obstacle.NOTHING:
        report = step.take(context)
    return report.obstacle is Obstacle.MINIMUM
