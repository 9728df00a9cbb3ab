"""From a point to a worker's job, and from the reply back to the point's values."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.program import Arguments, Vector
from pyomo_fle.evaluation.attempt import Attempt, Knowledge
from pyomo_fle.evaluation.calls import Result
from pyomo_fle.evaluation.keys import Key
from pyomo_fle.evaluation.ledger import Ledger
from pyomo_fle.evaluation.parallel.jobs import Job, Reply, varying
from pyomo_fle.evaluation.parallel.pool import Pool

TICK_SECONDS = 0.05
"""How long to wait for a reply before looking at the clock and the progress bar again."""
POINTS_PER_WORKER = 32
"""Of a long batch, so many are in memory at a time. Workers idle at the end of each such part."""

_DISAGREEMENT = "the worker's algebra took another branch"


class Dispatch:
    def __init__(
        self, pool: Pool, ledger: Ledger, options: RunOptions, errstate: Mapping[str, Any]
    ) -> None:
        self.pool, self.ledger = pool, ledger
        self._options, self._errstate = options, errstate

    def prepare(
        self, point: Vector, number: int, resample: bool, strict: bool
    ) -> tuple[Attempt, Job | None]:
        """Either finish a point from what is known, or make its job."""
        knowledge, options = self.ledger.knowledge, self._options
        trial = _Trial(knowledge, point, number, resample)
        trial.run(self._guess)
        if not trial.ran:
            return trial, None
        attempt = Attempt(knowledge, point, number, resample)
        attempt.first_new = trial.first_new
        timeout = options.evaluation_timeout
        job = Job(number, trial.x, trial.known, strict, options.seed, self._errstate, timeout)
        return attempt, job

    def complete(self, attempt: Attempt, reply: Reply) -> None:
        if reply.raised is not None:
            raise reply.raised.error
        if reply.loss is None:
            attempt.run(lambda site, arguments: _DISAGREEMENT, reply.results)
        else:
            attempt.lose(reply.loss)

    def last_replies(self) -> list[Reply]:
        """What has just finished as a run ends, but no failure: Ctrl-C may have caused that."""
        replies: list[Reply] = []
        with suppress(Exception):
            replies.extend(self.pool.collect(0.0))
        return [reply for reply in replies if not (reply.failed or reply.raised)]

    def _guess(self, site: int, arguments: Arguments) -> Result:
        """Likely outputs carry a trial past an unknown call, to the known ones behind it."""
        best = self.ledger.incumbent.sample
        places = self.ledger.knowledge.problem.program.sites[site].outputs
        usual = [] if best is None else best.outputs[places.start : places.stop].tolist()
        return tuple(usual) if usual and math.isfinite(sum(usual)) else (1.0,) * len(places)


class _Trial(Attempt):
    """Notes the calls that were answered without a guess, so that a worker can skip them."""

    def __init__(self, knowledge: Knowledge, x: Vector, number: int, resample: bool) -> None:
        super().__init__(knowledge, x, number, resample)
        self.known: dict[int, tuple[list[float], Result]] = {}

    def _answer(self, site: int, arguments: Arguments, key: Key) -> Result:
        guesses = len(self.ran)
        result = super()._answer(site, arguments, key)
        if len(self.ran) == guesses:
            self.known[site] = varying(self._knowledge.problem.program, site, arguments), result
        return result
