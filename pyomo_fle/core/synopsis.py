"""What a solve was asked, as plain data. Results carry it, so that a report needs no model."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_fle.core.outcome import Status
from pyomo_fle.core.problem import Objective, Problem
from pyomo_fle.core.program import Vector


class Variable(NamedTuple):
    name: str
    start: float
    lower: float
    upper: float
    discrete: bool = False


class Limit(NamedTuple):
    """A constraint, with its body at the loaded point."""

    name: str
    lower: float
    upper: float
    body: float


@dataclass(frozen=True, repr=False)
class Synopsis:
    status: Status | None
    """None in a journal, which does not record how a solve ended."""
    feasible: bool = False
    objectives: tuple[Objective, ...] = ()
    variables: tuple[Variable, ...] = ()
    """Those that were searched."""
    limits: tuple[Limit, ...] = ()
    design: dict[str, float] = field(default_factory=dict)
    """Every Var that is loaded, searched or not. Empty if no point had a value."""
    earlier_runs: str = ""
    """What the option `runs` held, in words."""

    def __repr__(self) -> str:
        return f"<Synopsis of {len(self.variables)} variables>"


def variables_of(problem: Problem) -> tuple[Variable, ...]:
    discrete = {each.index for each in problem.lattice}
    columns = problem.names, problem.start.tolist(), problem.lower.tolist(), problem.upper.tolist()
    return tuple(
        Variable(*row, index in discrete) for index, row in enumerate(zip(*columns, strict=True))
    )


def limits_of(problem: Problem, x: Vector, bodies: Vector) -> tuple[Limit, ...]:
    linear = [] if problem.matrix is None else (problem.matrix @ x).tolist()
    return tuple(
        Limit(*row)
        for rows, values in ((problem.linear, linear), (problem.nonlinear, bodies.tolist()))
        for row in zip(rows.names, rows.lower.tolist(), rows.upper.tolist(), values, strict=False)
    )
