"""The one door between a driver and the black boxes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, Protocol

import numpy as np

from pyomo_fle.core.program import Arguments, Vector

if TYPE_CHECKING:
    from pyomo_fle.core.ranking import Ranking

_NONE = np.empty(0)


class StepKind(str, Enum):
    """Why a point was evaluated."""

    START = "start"
    FULL = "full"
    LOW = "low"
    PROBE = "probe"
    """Measuring the noise, or testing for convergence or for an unbounded objective."""
    IPOPT = "ipopt"


@dataclass(frozen=True, eq=False, slots=True)
class Sample:
    """The model at one point. The objective is minimised, and NaN if the point failed."""

    x: Vector
    objective: float
    constraints: Vector = field(default_factory=lambda: _NONE)
    """The nonlinear bodies. Like `outputs`, empty if a black box failed."""
    outputs: Vector = field(default_factory=lambda: _NONE)
    violation: float = 0.0
    """The largest violation of any constraint."""

    @property
    def failed(self) -> bool:
        return math.isnan(self.objective)

    def is_feasible(self, tolerance: float) -> bool:
        return not self.failed and self.violation <= tolerance


@dataclass(frozen=True, slots=True)
class Iteration:
    """One finished iteration of a driver, for the log and the counts."""

    kind: StepKind
    name: str
    """A short word for the step, such as `bfgs` or `poll`."""
    success: bool
    length: float
    """How far the iterate moved, in the largest coordinate."""


class Gateway(Protocol):
    """Any method here may raise `Stop`. Drivers never catch it."""

    step: StepKind
    """The driver sets it, and the history labels the next evaluations with it."""
    noise: float | None
    """The driver's estimate of the objective's noise, as a standard deviation."""

    @property
    def width(self) -> int:
        """How many points run at once: a batch of this size takes as long as one point."""

    @property
    def spent(self) -> int:
        """The evaluations so far, with a journal's replays. Measure costs with this."""

    @property
    def remaining(self) -> int:
        """The evaluations left in the budget. A journal's replays spend it like any other.

        While a run is retraced, this is what was left then. So it may jump where the record ends.
        """

    @property
    def idle(self) -> int:
        """How many points could be submitted now, to free workers and within the budget."""

    @property
    def ranking(self) -> Ranking:
        """What is feasible, and what is better."""

    @property
    def best(self) -> Sample | None:
        """The point that would be loaded now: the first in that ranking."""

    @property
    def table(self) -> Sequence[Sample]:
        """Every run that there is to learn from, in an order that a replay repeats.

        First what the journal held when this run began, then the rows of the option `runs`, then
        this run's own points as they come. Repeats are rows of their own. Some have failed, and
        earlier ones may lie where the `Guard` allows no point. Of very many, the best and the
        latest are kept. Asking for a point that is here costs nothing.
        """

    @property
    def running(self) -> Sequence[Vector]:
        """The points that have no result yet: rows of the option `runs`, and submitted ones."""

    @property
    def known(self) -> Sequence[Sample]:
        """The points that earlier runs paid for, valued under this run's algebra.

        They are distinct, have values, and keep the bounds, the linear constraints and the lattice.
        They are that part of the `table` as it was when the driver started.
        """

    def samples(self, points: Iterable[Vector], *, resample: bool = False) -> list[Sample]:
        """Evaluate a batch. Calls already made cost nothing, unless `resample` asks afresh.

        Equal points run once, or once each with `resample`, which leaves the cached value as it
        was. A batch that exceeds the budget evaluates what fits, and then stops the run.

        Each point first moves to the nearest that the `Guard` allows, which the sample holds. One
        that breaks a linear constraint fails, at no cost.
        """

    def values(self, points: Iterable[Vector], *, resample: bool = False) -> Vector:
        """The objectives of `samples`."""

    def value(self, point: Vector, *, resample: bool = False) -> float:
        """The objective at one point."""

    def submit(self, point: Vector) -> None:
        """Start a point, and do not wait for it. It leaves `remaining` at once.

        Only under the option `asynchronous` do such points run side by side.
        """

    def collect(self) -> list[Sample]:
        """The submitted points that have finished. If any is running, it waits for one."""

    def derivatives(self, site: int, arguments: Arguments) -> Vector:
        """The user's own derivatives of a call, outputs by arguments. It is no evaluation.

        An exception is raised at a box's first such call, and gives NaN at later ones.
        """

    def nominate(
        self, estimate: Sample, margin: float, replaces: Callable[[Sample], bool] | None = None
    ) -> None:
        """Offer an evaluated point as the best, with estimated values in place of noisy ones.

        The samples and estimates that it `replaces`, by default all, no longer compete. From now
        on a single draw beats an estimate only if it is lower by more than `margin`.
        """

    def note(self, finding: str) -> None:
        """Tell the log of something that the values showed, such as noise or a kink."""

    def report(self, iteration: Iteration) -> None:
        """Count and log an iteration, and run the user's callback."""


Observer = Callable[[Iteration], None]
