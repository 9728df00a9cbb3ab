"""The record of every evaluation."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.columns import Columns
from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.plots import Curve, plot_solve
from pyomo_fle.core.problem import Objective
from pyomo_fle.core.program import Vector
from pyomo_fle.core.tabular import Tabular, header_of

_COLUMNS = ("number", "step", "objective", "violation", "time", "failure")


@dataclass(frozen=True, slots=True)
class _Entry:
    objective: float
    violation: float
    step: StepKind
    time: float
    failure: str | None


@dataclass(frozen=True)
class Evaluation:
    """One row of a history. The objective has the user's sense, and is NaN on a failure."""

    number: int
    step: str
    objective: float
    violation: float
    time: float
    failure: str | None
    x: dict[str, float]
    outputs: dict[str, float] = field(default_factory=dict)
    """Of the black boxes. Like `constraints`, NaN where the point gave none."""
    constraints: dict[str, float] = field(default_factory=dict)
    """The bodies of the nonlinear constraints."""
    objectives: dict[str, float] = field(default_factory=dict)
    """All of them, if the model has several."""


class History(Tabular):
    """A sequence of `Evaluation`s, in the order in which they were asked for."""

    def __init__(
        self,
        names: tuple[str, ...],
        sign: float = 1.0,
        feasibility_tolerance: float = 0.0,
        output_names: tuple[str, ...] = (),
        constraint_names: tuple[str, ...] = (),
        objectives: tuple[Objective, ...] = (),
    ) -> None:
        self.names = names
        self._feasibility_tolerance = feasibility_tolerance
        self._sign = sign
        self._entries: list[_Entry] = []
        self._x = Columns(names)
        self._outputs = Columns(output_names)
        self._constraints = Columns(constraint_names)
        several = objectives if len(objectives) > 1 else ()
        self._objectives = Columns(tuple(objective.name for objective in several))
        self._signs = np.array([objective.sign for objective in several])

    def _append(self, sample: Sample, step: StepKind, time: float, failure: str | None) -> None:
        self._x.append(sample.x)
        self._outputs.append(sample.outputs)
        constraint_count = len(self._constraints.names)
        self._constraints.append(sample.constraints[:constraint_count])
        if self._objectives.names:
            values = np.r_[sample.objective, sample.constraints[constraint_count:]]
            self._objectives.append(self._signs * (math.nan if sample.failed else values))
        objective = self._sign * sample.objective
        violation = math.nan if sample.failed else sample.violation
        self._entries.append(_Entry(objective, violation, step, time, failure))

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return f"<History of {len(self)} evaluations>"

    @overload
    def __getitem__(self, index: int) -> Evaluation: ...

    @overload
    def __getitem__(self, index: slice) -> list[Evaluation]: ...

    def __getitem__(self, index: int | slice) -> Evaluation | list[Evaluation]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        entry = self._entries[index]
        index %= len(self)
        return Evaluation(
            number=index + 1,
            step=entry.step.value,
            objective=entry.objective,
            violation=entry.violation,
            time=entry.time,
            failure=entry.failure,
            x=self._x.row(index),
            outputs=self._outputs.row(index),
            constraints=self._constraints.row(index),
            objectives=self._objectives.row(index),
        )

    def __iter__(self) -> Iterator[Evaluation]:
        return (self[index] for index in range(len(self)))

    def plot(self, ax: Any = None) -> Any:
        """Draw the best value against evaluations, and return the Matplotlib axes."""
        return plot_solve(self._curve(), ax)

    def _failures(self) -> list[str | None]:
        return [entry.failure for entry in self._entries]

    def _is_flat(self) -> bool:
        values = [entry.objective for entry in self._entries if entry.failure is None]
        return len(values) > 1 and min(values) == max(values)

    def _values(self) -> tuple[Vector, NDArray[np.bool_]]:
        """Each row's objective, and whether that row is feasible."""
        objectives = np.array([entry.objective for entry in self._entries], float)
        violations = np.array([entry.violation for entry in self._entries], float)
        return objectives, violations <= self._feasibility_tolerance

    def _curve(self) -> Curve:
        objectives, feasible = self._values()
        best = self._sign * np.fmin.accumulate(np.where(feasible, self._sign * objectives, np.nan))
        return Curve(best, [entry.step for entry in self._entries])

    def _header(self) -> list[str]:
        groups = {
            "Var": self._x,
            "output": self._outputs,
            "Constraint": self._constraints,
            "Objective": self._objectives,
        }
        return header_of({"": _COLUMNS} | {kind: group.names for kind, group in groups.items()})

    def _rows(self) -> Iterator[list[Any]]:
        for row in self:
            groups = row.x, row.outputs, row.constraints, row.objectives
            fixed = [getattr(row, name) for name in _COLUMNS]
            yield fixed + [value for group in groups for value in group.values()]
