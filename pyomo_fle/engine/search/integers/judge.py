"""Which of two candidates is better. Under random noise, both are repeated until that is clear."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.numerics.matrices import finite, largest
from pyomo_fle.engine.search.integers.candidate import Candidate, Depth

MOST_REPEATS = 16
_LEAST_REPEATS, _REMEMBERED = 3, 30
# In standard errors: a difference that needs no more repeats, and one that counts after them all.
_CLEAR, _LIKELY = 3.0, 1.0
# The share of a violation that must go for that to count.
_RESTORATION = 1e-4


class Judge:
    """It alone repeats points, and names the leader whose estimate the user would get."""

    def __init__(self, run: Run, archive: Archive) -> None:
        self._run, self._archive = run, archive
        self.random = False
        self.leader: Candidate
        self._squares: deque[Vector] = deque(maxlen=_REMEMBERED)
        """Each estimates the variances of the objective and the constraints, from one repeat."""

    @property
    def deviations(self) -> Vector:
        if not self._squares:
            return np.zeros(1 + len(self._run.problem.nonlinear))
        return np.asarray(np.sqrt(np.mean(self._squares, axis=0)))

    def is_feasible(self, candidate: Candidate) -> bool:
        return candidate.sample.is_feasible(self._run.options.feasibility_tolerance)

    def standing(self, candidate: Candidate) -> tuple[int, float]:
        """Sorts by the values at hand, the best first."""
        if self.is_feasible(candidate):
            return 0, candidate.sample.objective
        return (2, 0.0) if candidate.sample.failed else (1, candidate.sample.violation)

    def beats(self, challenger: Candidate, holder: Candidate) -> bool:
        while self.random and (doubtful := self._in_doubt(challenger, holder)):
            self._repeat(doubtful, 1)
        (kind, value), (held_kind, held) = self.standing(challenger), self.standing(holder)
        if kind or held_kind:
            return (kind, value) < (held_kind, held * (1 - _RESTORATION))
        return value < held - self._margin(challenger, holder)

    def crown(self, candidate: Candidate) -> None:
        """Make it the point that is loaded if the run ends now."""
        self.leader, gateway = candidate, self._run.gateway
        self.report_noise()
        polished = candidate.depth is Depth.POLISHED and self.is_feasible(candidate)
        if polished or (self.random and not candidate.sample.failed):
            gateway.nominate(candidate.sample, LUCK * (gateway.noise or 0.0) * self.random)

    def report_noise(self) -> None:
        """The repeats' estimate replaces that of whichever descent came last."""
        if self.random and (deviation := float(self.deviations[0])):
            self._run.gateway.noise = self._run.options.noise or deviation

    def offer(self, candidate: Candidate) -> None:
        if self.beats(candidate, self.leader):
            self.crown(candidate)
        elif self.random:
            self.crown(self.leader)

    def test_by_repeating(self, candidate: Candidate) -> None:
        """Where no continuous variable moves a box, only a repeat can show random noise."""
        if self.random or self._run.options.noise == 0 or candidate.sample.failed:
            return
        (repeat,) = self._archive.probe([candidate.x], resample=True)
        if not repeat.failed:
            outputs = candidate.sample.outputs
            self.random = bool(
                (np.abs(repeat.outputs - outputs) > ROUNDOFF * np.abs(outputs)).any()
            )
        if self.random:
            self._run.gateway.note(
                "A repeated point gave other values, so close rivals are averaged."
            )
            self._repeat(candidate, _LEAST_REPEATS)

    def afresh(self, candidate: Candidate) -> Sample:
        """An estimate that owes nothing to the luck by which the candidate won."""
        fresh = replace(candidate, repeats=[])
        self._repeat(fresh, min(MOST_REPEATS, self._run.gateway.remaining))
        known = candidate.sample
        return replace(fresh.sample, constraints=known.constraints, violation=known.violation)

    def _margin(self, challenger: Candidate, holder: Candidate) -> float:
        """At the same ranks, the final check has said which gains mean anything."""
        margin = holder.leeway + _LIKELY * self._error(challenger, holder)
        if holder.result is None:
            return margin
        if np.array_equal(challenger.ranks, holder.ranks):
            return margin + holder.result.significant
        slight = self._run.options.tolerance * abs(holder.sample.objective)
        return margin + min(holder.result.significant, slight)

    def _in_doubt(self, challenger: Candidate, holder: Candidate) -> Candidate | None:
        """The one to repeat next."""
        if challenger is holder or challenger.sample.failed or holder.sample.failed:
            return None
        if len(holder.repeats) < _LEAST_REPEATS:
            return holder
        gain = holder.sample.objective - challenger.sample.objective
        clear = _CLEAR * self._error(challenger, holder)
        if self.is_feasible(holder) and gain < -clear:
            return None
        doubtful = [each for each in (challenger, holder) if self._is_near_a_limit(each)]
        if self.is_feasible(challenger) and self.is_feasible(holder) and gain < clear:
            doubtful = [challenger, holder]
        doubtful = [each for each in doubtful if len(each.repeats) < MOST_REPEATS]
        return min(doubtful, key=lambda each: len(each.repeats), default=None)

    def _is_near_a_limit(self, candidate: Candidate) -> bool:
        limits, bodies = self._run.problem.nonlinear, candidate.sample.constraints
        gaps = np.minimum(np.abs(bodies - limits.lower), np.abs(bodies - limits.upper))
        errors = self.deviations[1:] / math.sqrt(len(candidate.repeats) or 1)
        return candidate.depth is Depth.GLANCED and bool((gaps < _CLEAR * errors).any())

    def _error(self, *candidates: Candidate) -> float:
        """The standard error of the difference between their objectives."""
        shares = sum(1 / (len(candidate.repeats) or 1) for candidate in candidates)
        return float(self.deviations[0]) * math.sqrt(shares)

    def _repeat(self, candidate: Candidate, count: int) -> None:
        """The first value, which may have drawn attention by luck, has no part in the means."""
        for record in self._archive.probe([candidate.x] * count, resample=True):
            if candidate.repeats and not (record.failed or (last := candidate.repeats[-1]).failed):
                change = record.values - np.append(last.objective, last.constraints)
                self._squares.append(finite(change**2 / 2))
            candidate.repeats.append(record.sample)
        if working := [repeat for repeat in candidate.repeats if not repeat.failed]:
            candidate.sample = self._averaged(candidate, working)
        if candidate is self.leader:
            self.crown(candidate)

    def _averaged(self, candidate: Candidate, repeats: list[Sample]) -> Sample:
        sample = replace(
            candidate.sample,
            objective=float(np.mean([repeat.objective for repeat in repeats])),
            outputs=np.mean([repeat.outputs for repeat in repeats], axis=0),
        )
        # A descent has judged the constraints on its own estimates, and stands right on them.
        if candidate.depth is not Depth.GLANCED or not len(sample.constraints):
            return sample
        bodies = np.mean([repeat.constraints for repeat in repeats], axis=0)
        violation = largest(self._run.problem.violations(sample.x, bodies))
        return replace(sample, constraints=bodies, violation=violation)
