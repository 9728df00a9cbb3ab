"""The trade-off between several objectives, in the user's terms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, overload

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.plots import plot_front
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.tabular import Tabular, header_of
from pyomo_fle.plugin.points import Loadable, Point


class FrontPoint(Loadable):
    """One feasible point that no other beats in every objective."""

    def __init__(
        self, objectives: dict[str, float], point: Point, outputs: dict[str, float]
    ) -> None:
        super().__init__(point)
        self.objectives = objectives
        self.outputs = outputs

    @property
    def objective(self) -> float:
        """The first of the `objectives`."""
        return next(iter(self.objectives.values()))

    def __repr__(self) -> str:
        return f"FrontPoint(objectives={self.objectives!r}, x={self.x!r})"


class Front(Tabular, Sequence[FrontPoint]):
    """Its points run from the best value of the first objective to the worst."""

    def __init__(
        self,
        names: tuple[str, ...] = (),
        points: Sequence[FrontPoint] = (),
        balanced: FrontPoint | None = None,
    ) -> None:
        self.names = names
        """Of the objectives."""
        self.balanced = balanced
        """The point that the solve loads."""
        self._points = list(points)

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        return f"<Front of {_counted(len(self))}>"

    @overload
    def __getitem__(self, index: int) -> FrontPoint: ...

    @overload
    def __getitem__(self, index: slice) -> list[FrontPoint]: ...

    def __getitem__(self, index: int | slice) -> FrontPoint | list[FrontPoint]:
        return self._points[index]

    def plot(self, ax: Any = None) -> Any:
        """Draw the second objective against the first, and return the Matplotlib axes.

        A third objective is the colour.
        """
        if not self.names:
            raise ValueError("There is no front to plot: that takes two or three Objectives.")
        values = np.reshape([[*point.objectives.values()] for point in self], (-1, len(self.names)))
        marked = np.array([point is self.balanced for point in self], dtype=bool)
        return plot_front(self.names, values, marked, ax)

    def _header(self) -> list[str]:
        return header_of({"Objective": self.names, "Var": self._vars(), "output": self._outputs()})

    def _rows(self) -> Iterator[list[Any]]:
        names = self._vars()
        for point in self:
            x = [point.x.get(name, np.nan) for name in names]
            yield [*point.objectives.values(), *x, *point.outputs.values()]

    def _vars(self) -> list[str]:
        """A Var that the model defines may have no value at some points."""
        return list(dict.fromkeys(name for point in self for name in point.x))

    def _outputs(self) -> list[str]:
        return list(self[0].outputs) if self else []


def front_of(
    problem: Problem,
    samples: Sequence[Sample],
    best: Sample | None,
    solution: Callable[[Sample], Point],
) -> Front:
    if not problem.further_objectives:
        return Front()
    points = {
        sample: FrontPoint(
            objectives_at(problem, sample), solution(sample), outputs_at(problem, sample)
        )
        for sample in samples
    }
    names = tuple(objective.name for objective in problem.objectives)
    return Front(names, list(points.values()), None if best is None else points.get(best))


def objectives_at(problem: Problem, sample: Sample) -> dict[str, float]:
    """By name, each with the user's sense."""
    pairs = zip(problem.objectives, problem.objective_values(sample).tolist(), strict=True)
    return {objective.name: objective.sign * value for objective, value in pairs}


def outputs_at(problem: Problem, sample: Sample) -> dict[str, float]:
    return dict(zip(problem.output_names, sample.outputs.tolist(), strict=False))


def described(front: Front) -> str:
    """What the message says of a front that has points."""
    assert front.balanced is not None
    values = listed(front.balanced.objectives)
    if len(front) == 1:
        return (
            f"The front is one point, with {values}: among the feasible points that were "
            "evaluated, the objectives do not conflict."
        )
    return (
        f"The front has {_counted(len(front))}. Its balanced point, which the Vars get, is "
        f"front[{front.index(front.balanced)}], with {values}."
    )


def listed(objectives: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in objectives.items())


def _counted(points: int) -> str:
    return f"{points} point{'s' * (points != 1)}"
