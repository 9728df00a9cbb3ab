"""The gateway: every point that a driver asks for passes through here."""

import hashlib
import logging
import math
import pickle
import time
from collections import Counter
from collections.abc import Iterable

import numpy as np

from pyomo_fle.core.gateway import Iteration, Observer, Sample, StepKind
from pyomo_fle.core.history import History
from pyomo_fle.core.options import RunOptions
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Outputs, PointFailed, Values, Vector
from pyomo_fle.evaluation.incumbent import Incumbent

logger = logging.getLogger("pyomo_fle")

# Points that need no new call cost no budget, so they need a limit of their own.
_FREE_POINTS_PER_VARIABLE = 5000


class Evaluator:
    """Keeps the budget, the cache, the failures, the best point and the history of one run."""

    def __init__(self, problem: Problem, options: RunOptions, observer: Observer) -> None:
        self.step = StepKind.START
        self.noise: float | None = None
        self.width = 1
        self.history = History(problem.names, problem.sign)
        self.iterations: Counter[StepKind] = Counter()
        self.failures = 0
        self.evaluation_time = 0.0
        self.started = time.perf_counter()
        self._problem = problem
        self._options = options
        self._observer = observer
        self._budget = options.budget(problem.size)
        self._incumbent = Incumbent(options.feasibility_tolerance)
        self._calls: dict[bytes, Outputs | str] = {}
        self._seen: set[bytes] = set()
        self._free_points = 0
        self._user_errstate = np.geterr()

    @property
    def remaining(self) -> int:
        return self._budget - len(self.history)

    @property
    def best(self) -> Sample | None:
        return self._incumbent.sample

    def samples(self, points: Iterable[Vector], *, resample: bool = False) -> list[Sample]:
        return [self._sample(point, resample) for point in points]

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        return np.array([self._sample(point, resample).objective for point in points])

    def value(self, point: Vector, *, resample: bool = False) -> float:
        return self._sample(point, resample).objective

    def nominate(self, estimate: Sample, margin: float) -> None:
        self._incumbent.nominate(estimate, margin)

    def report(self, iteration: Iteration) -> None:
        self.iterations[iteration.kind] += 1
        self._observer(iteration)

    def _sample(self, point: Vector, resample: bool) -> Sample:
        x = self._problem.clip(point)
        self._check_limits()
        if not np.isfinite(x).all():
            return Sample(x, math.nan)
        program, paid = self._problem.program, False

        def call(site: int, arguments: Arguments) -> Outputs:
            nonlocal paid
            index = program.sites[site].box
            key = hashlib.blake2b(pickle.dumps((index, arguments)), digest_size=16).digest()
            known = None if resample else self._calls.get(key)
            if known is None:
                if not paid:
                    self._check_budget()
                paid = True
                known = self._calls[key] = self._run_box(index, arguments)
            if isinstance(known, str):
                raise PointFailed(known)
            return known

        if not program.sites and (key := x.tobytes()) not in self._seen:
            self._check_budget()
            self._seen.add(key)
            paid = True
        try:
            sample, failure = self._to_sample(x, program.run(x, call)), None
        except PointFailed as error:
            sample, failure = Sample(x, math.nan), str(error)
        if paid:
            self._record(sample, failure)
        self._incumbent.offer(sample)
        self._check_target()
        return sample

    def _run_box(self, index: int, arguments: Arguments) -> Outputs | str:
        box, began = self._problem.program.boxes[index], time.perf_counter()
        try:
            with np.errstate(**self._user_errstate):
                outputs = box.function(arguments)
        except Exception as error:
            if not self.history:
                raise
            return f"{box.name} raised {type(error).__name__}: {error}"
        finally:
            self.evaluation_time += time.perf_counter() - began
        return outputs if all(map(math.isfinite, outputs)) else f"{box.name} returned {outputs}"

    def _to_sample(self, x: Vector, values: Values) -> Sample:
        bodies, outputs = np.array(values.constraints, float), np.array(values.outputs, float)
        objective, violation = values.objective, 0.0
        if self._problem.linear or self._problem.nonlinear:
            violation = float(self._problem.violations(x, bodies).max())
        if not (math.isfinite(objective) and math.isfinite(violation)):
            objective = math.nan
        return Sample(x, objective, bodies, outputs, violation)

    def _record(self, sample: Sample, failure: str | None) -> None:
        self._free_points = 0
        if sample.failed:
            failure = failure or "the model has no finite value"
            self.failures += 1
            if self.failures == 1:
                logger.warning("Evaluation %d failed: %s", len(self.history) + 1, failure)
        self.history._append(sample, self.step, time.perf_counter() - self.started, failure)

    def _check_budget(self) -> None:
        if self.remaining <= 0:
            raise Stop(
                Status.BUDGET_SPENT,
                f"All {self._budget} evaluations are spent. Raise max_evaluations to go further.",
            )

    def _check_limits(self) -> None:
        limit = self._options.time_limit
        if limit is not None and self.history and time.perf_counter() - self.started > limit:
            raise Stop(
                Status.OUT_OF_TIME,
                f"The time limit of {limit:g} s has passed. Raise time_limit to go further.",
            )
        self._free_points += 1
        if self._free_points > _FREE_POINTS_PER_VARIABLE * (self._problem.size + 1):
            raise Stop(
                Status.ITERATION_LIMIT,
                "The search went on and on without needing a black box, and did not converge. "
                "Check the scaling of the variables that only the algebra uses.",
            )

    def _check_target(self) -> None:
        target, best = self._options.target, self.best
        if target is None or best is None or not self._incumbent.feasible:
            return
        if best.objective <= self._problem.sign * target:
            raise Stop(Status.TARGET_REACHED, f"The objective has reached the target {target:g}.")
