"""From records to shares solved, with Moré and Wild's convergence test."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from suite.case import Vector
from suite.sets import SETS
from suite.store import Results
from suite.trial import Record

SMALL_BUDGET, LARGE_BUDGET = 25, 100
"""In units of n + 1 evaluations."""


@dataclass(frozen=True)
class Score:
    """Percentages of cases solved."""

    small_budget: float
    large_budget: float
    returned: float

    @classmethod
    def mean(cls, scores: Iterable["Score"]) -> "Score":
        rows = [(score.small_budget, score.large_budget, score.returned) for score in scores]
        return cls(*np.mean(rows, axis=0))


class Judge:
    """Holds f_L, the lowest true value that any solver reached on each case."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.lowest: dict[str, float] = {}
        for records in results.values():
            for key, record in records.items():
                self.lowest[key] = min(record.lowest, self.lowest.get(key, math.inf))

    def shared(self, solvers: Iterable[str], set_name: str) -> list[str]:
        """The cases of a set that all these solvers ran."""
        ran = [self.results.get(solver, {}) for solver in solvers]
        in_set = (key for key in sorted(self.lowest) if key.startswith(f"{set_name}/"))
        return [key for key in in_set if all(key in records for records in ran)]

    def goal(self, record: Record, tolerance: float | None = None) -> float:
        """The value that solves a case, by default at the stricter of its set's tolerances."""
        tolerance = tolerance or SETS[record.set_name].tolerances[-1]
        lowest = self.lowest[record.key]
        return lowest + tolerance * (record.start_value - lowest)

    def costs(self, solver: str, keys: list[str], tolerance: float | None = None) -> Vector:
        """The evaluations that solved each case, in units of n + 1, or infinity."""
        costs = []
        for record in self.records(solver, keys):
            goal = self.goal(record, tolerance)
            first = next((count for count, value in record.progress if value <= goal), math.inf)
            costs.append(first / (record.size + 1))
        return np.array(costs)

    def ratios(
        self, solvers: list[str], keys: list[str], tolerance: float | None = None
    ) -> dict[str, Vector]:
        """Dolan and Moré's performance ratios: each cost over the least cost of that case."""
        costs = {solver: self.costs(solver, keys, tolerance) for solver in solvers}
        least = np.min(list(costs.values()), axis=0)
        least[np.isinf(least)] = 1.0
        return {solver: cost / least for solver, cost in costs.items()}

    def answer_solves(self, record: Record) -> bool:
        return record.returned is not None and record.returned <= self.goal(record)

    def score(self, solver: str, keys: list[str]) -> Score:
        costs = self.costs(solver, keys)
        answers = [self.answer_solves(record) for record in self.records(solver, keys)]
        return Score(*map(percent, (costs <= SMALL_BUDGET, costs <= LARGE_BUDGET, answers)))

    def stops_at(self, solver: str, keys: list[str]) -> float:
        """The median of the evaluations until the solver ended, solved or not, over n + 1."""
        return float(np.median([r.evaluations / (r.size + 1) for r in self.records(solver, keys)]))

    def own_microseconds(self, solver: str, keys: list[str]) -> float:
        records = self.records(solver, keys)
        evaluations = sum(record.evaluations for record in records)
        return 1e6 * sum(record.own_seconds for record in records) / max(evaluations, 1)

    def records(self, solver: str, keys: list[str]) -> list[Record]:
        return [self.results[solver][key] for key in keys]


def percent(flags: Iterable[bool]) -> float:
    return 100 * float(np.mean(list(flags)))
