"""What is to be solved, with no trace of Pyomo."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pyomo_fle.core.fields import Digits
from pyomo_fle.core.program import Program, Vector
from pyomo_fle.core.rounding import rounded

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from pyomo_fle.core.algebra import Algebra
    from pyomo_fle.core.fit import Squares
    from pyomo_fle.core.gateway import Sample


@dataclass(frozen=True, eq=False)
class Constraints:
    """Named rows `lower <= body <= upper`. An equality has equal limits."""

    names: tuple[str, ...] = ()
    lower: Vector = field(default_factory=lambda: np.empty(0))
    upper: Vector = field(default_factory=lambda: np.empty(0))
    factors: Vector | None = None
    """The user's positive scaling factor of each row, by default 1. None if all are 1."""

    def __len__(self) -> int:
        return len(self.names)

    def violations(self, bodies: Vector) -> Vector:
        """By how much each row misses its limits, in its own units. NaN stays NaN."""
        return np.maximum(np.maximum(self.lower - bodies, bodies - self.upper), 0.0)


@dataclass(frozen=True, eq=False)
class Discrete:
    """A variable that takes only the values `origin + k * step`, or only those in a `catalogue`."""

    index: int
    """Its place among the searched variables, whose bounds are allowed values."""
    origin: float = 0.0
    step: float = 1.0
    catalogue: tuple[float, ...] = ()
    """In ascending order."""


@dataclass(frozen=True)
class Objective:
    name: str
    sign: float = 1.0
    """-1 if the user maximises. The user's value is `sign` times the one that is minimised."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise a program's objective over the variables that are searched."""

    names: tuple[str, ...]
    start: Vector
    """Inside the bounds, though perhaps not inside the constraints."""
    lower: Vector
    """Strictly below `upper`: a variable that cannot move is not searched."""
    upper: Vector
    program: Program
    algebra: Callable[[], Algebra]
    """Builds the algebra on first use, since most black-box models never need it."""
    sign: float = 1.0
    """-1 if the user maximises. The user's objective is `sign` times the program's."""
    units: Vector | None = None
    """Each variable's typical size where the user gave a scaling factor, and NaN elsewhere."""
    linear: Constraints = field(default_factory=Constraints)
    matrix: csr_array | None = None
    """The bodies of the `linear` constraints are `matrix @ x`."""
    nonlinear: Constraints = field(default_factory=Constraints)
    """The program computes their bodies, from algebra, black boxes or both.

    The last rows are no constraints: they are the `further_objectives`, and have no limits.
    """
    lattice: tuple[Discrete, ...] = ()
    """The variables that are not continuous."""
    output_names: tuple[str, ...] = ()
    """A unique name for each output of each site, in the order of `Sample.outputs`."""
    has_objective: bool = True
    """Without one the program's objective is 0, and any feasible point is a solution."""
    objective_factor: float = 1.0
    """The user's positive scaling factor. Like those of the rows, it has not been applied."""
    objective_name: str = "objective"
    further_objectives: tuple[Objective, ...] = ()
    """The second and the third, where the model has several."""
    settings: Mapping[str, float | str] = field(default_factory=dict)
    """By name, the Params and fixed Vars that reach a black box. A run holds only for these."""
    digits: Mapping[int, Digits] = field(default_factory=dict)
    """By their place, the continuous variables that a program's input file rounds.

    Their start and their bounds are values that it holds, and they are in no linear equality.
    """
    inner_bounds: tuple[Vector, Vector] | None = None
    """The bounds, but just inside those that a domain lacks. None if no domain lacks any."""
    squares: Callable[[], Squares | None] = lambda: None
    """Finds the residuals on first use, if there is one objective and it is a sum of squares."""

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def constraint_names(self) -> tuple[str, ...]:
        return self.linear.names + self.nonlinear.names[: self.nonlinear_count]

    @property
    def nonlinear_count(self) -> int:
        """How many of the `nonlinear` rows are constraints."""
        return len(self.nonlinear) - len(self.further_objectives)

    @property
    def objectives(self) -> tuple[Objective, ...]:
        """All of them. The first is the program's objective."""
        return (Objective(self.objective_name, self.sign), *self.further_objectives)

    def objective_values(self, sample: Sample) -> Vector:
        """The `objectives` at a sample, each signed to be minimised. All NaN if it failed."""
        if sample.failed:
            return np.full(len(self.objectives), np.nan)
        return np.array([sample.objective, *sample.constraints[self.nonlinear_count :]])

    def clip(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def written(self, x: Vector) -> Vector:
        """The point that the boxes are given for `x`, and that is loaded. Mostly it is `x` itself.

        It has the `digits` that input files hold, and lies within the `inner_bounds`. It keeps the
        linear rows that `x` keeps, unless they leave hardly a last digit of room.
        """
        if not self.digits and self.inner_bounds is None:
            return x
        return rounded(self, x, *(self.inner_bounds or (self.lower, self.upper)))

    def resolution(self, x: Vector) -> Vector:
        """The spacing near `x` of the values that input files hold, and 0 where they hold all."""
        spacings = np.zeros(len(x))
        for index, digits in self.digits.items():
            spacings[index] = digits.spacing(x[index])
        return spacings

    def difference_ends(self, x: Vector, steps: Vector) -> tuple[Vector, Vector]:
        """Each coordinate's two neighbours in the bounds. Forward is first, unless cramped."""
        ahead, behind = self.clip(x + steps), self.clip(x - steps)
        forward = (ahead == x + steps) | (ahead - x >= x - behind)
        return np.where(forward, ahead, behind), np.where(forward, behind, ahead)

    def violations(self, x: Vector, nonlinear_bodies: Vector) -> Vector:
        """The violation of each constraint, in the order of `constraint_names`."""
        linear_bodies = np.empty(0) if self.matrix is None else self.matrix @ x
        nonlinear = self.nonlinear.violations(nonlinear_bodies)[: self.nonlinear_count]
        return np.concatenate([self.linear.violations(linear_bodies), nonlinear])
