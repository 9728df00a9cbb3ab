"""One pass of the program over one point, with each call answered as cheaply as possible."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.guard import Guard
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Outputs, PointFailed, Vector
from pyomo_fle.evaluation.calls import Call, Loss, Result, sample_at
from pyomo_fle.evaluation.journal.archive import Archive
from pyomo_fle.evaluation.keys import Key, Keys, place_key, point_key
from pyomo_fle.evaluation.limits import Limits

Source = Callable[[int, Arguments], Result]
"""Answers a call that is not known."""


@dataclass(eq=False)
class Knowledge:
    """What a run can answer without a black box."""

    problem: Problem
    limits: Limits
    keys: Keys
    guard: Guard
    archive: Archive | None = None
    """What earlier processes left in the journal. Its answers count as evaluations."""
    inherits: bool = False
    """Whether what the archive held before this run began is free, like the cache."""
    cache: dict[Key, Result] = field(default_factory=dict)
    """This run's calls, which are free."""
    lost: dict[Key, Loss] = field(default_factory=dict)
    claims: dict[Key, Result] = field(default_factory=dict)
    """What the user's table says. It is free too, but any real result overrules it."""

    def is_only_claimed(self, key: Key) -> bool:
        return key in self.claims and self.real(key) is None

    def real(self, key: Key) -> Result | None:
        """The first result that a black box gave, in this run or before it."""
        return self.cache.get(key) or (self.archive.earlier_call(key) if self.archive else None)

    def free(self, key: Key, resample: bool) -> Result | None:
        """The result of a call that costs no evaluation."""
        result = None if resample else self.cache.get(key)
        if result is None and self.archive is not None and self.inherits:
            result = self.archive.earlier_call(key, repeat=resample)
        return self.claims.get(key) if result is None and not resample else result

    def learn(self, results: Mapping[Key, Result]) -> None:
        cache = self.cache
        for key, result in results.items():
            # A re-sample leaves the first value in place, unless that was a failure.
            if key not in cache or isinstance(cache[key], str):
                cache[key] = result


class Attempt:
    """It changes nothing in `Knowledge`, so it can also be a trial that is thrown away."""

    sample: Sample
    failure: str | None

    def __init__(self, knowledge: Knowledge, point: Vector, number: int, resample: bool) -> None:
        self.x = knowledge.guard.nearest(point)
        self.number = number
        """Its place in the history, should it turn out to be an evaluation."""
        self.resample = resample
        self.first_new: Key | None = None
        """The first call that the cache lacks. With none, the point is free."""
        self.new: dict[Key, Result] = {}
        self.ran: list[Call] = []
        self.loss: Loss | None = None
        self.replayed = False
        self.refused = False
        """Whether it is no point at which the model may be run."""
        self._knowledge = knowledge
        self._given: dict[int, Result] = {}
        self._point_key: Key | None = None

    @property
    def point_key(self) -> Key:
        if self._point_key is None:
            knowledge = self._knowledge
            self._point_key = point_key(knowledge.problem.program, knowledge.keys, self.x)
        return self._point_key

    def run(self, source: Source, given: dict[int, Result] | None = None) -> None:
        """`given` holds, by site, the results of a worker, which overrule all that is known."""
        self._source = source
        if given:
            self._given = given
        knowledge = self._knowledge
        row = knowledge.guard.broken_row(self.x)
        self.refused = row is not None or not np.isfinite(self.x).all()
        if self.refused:
            self.sample = Sample(self.x, math.nan)
            self.failure = row and f"it breaks the linear constraint {row!r}"
            return
        self.sample, self.failure = sample_at(knowledge.problem, self.x, self.call)
        self.replayed = not self.ran
        if not knowledge.problem.program.sites:
            self._count_algebra()

    def lose(self, loss: Loss) -> None:
        self.sample, self.failure, self.loss = Sample(self.x, math.nan), loss.reason, loss

    def call(self, site: int, arguments: Arguments) -> Outputs:
        key = self._knowledge.keys.of(site, arguments)
        result = self.new.get(key)
        if result is None:
            result = self._answer(site, arguments, key)
        if isinstance(result, str):
            raise PointFailed(result)
        return result

    def _answer(self, site: int, arguments: Arguments, key: Key) -> Result:
        knowledge, archive = self._knowledge, self._knowledge.archive
        result = self._given.get(site)
        if result is not None:
            return self._keep(key, Call(site, arguments, result))
        # A worker may have repeated a call that the cache held, and a replay must follow it.
        own = archive.own_call(self.number, key) if archive else None
        cached = knowledge.free(key, self.resample)
        if cached is not None and (own is None or self.first_new is None):
            return cached
        if self.first_new is None:
            self._become_evaluation(key)
        if archive:
            result = own or (None if self.resample else archive.call(key))
            if result is not None:
                self.new[key] = result
                return result
            if archive.losses and not self.resample:
                self._repeat(archive.losses.get(self.point_key))
        return self._keep(key, Call(site, arguments, self._source(site, arguments)))

    def _keep(self, key: Key, call: Call) -> Result:
        self.new[key] = call.result
        self.ran.append(call)
        return call.result

    def _become_evaluation(self, key: Key) -> None:
        lost, archive = self._knowledge.lost, self._knowledge.archive
        if lost and not self.resample and self.point_key in lost:
            raise PointFailed(lost[self.point_key].reason)
        self._knowledge.limits.check_budget(self.number)
        self.first_new = key
        if archive and archive.losses:
            self._repeat(archive.own_loss(self.number, self.point_key))

    def _repeat(self, loss: Loss | None) -> None:
        """Fail as the journal says that this point did, unless it is already being paid for."""
        if loss is not None and not self.ran:
            self.loss = loss
            raise PointFailed(loss.reason)

    def _count_algebra(self) -> None:
        """In a model with no black box, any new point is an evaluation."""
        key, archive = place_key(self.x), self._knowledge.archive
        if self.resample or key not in self._knowledge.cache:
            self._knowledge.limits.check_budget(self.number)
            self.first_new, self.new[key] = key, ()
            self.replayed = archive is not None and self.number <= archive.last_number
