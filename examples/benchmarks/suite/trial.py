"""One solver on one case, watched from outside so that all solvers are counted alike."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from suite.case import Case, Function, Vector, generator


@dataclass(frozen=True)
class Task:
    """All that a solver may know. `objective` is NaN where an evaluation fails."""

    objective: Function
    start: Vector
    lower: Vector
    upper: Vector
    budget: int
    seed: int
    noisy: bool
    """For the peers that have a setting for noise. Our methods are never told."""


Solver = Callable[[Task], tuple[Vector, str]]
"""Returns its answer and its reason for stopping."""


@dataclass(frozen=True)
class Record:
    key: str
    size: int
    start_value: float
    progress: list[tuple[int, float]]
    """The number and the true value of each evaluation that set a new low."""
    returned: float | None
    """The true value of the solver's answer, if it has one."""
    evaluations: int
    own_seconds: float
    """CPU time outside the objective."""
    verdict: str

    @property
    def set_name(self) -> str:
        return self.key.partition("/")[0]

    @property
    def lowest(self) -> float:
        return self.progress[-1][1] if self.progress else self.start_value

    @property
    def crashed(self) -> bool:
        return self.verdict.startswith("crashed")


class _Overrun(BaseException):
    """Stops a solver that ignores its budget, and passes through its `except Exception`."""


class _Meter:
    def __init__(self, case: Case, budget: int, seed: int) -> None:
        self.evaluations, self.seconds = 0, 0.0
        self.progress: list[tuple[int, float]] = []
        self.best_seen = case.start
        self._case, self._budget, self._rng = case, budget, generator(case.key, seed)
        self._lowest_true = self._lowest_seen = math.inf

    def __call__(self, x: Vector) -> float:
        if self.evaluations == self._budget:
            raise _Overrun
        began = time.process_time()
        self.evaluations += 1
        seen = self._observe(_inside(self._case, x))
        self.seconds += time.process_time() - began
        return seen

    def _observe(self, x: Vector) -> float:
        true = self._case.true_value(x)
        with np.errstate(all="ignore"):
            seen = self._case.distortion(true, x, self._rng)
        if not math.isfinite(seen):
            return math.nan
        if true < self._lowest_true:
            self._lowest_true = true
            self.progress.append((self.evaluations, true))
        if seen < self._lowest_seen:
            self._lowest_seen, self.best_seen = seen, x
        return seen


def _inside(case: Case, x: Vector) -> Vector:
    """Some peers overstep a bound by a rounding error, which must neither cost nor gain."""
    return np.minimum(np.maximum(np.asarray(x, dtype=float), case.lower), case.upper)


def run_trial(solver: Solver, case: Case, budget: int, seed: int = 0) -> Record:
    """A solver that crashes or overruns its budget is credited with the lowest value it saw."""
    meter = _Meter(case, budget, seed)
    task = Task(meter, case.start.copy(), case.lower, case.upper, budget, seed, case.noisy)
    began = time.process_time()
    try:
        answer, verdict = solver(task)
    except _Overrun:
        answer, verdict = meter.best_seen, "overran the budget"
    except Exception as error:
        answer, verdict = meter.best_seen, f"crashed: {type(error).__name__}: {error}"
    own_seconds = time.process_time() - began - meter.seconds
    returned = case.true_value(_inside(case, answer))
    return Record(
        case.key,
        case.size,
        case.true_value(case.start),
        meter.progress,
        None if math.isnan(returned) else returned,
        meter.evaluations,
        own_seconds,
        verdict,
    )
