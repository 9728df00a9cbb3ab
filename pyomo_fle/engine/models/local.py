"""The local quadratic model that a step has learned at the iterate, for those that come after."""

from dataclasses import dataclass

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Matrix


@dataclass(frozen=True, eq=False)
class LocalModel:
    """All derivatives are by the variables."""

    jacobian: Matrix
    """Of the objective, then of the nonlinear constraints."""
    output_slopes: Matrix
    hessian: Matrix | None
    """Of the Lagrangian, if the step keeps one."""
    multipliers: Vector
    """Of the nonlinear constraints: positive where an upper limit binds."""
    measured: bool = False
    """The slopes come from differences at the iterate, or right beside it."""
