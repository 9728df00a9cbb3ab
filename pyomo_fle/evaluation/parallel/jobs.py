"""One point as a worker runs it, and what comes back."""

import math
import pickle
import random
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_fle.core.deadline import Overdue, due_in
from pyomo_fle.core.program import Arguments, Outputs, PointFailed, Program, Vector
from pyomo_fle.evaluation.calls import Loss, Result, reason_for, run_box
from pyomo_fle.evaluation.keys import Key, Keys
from pyomo_fle.evaluation.nesting import inside_solve

_GRACE_SECONDS = 3.0


@dataclass(frozen=True, eq=False)
class Job:
    number: int
    x: Vector
    known: dict[int, tuple[list[float], Result]]
    """By site: the result that it has, if its varying arguments turn out to be these."""
    strict: bool
    seed: int
    errstate: Mapping[str, Any]
    timeout: float | None


class WorkerTraceback(Exception):
    """Holds the text of a traceback from another process."""


class Raised:
    """An exception that keeps its traceback, as text, when it travels between processes."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        pickled = b""
        with suppress(Exception):
            pickled = cloudpickle.dumps(self.error)
        summary = f"{type(self.error).__name__}: {self.error}"
        return _arrived, (pickled, summary, "".join(traceback.format_exception(self.error)))


def _arrived(pickled: bytes, summary: str, trace: str) -> Raised:
    try:
        error = pickle.loads(pickled)
    except Exception:
        error = RuntimeError(summary)
    error.__cause__ = WorkerTraceback(f"in a worker:\n{trace}")
    return Raised(error)


@dataclass(eq=False)
class Reply:
    number: int
    results: dict[int, Result] = field(default_factory=dict)
    """By site, for the calls that really ran."""
    raised: Raised | None = None
    """Ends the run."""
    loss: Loss | None = None

    @property
    def failed(self) -> bool:
        return self.loss is not None or any(isinstance(each, str) for each in self.results.values())


def timed_out(job: Job, details: str = "") -> Reply:
    reason = f"it ran past the evaluation_timeout of {job.timeout:g} s"
    return Reply(job.number, loss=Loss(f"{reason}. {details}" if details else reason, job.timeout))


def longest_wait(program: Program, job: Job) -> float:
    """An external program is ended by its own box, which needs a moment to say what is left."""
    if job.timeout is None:
        return math.inf
    return job.timeout + _GRACE_SECONDS * any(box.fields for box in program.boxes)


def varying(program: Program, site: int, arguments: Arguments) -> list[float]:
    return [arguments[position] for position in program.sites[site].varying]


def seed_globals(job: Job) -> None:
    """Each point has its own stream, so its noise does not depend on which worker takes it."""
    state = np.random.SeedSequence([job.seed, job.number]).generate_state(8)
    np.random.seed(state[:4])  # noqa: NPY002
    random.seed(state[4:].tobytes())


def perform(program: Program, keys: Keys, job: Job) -> Reply:
    """Run the calls that a point lacks. The solving process works out the model's values."""
    reply = Reply(job.number)
    made: dict[Key, Result] = {}

    def call(site: int, arguments: Arguments) -> Outputs:
        expected, result = job.known.get(site, (None, ""))
        if expected != varying(program, site, arguments):
            key = keys.of(site, arguments)
            if key not in made:
                made[key] = reply.results[site] = _run(program, site, arguments, job)
            result = made[key]
        if isinstance(result, str):
            raise PointFailed(result)
        return result

    token = inside_solve.set(True)
    try:
        with suppress(PointFailed), np.errstate(all="ignore"), due_in(job.timeout):
            program.run(job.x, call)
    except Overdue as overdue:
        return timed_out(job, str(overdue))
    except BaseException as error:
        reply.raised = Raised(error)
    finally:
        inside_solve.reset(token)
    return reply


def _run(program: Program, site: int, arguments: Arguments, job: Job) -> Result:
    box = program.boxes[program.sites[site].box]
    try:
        return run_box(box, arguments, job.errstate, job.strict)
    except SystemExit as error:
        # Like any other way of ending a worker, this fails only the point.
        if job.strict:
            raise
        return reason_for(box, error)
