"""A problem with constraints or integers, and a meter that counts all solvers alike on it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from suite.case import Vector, generator


@dataclass(frozen=True, eq=False)
class Design:
    name: str
    simulate: Callable[[Vector], Sequence[float]]
    """The objective, then what must be at most 0, then what must be 0."""
    start: Vector
    lower: Vector
    upper: Vector
    matrix: Vector
    limits: Vector
    """The linear constraints are `matrix @ x <= limits`."""
    integers: tuple[int, ...] = ()
    inequalities: int = 0
    equalities: int = 0

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def output_count(self) -> int:
        return 1 + self.inequalities + self.equalities

    def outputs(self, x: Vector) -> Vector:
        """All NaN where any has no finite value."""
        with np.errstate(all="ignore"):
            outputs = np.array(self.simulate(x), dtype=float)
        return outputs if np.isfinite(outputs).all() else np.full(len(outputs), math.nan)

    def excesses(self, x: Vector, outputs: Vector) -> Vector:
        """For each constraint, nonlinear and then linear, a number that must be at most 0."""
        first = 1 + self.inequalities
        return np.r_[outputs[1:first], np.abs(outputs[first:]), self.matrix @ x - self.limits]

    def allows(self, x: Vector) -> bool:
        whole = all(x[index] == round(x[index]) for index in self.integers)
        return whole and bool(((self.lower <= x) & (x <= self.upper)).all())

    def assess(self, x: Vector, outputs: Vector | None = None) -> tuple[float, float]:
        """The objective, and the sum of the violations: infinite outside the variables' domains."""
        outputs = self.outputs(x) if outputs is None else outputs
        if math.isnan(outputs[0]) or not self.allows(x):
            return math.inf, math.inf
        return float(outputs[0]), float(np.maximum(self.excesses(x, outputs), 0).sum())

    def from_start(self, number: int) -> "Design":
        """Start 0 is the design's own, and the others are random."""
        if not number:
            return self
        start = generator(self.name, number).uniform(self.lower, self.upper)
        start[list(self.integers)] = start[list(self.integers)].round()
        return replace(self, name=f"{self.name}, start {number}", start=start)

    def with_noise(self, level: float, rng: np.random.Generator) -> "Design":
        """Relative for the objective, and absolute for the constraints, which are of size 1."""

        def simulate(x: Vector) -> Vector:
            outputs = self.outputs(x)
            sizes = np.r_[outputs[0], np.ones(len(outputs) - 1)]
            return outputs + level * sizes * rng.standard_normal(len(outputs))

        return replace(self, simulate=simulate)


class OutOfBudget(BaseException):
    """Stops a solver that ignores its budget, and passes through its `except Exception`."""


class Meter:
    """Runs a design's black box within `factor` * (n + 1) evaluations."""

    def __init__(self, design: Design, factor: int) -> None:
        self.design, self.budget = design, factor * (design.size + 1)
        self.history: list[tuple[float, float]] = []
        """The objective and the violation of each evaluation."""
        self._known: dict[bytes, Vector] = {}

    @property
    def cost(self) -> float:
        return len(self.history) / (self.design.size + 1)

    def run(self, x: Vector) -> Vector:
        if len(self.history) == self.budget:
            raise OutOfBudget
        outputs = self.design.outputs(x)
        self.history.append(self.design.assess(x, outputs))
        return outputs

    def once(self, x: Vector) -> Vector:
        """SciPy asks for each output apart, and may overstep a bound by a rounding error."""
        x = np.clip(x, self.design.lower, self.design.upper) + 0.0
        if x.tobytes() not in self._known:
            self._known[x.tobytes()] = self.run(x)
        return self._known[x.tobytes()]

    def lowest(self, tolerance: float) -> float:
        """The best objective among the feasible points, or infinity."""
        return min((f for f, violation in self.history if violation <= tolerance), default=math.inf)
