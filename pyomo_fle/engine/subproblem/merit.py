"""What a step aims at, and the exact penalty function that judges it."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import EPSILON, finite
from pyomo_fle.engine.space.point import Point

# A gain in feasibility must outweigh its price in the objective this many times.
_FEASIBILITY_FIRST = 2.0


@dataclass(frozen=True, eq=False)
class Goal:
    """Minimise the objective with the nonlinear constraints between these limits."""

    lower: Vector
    upper: Vector
    target: Vector | None = None
    """If given, the squared distance to it, in `units`, stands in for the objective."""
    units: Vector | None = None

    def objective(self, point: Point) -> float:
        if self.target is None or self.units is None:
            return point.objective
        offset = (point.x - self.target) / self.units
        return float(offset @ offset) / 2

    def violations(self, point: Point) -> Vector:
        bodies = point.bodies
        if not len(bodies):
            return bodies
        missed = np.maximum(np.maximum(self.lower - bodies, bodies - self.upper), 0.0)
        return np.where(np.isinf(self.lower) & np.isinf(self.upper), 0.0, missed)

    def tightened(self, margins: Vector) -> "Goal":
        """With the inequalities moved inward, as far as their width allows."""
        margins = np.minimum(margins, (self.upper - self.lower) / 2)
        lower = self.lower + margins
        return replace(self, lower=lower, upper=np.maximum(self.upper - margins, lower))


@dataclass(frozen=True, eq=False)
class Merit:
    """The objective plus the weighted violations. NaN where either is undefined."""

    goal: Goal
    weights: Vector

    def __call__(self, point: Point) -> float:
        return self.goal.objective(point) + (self.penalty(point) if len(self.weights) else 0.0)

    def penalty(self, point: Point) -> float:
        return float(self.weights @ self.goal.violations(point))

    def rounding(self, point: Point) -> float:
        """A gain below this may be an accident of floating point."""
        bodies = np.abs(finite(point.bodies))
        return 4 * EPSILON * (abs(self.goal.objective(point)) + float(self.weights @ bodies))

    def favouring(self, start: Point, end: Point) -> "Merit":
        """With weights high enough that a step toward feasibility counts as a gain."""
        price = _FEASIBILITY_FIRST * (self.goal.objective(end) - self.goal.objective(start))
        gain = self.penalty(start) - self.penalty(end)
        return replace(self, weights=self.weights * price / gain) if price > gain > 0 else self
