"""The last resort for boxes with kinks: the steps for one opaque box, on the merit function."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pyomo_fle.core.gateway import Iteration, Sample, StepKind
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Constraints
from pyomo_fle.core.program import Arguments, Vector
from pyomo_fle.engine.adaptive.rule import Adaptive
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured.workspace import Workspace

# In units. Far outside the constraints, a penalty may no longer hold the objective back.
_FARTHEST = 10.0


class MeritGateway:
    """Shows the constrained model as one function under bounds.

    A point is evaluated at its projection onto the linear constraints, and pays for the distance.
    """

    def __init__(self, work: Workspace, weights: Vector, distance_weight: float) -> None:
        self._work, self._gateway = work, work.search.gateway
        self._weights, self._distance_weight, self._units = weights, distance_weight, work.units
        self.noise: float | None = None
        self.best: Sample | None = None

    @property
    def step(self) -> StepKind:
        return self._gateway.step

    @step.setter
    def step(self, kind: StepKind) -> None:
        self._gateway.step = kind

    @property
    def width(self) -> int:
        return self._gateway.width

    @property
    def remaining(self) -> int:
        return self._gateway.remaining

    def samples(self, points: Iterable[Vector], *, resample: bool = False) -> list[Sample]:
        problem, asked = self._work.search.problem, list(points)
        projected = [self._work.polytope.project(point) for point in asked]
        merits = []
        for point, real in zip(
            asked, self._gateway.samples(projected, resample=resample), strict=True
        ):
            value = real.objective
            if not real.failed:
                offset = (problem.clip(point) - real.x) / self._units
                value += float(self._weights @ problem.nonlinear.violations(real.constraints))
                value += self._distance_weight * float(offset @ offset)
            merits.append(Sample(point, value))
        return merits

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        return np.array([sample.objective for sample in self.samples(points, resample=resample)])

    def value(self, point: Vector, *, resample: bool = False) -> float:
        return self.samples([point], resample=resample)[0].objective

    def derivatives(self, site: int, arguments: Arguments) -> Vector:
        return self._gateway.derivatives(site, arguments)

    def nominate(self, estimate: Sample, margin: float) -> None:
        """An estimate of the merit says nothing about feasibility, so real values keep the rank."""

    def report(self, iteration: Iteration) -> None:
        self._gateway.report(iteration)


class HandoverStep:
    """One step of the opaque method at a time, until that converges."""

    def __init__(self, work: Workspace, tolerance: float, firmness: float) -> None:
        """The penalties outweigh the objective's slope `firmness` times."""
        self._work, problem, x, units = work, work.search.problem, work.centre.x, work.units
        self.finished = False
        scales = work.subproblem().slopes
        gateway = MeritGateway(work, firmness * scales[0] / scales[1:], scales[0])
        opaque = replace(
            problem,
            start=x,
            lower=np.maximum(problem.lower, x - _FARTHEST * units),
            upper=np.minimum(problem.upper, x + _FARTHEST * units),
            units=units,
            linear=Constraints(),
            matrix=None,
            nonlinear=Constraints(),
        )
        self._search = Search(opaque, gateway, work.search.rng, x, gateway.value(x))
        self._rule = Adaptive(opaque, tolerance, 0.0)
        self._next = self._rule.first(self._search)
        self.kind, self.name = self._next.kind, self._next.name

    def take(self, search: Search) -> bool:
        step, before = self._next, self._search.x
        self.kind, self.name = step.kind, step.name
        search.gateway.step = step.kind
        success = step.take(self._search)
        try:
            self._next = self._rule.after(step, success, self._search)
        except Stop as stop:
            if stop.status is not Status.CONVERGED:
                raise
            self.finished = True
        if self._search.x is not before:
            self._work.move(self._work.evaluate([self._work.polytope.project(self._search.x)])[0])
        return success
