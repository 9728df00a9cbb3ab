"""The three prices at which a point can be tried: one evaluation, a quick descent, a whole one."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.search.candidate import Candidate, Depth
from pyomo_fle.engine.search.cube import Cube
from pyomo_fle.engine.search.descents import Allowance, Descents
from pyomo_fle.engine.search.judge import Judge
from pyomo_fle.engine.search.moves import Moves
from pyomo_fle.engine.space.region import Region

# A verdict does not rest on the pace of a rival that trails by this share of the typical gap.
_CLOSE_RIVAL = 0.5
NOISY = 3
"""Noise makes a descent this many times dearer."""


class Trials:
    """It remembers them all, so that nothing is tried twice."""

    def __init__(self, run: Run) -> None:
        problem = run.problem
        self.run, self.region = run, Region(problem, run.gateway.ranking.tolerance)
        self.lattice, self.moves = self.region.lattice, Moves(self.region, run.rng)
        self.descents = descents = Descents(run, self.region)
        self.judge = Judge(run, descents)
        self.cube = Cube(problem, self.lattice, descents.logarithmic, descents.units, problem.start)
        self.continuous = problem.size - len(self.lattice)
        """How many variables are."""
        self.looks = 0
        """How many points `evaluate` was asked for, new or not."""
        self._candidates: dict[bytes, Candidate] = {}
        self._ends: dict[bytes, list[tuple[Vector, Candidate]]] = defaultdict(list)
        """By ranks: where each descent started, and its end."""

    @property
    def best(self) -> Candidate:
        """The gateway's best point, or the first while none has had a value."""
        best = self.run.gateway.best
        return next(iter(self._candidates.values())) if best is None else self.candidate(best)

    def is_known(self, x: Vector) -> bool:
        return x.tobytes() in self._candidates

    def candidate(self, sample: Sample) -> Candidate:
        new = Candidate(sample, self.lattice.ranks(sample.x))
        return self._candidates.setdefault(sample.x.tobytes(), new)

    def start(self) -> Candidate:
        if self.lattice:
            return self.evaluate([self.region.start()], StepKind.START)[0]
        start = self.candidate(self.descents.begin())
        self._rescale()
        return start

    def first_descent(self) -> Candidate:
        end = self.descents.first()
        self._rescale()
        return self._remember(end, end)

    def measure(self, start: Candidate) -> None:
        """A lattice's scales and noise, once, at the first point that has a value."""
        if self.lattice and not (self.descents.has_measured or start.sample.failed):
            self.descents.measure(start.sample)
            self._rescale()
            self.judge.test_for_noise(start)

    def evaluate(self, points: Iterable[Vector], kind: StepKind = StepKind.LOW) -> list[Candidate]:
        """Points of the region, as they are."""
        points, self.run.gateway.step = list(points), kind
        self.looks += len(points)
        new = [x for x in points if not self.is_known(x)]
        for x, record in zip(new, self.descents.archive.glance(new), strict=True):
            self._candidates[x.tobytes()] = self.candidate(record.sample)
            if self.lattice and not record.failed:
                self.run.samples.append(record.sample)
        return [self._candidates[x.tobytes()] for x in points]

    def descend(self, start: Candidate, allowance: Allowance) -> Candidate:
        """Quickly, unless an earlier descent has done as much from there."""
        if not (allowance.rounds and self.continuous):
            return start
        if self.lattice and self.descents.is_noisy:
            allowance = allowance._replace(rounds=NOISY * allowance.rounds)
        end, rival = self._recall(start), allowance.rival
        to_beat, is_final = math.inf, allowance.rounds == math.inf
        if rival and self.run.gateway.ranking.is_feasible(rival.sample):
            to_beat = rival.sample.objective
            if is_final and not self.descents.is_random:
                to_beat += _CLOSE_RIVAL * self._typical_gap(to_beat)
        is_enough = end.rounds >= allowance.rounds and (rival or end.depth != Depth.ABANDONED)
        if not (is_enough or end.depth >= Depth.SETTLED):
            end = self._remember(end, self.descents.quick(end, allowance, to_beat))
        if rival and is_final and end.stalled_at < to_beat and not self.beats(end, rival):
            return self.check(end)
        return end

    def check(self, start: Candidate) -> Candidate:
        """A whole descent."""
        if start.depth is Depth.CHECKED or not self.continuous:
            return start
        return self._remember(start, self.descents.whole(start))

    def beats(self, challenger: Candidate, holder: Candidate) -> bool:
        """By enough to count. Under random noise, finding out may cost repeats."""
        self.judge.repeat_while_in_doubt(challenger, holder)
        return self.is_ahead(challenger, holder)

    def is_ahead(self, challenger: Candidate, holder: Candidate) -> bool:
        """The same, on the values at hand."""
        one, other = challenger.sample, holder.sample
        # Beside a point that passed the final check, this gains only by using up the tolerance.
        slips = holder.verdict and one.violation > other.violation
        if slips and self.cube.are_near(one.x, other.x):
            return False
        by = max(holder.least_gain, self.judge.error(challenger, holder))
        return self.run.gateway.ranking.is_better(one, other, by)

    def is_beaten(self, holder: Candidate) -> bool:
        """By the best point. If repeats show that to be a lucky draw, the next gets its turn."""
        best = holder
        while best is not self.best:
            if self.beats(best := self.best, holder):
                return True
        return False

    def order(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return sorted(candidates, key=lambda each: self.run.gateway.ranking.key(each.sample))

    def _rescale(self) -> None:
        descents = self.descents
        self.cube = replace(self.cube, logarithmic=descents.logarithmic, units=descents.units)

    def _typical_gap(self, level: float) -> float:
        values = [each.sample.objective for each in self._candidates.values()]
        return float(np.nanmedian(np.abs(np.array(values) - level)))

    def _recall(self, start: Candidate) -> Candidate:
        """The end of a descent that one from here would only repeat, or else the start."""
        for x, end in reversed(self._ends[start.ranks.tobytes()] if not start.depth else []):
            near = self.cube.are_near(start.x, x) or self.cube.are_near(start.x, end.x)
            if np.array_equal(start.x, x) or (near and not self.beats(start, end)):
                return end
        return start

    def _remember(self, start: Candidate, end: Candidate) -> Candidate:
        self._candidates[end.x.tobytes()] = end
        if self.lattice:
            ends = self._ends[start.ranks.tobytes()]
            ends[:] = [*((x, end if old is start else old) for x, old in ends), (start.x, end)]
        return end
