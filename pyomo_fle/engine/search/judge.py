"""Under random noise, values of the discrete variables are compared by the means of repeats."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.numerics.matrices import finite, largest
from pyomo_fle.engine.search.candidate import Candidate
from pyomo_fle.engine.search.descents import Descents

_LEAST_REPEATS, _MOST_REPEATS = 3, 16
# In standard errors: a difference that needs no more repeats.
_CLEAR = 3.0


class Judge:
    """It alone repeats points, and it nominates their means."""

    def __init__(self, run: Run, descents: Descents) -> None:
        self._run, self._descents, self._repeats_differ = run, descents, False
        self._squares: deque[Vector] = deque(maxlen=2 * _MOST_REPEATS)
        """Each estimates the variances of the objective and the constraints, from one repeat."""

    @property
    def is_needed(self) -> bool:
        is_random = self._repeats_differ or self._descents.is_random
        return is_random and bool(self._run.problem.lattice)

    @property
    def deviations(self) -> Vector:
        if not self._squares:
            return np.zeros(1 + len(self._run.problem.nonlinear))
        return np.asarray(np.sqrt(np.mean(self._squares, axis=0)))

    def error(self, *candidates: Candidate) -> float:
        """The standard error of the difference between their objectives."""
        shares = sum(1 / (len(candidate.repeats) or 1) for candidate in candidates)
        return float(self.deviations[0]) * math.sqrt(shares)

    def test_for_noise(self, candidate: Candidate) -> None:
        """Where no continuous variable moves a box, only a repeat can show random noise."""
        if self.is_needed or self._run.options.noise == 0 or self._descents.see_all_noise:
            return
        (repeat,) = self._descents.archive.probe([candidate.x], resample=True)
        outputs = candidate.sample.outputs
        if (np.abs(repeat.outputs - outputs) > ROUNDOFF * np.abs(outputs)).any():
            self._repeats_differ = True
            self._run.gateway.note(
                "A repeated point gave other values, so close rivals are averaged."
            )
            self._repeat(candidate, _LEAST_REPEATS)

    def repeat_while_in_doubt(self, challenger: Candidate, holder: Candidate) -> None:
        while self.is_needed and (doubtful := self._in_doubt(challenger, holder)):
            self._repeat(doubtful, 1)

    def afresh(self, candidate: Candidate) -> Sample:
        """An estimate that owes nothing to the luck by which the candidate won."""
        fresh, known = replace(candidate, repeats=[]), candidate.sample
        self._repeat(fresh, min(_MOST_REPEATS, self._run.gateway.remaining))
        return replace(fresh.sample, constraints=known.constraints, violation=known.violation)

    def _in_doubt(self, challenger: Candidate, holder: Candidate) -> Candidate | None:
        """The one to repeat next."""
        if challenger is holder or challenger.sample.failed or holder.sample.failed:
            return None
        if len(holder.repeats) < _LEAST_REPEATS:
            return holder
        is_feasible = self._run.gateway.ranking.is_feasible
        gain = holder.sample.objective - challenger.sample.objective - holder.least_gain
        clear = _CLEAR * self.error(challenger, holder)
        if is_feasible(holder.sample) and gain < -clear:
            return None
        doubtful = [each for each in (challenger, holder) if self._is_near_a_limit(each)]
        if is_feasible(challenger.sample) and is_feasible(holder.sample) and gain < clear:
            doubtful = [challenger, holder]
        doubtful = [each for each in doubtful if len(each.repeats) < _MOST_REPEATS]
        return min(doubtful, key=lambda each: len(each.repeats), default=None)

    def _is_near_a_limit(self, candidate: Candidate) -> bool:
        limits, bodies = self._run.problem.nonlinear, candidate.sample.constraints
        gaps = np.minimum(np.abs(bodies - limits.lower), np.abs(bodies - limits.upper))
        errors = self.deviations[1:] / math.sqrt(len(candidate.repeats) or 1)
        return not candidate.depth and bool((gaps < _CLEAR * errors).any())

    def _repeat(self, candidate: Candidate, count: int) -> None:
        """The first value, which may have drawn attention by luck, has no part in the means."""
        gateway, x = self._run.gateway, candidate.x
        for record in self._descents.archive.probe([x] * count, resample=True):
            if candidate.repeats and not (record.failed or (last := candidate.repeats[-1]).failed):
                change = record.values - np.append(last.objective, last.constraints)
                self._squares.append(finite(change**2 / 2))
            candidate.repeats.append(record.sample)
        if working := [repeat for repeat in candidate.repeats if not repeat.failed]:
            candidate.sample = self._averaged(candidate, working)
            gateway.noise = self._run.options.noise or float(self.deviations[0]) or gateway.noise
            luck = LUCK * (gateway.noise or 0.0)
            gateway.nominate(candidate.sample, luck, lambda other: np.array_equal(other.x, x))

    def _averaged(self, candidate: Candidate, repeats: list[Sample]) -> Sample:
        sample = replace(
            candidate.sample,
            objective=float(np.mean([repeat.objective for repeat in repeats])),
            outputs=np.mean([repeat.outputs for repeat in repeats], axis=0),
        )
        # A descent has judged the constraints on its own estimates, and stands right on them.
        if candidate.depth or not len(sample.constraints):
            return sample
        bodies = np.mean([repeat.constraints for repeat in repeats], axis=0)
        violation = largest(self._run.problem.violations(sample.x, bodies))
        return replace(sample, constraints=bodies, violation=violation)
