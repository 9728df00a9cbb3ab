"""What `CompiledModel.sensitivity` returns.

A dual is the change in the user's objective, minimised or maximised, for each unit by which a limit
is raised. Pyomo's Ipopt interface has the same signs. As there, a constraint with Vars on both
sides counts as `left - right` against the limit 0, and `a >= b` is `b <= a`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pyomo.common.collections import ComponentMap

Side = Literal["lower", "upper", "equal"]


@dataclass(frozen=True, eq=False)
class Active:
    """A constraint or a bound that is at its limit, or past it."""

    name: str
    """The constraint's name, or such as `upper bound of x`."""
    component: Any
    """The ConstraintData, or the VarData of a bound. None for a grey box's own constraints."""
    side: Side
    dual: float | None
    """None if it is not known. `Sensitivity.doubt` then says why."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The maps hold 0 for what is inactive, and no entry for what is not known.

    Their Vars are the continuous ones that the solution loads. Integers count as fixed.
    """

    active: tuple[Active, ...] = ()
    """Constraints in the model's order, every equality among them, and then bounds."""
    duals: Any = field(default_factory=ComponentMap)
    """A ComponentMap by ConstraintData: the `dual` Suffix."""
    reduced_costs: Any = field(default_factory=ComponentMap)
    """A ComponentMap by VarData: the `rc` Suffix, which is the sum of the next two."""
    lower_duals: Any = field(default_factory=ComponentMap)
    """A ComponentMap by VarData: the `ipopt_zL_out` Suffix."""
    upper_duals: Any = field(default_factory=ComponentMap)
    """A ComponentMap by VarData: the `ipopt_zU_out` Suffix."""
    doubt: str | None = None
    """Whole sentences on why some duals or all are missing. None if none is."""
    constraints: Sequence[Any] = ()
    """Every active ConstraintData of the model, whether or not its dual is known."""
