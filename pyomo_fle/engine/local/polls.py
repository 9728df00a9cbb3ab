"""The polls of the final check, and what their values say."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.context import Context

# A poll that fails is tried again at this share of its length.
_RETRY = 0.8


class Bracket(NamedTuple):
    """Polls on both sides of a point, and the Lagrangian's rise at each."""

    step: Vector
    records: tuple[Record, Record]
    rises: Vector

    @property
    def slope(self) -> float:
        return float(self.rises[0] - self.rises[1]) / 2

    @property
    def bend(self) -> float:
        return float(self.rises.sum())


def lowest_of_parabolas(brackets: Sequence[Bracket], size: int) -> tuple[Vector, float]:
    """The step to where each has its minimum, and the gain that they promise together."""
    step, promise = np.zeros(size), 0.0
    for bracket in brackets:
        if bracket.bend > 0:
            step = step - bracket.slope / bracket.bend * bracket.step
            promise += bracket.slope / bracket.bend * bracket.slope / 2
    return step, promise


class Polls:
    """All are measured from the iterate as it was when the check began."""

    def __init__(self, context: Context, multipliers: Vector) -> None:
        self._context, self.start = context, context.iterate.estimate
        self._multipliers = multipliers
        self.records: list[Record] = []
        self._rises: list[float] = []

    def rises(
        self, steps: Table, multipliers: Table | None = None, *, retry: bool = True
    ) -> tuple[list[Record], Vector]:
        """Of the Lagrangian. NaN where a point failed, or where the sides left no room for it."""
        records = self._evaluate(steps)
        failed = [index for index, record in enumerate(records) if retry and not record.has_outputs]
        for index, record in zip(failed, self._evaluate(_RETRY * steps[failed]), strict=True):
            records[index] = record
        changes = np.array([r.values - self.start.values for r in records]).reshape(
            -1, len(self.start.values)
        )
        prices = self._multipliers if multipliers is None else multipliers
        rises = changes[:, 0] + np.where(prices != 0, prices * changes[:, 1:], 0.0).sum(axis=1)
        rises[[np.array_equal(record.x, self.start.x) for record in records]] = math.nan
        self.records += records
        self._rises += rises.tolist()
        return records, rises

    def brackets(
        self, steps: Table, offset: Vector | float = 0.0, level: float = 0.0
    ) -> list[Bracket]:
        """Around the point at an `offset` from the iterate, whose own rise is `level`."""
        records, rises = self.rises(np.vstack([offset + steps, offset - steps]))
        count = len(steps)
        return [
            Bracket(step, (records[index], records[count + index]), rises[index::count] - level)
            for index, step in enumerate(steps)
        ]

    def lowest(self, count: int, least_gain: float) -> list[Record]:
        order = np.argsort(self._rises)[:count]
        return [self.records[index] for index in order if self._rises[index] < -least_gain]

    def _evaluate(self, steps: Table) -> list[Record]:
        context, project = self._context, self._context.space.polytope.project
        points = (project(self.start.x + step) for step in steps)
        records = context.draw(points)
        context.archive.keep(records)
        return records
