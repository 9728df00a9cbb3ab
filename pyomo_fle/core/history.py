"""The record of every evaluation."""

import csv
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np

from pyomo_fle.core.columns import Columns
from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.plots import Curve, plot_solve

_COLUMNS = ("number", "step", "objective", "violation", "time", "failure")
# A spreadsheet runs a cell that begins with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


class History:
    """A sequence of `Evaluation`s, in the order in which they were asked for."""

    def __init__(
        self,
        names: tuple[str, ...],
        sign: float = 1.0,
        feasibility_tolerance: float = 0.0,
        output_names: tuple[str, ...] = (),
        constraint_names: tuple[str, ...] = (),
    ) -> None:
        self.names = names
        self._feasibility_tolerance = feasibility_tolerance
        self._sign = sign
        self._entries: list[_Entry] = []
        self._x = Columns(names)
        self._outputs = Columns(output_names)
        self._constraints = Columns(constraint_names)

    def _append(self, sample: Sample, step: StepKind, time: float, failure: str | None) -> None:
        self._x.append(sample.x)
        self._outputs.append(sample.outputs)
        self._constraints.append(sample.constraints)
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
        )

    def __iter__(self) -> Iterator[Evaluation]:
        return (self[index] for index in range(len(self)))

    def to_dict(self) -> dict[str, list[Any]]:
        """The columns by name, as `pandas.DataFrame` takes them."""
        header, rows = self._header(), list(self._rows())
        return {name: [row[column] for row in rows] for column, name in enumerate(header)}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row for each evaluation, in UTF-8, with exact floats."""
        with open(path, "w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, self._header()))
            writer.writerows(map(_cell, row) for row in self._rows())

    def plot(self, ax: Any = None) -> Any:
        """Draw the best value against evaluations, and return the Matplotlib axes."""
        return plot_solve(self._curve(), ax)

    def _failures(self) -> list[str | None]:
        return [entry.failure for entry in self._entries]

    def _is_flat(self) -> bool:
        values = [entry.objective for entry in self._entries if entry.failure is None]
        return len(values) > 1 and min(values) == max(values)

    def _curve(self) -> Curve:
        values = [
            entry.objective if entry.violation <= self._feasibility_tolerance else math.nan
            for entry in self._entries
        ]
        best = self._sign * np.fmin.accumulate(self._sign * np.array(values))
        return Curve(best, [entry.step for entry in self._entries])

    def _header(self) -> list[str]:
        header = dict.fromkeys(_COLUMNS)
        groups = {"Var": self._x, "output": self._outputs, "Constraint": self._constraints}
        for kind, columns in groups.items():
            for name in columns.names:
                while name in header:
                    name = f"{name} ({kind})"
                header[name] = None
        return list(header)

    def _rows(self) -> Iterator[list[Any]]:
        for row in self:
            fixed = [getattr(row, name) for name in _COLUMNS]
            yield [*fixed, *row.x.values(), *row.outputs.values(), *row.constraints.values()]


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return None if isinstance(value, float) and math.isnan(value) else value
