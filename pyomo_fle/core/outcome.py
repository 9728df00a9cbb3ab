"""How a run ends."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from pyomo_fle.core.fit import Fit
from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.history import History
from pyomo_fle.core.program import Vector


class Status(Enum):
    CONVERGED = auto()
    TARGET_REACHED = auto()
    BUDGET_SPENT = auto()
    ITERATION_LIMIT = auto()
    OUT_OF_TIME = auto()
    INTERRUPTED = auto()
    """By Ctrl-C."""
    STOPPED_BY_CALLBACK = auto()
    UNBOUNDED = auto()
    PROVEN_INFEASIBLE = auto()
    LOCALLY_INFEASIBLE = auto()
    ERROR = auto()


@dataclass(frozen=True, eq=False)
class Slopes:
    """How the black boxes respond at the solution, from which its duals follow."""

    sites: Sequence[Vector] = ()
    """For each site, a row for each output and a column for each varying argument."""
    doubt: str | None = None
    """Why there are none, such as noise or a kink."""
    across_linear: bool = False
    """Whether the boxes ran outside the linear equalities, as they do for Ipopt's differences.

    Otherwise the slopes hold only for moves that keep those, and their duals may not be known.
    """
    blurs: Mapping[str, float] = field(default_factory=dict)
    """By name, how far from its limit noise may show a constraint that has reached it."""
    accuracy: float = 0.0
    """The slopes' relative error, where rounded outputs make it more than that of exact ones."""


class Stop(Exception):
    """Ends the run, from anywhere in it. The message says what happened and what to try."""

    def __init__(
        self,
        status: Status,
        message: str,
        slopes: Slopes | None = None,
        minima: Sequence[Sample] = (),
    ) -> None:
        super().__init__(status, message)
        self.slopes = slopes
        self.minima = minima
        self.status = status
        self.message = message


def nothing_to_search() -> Stop:
    return Stop(Status.CONVERGED, "No variable is free, so the model was evaluated once.")


@dataclass(frozen=True)
class Outcome:
    status: Status
    message: str
    best: Sample | None
    history: History
    feasible: bool = False
    evaluations: int = 0
    failures: int = 0
    replayed: int = 0
    """How many of the evaluations a journal supplied."""
    earlier_runs: str = ""
    """What the option `runs` held, in words."""
    iterations: Counter[StepKind] = field(default_factory=Counter)
    noise: float | None = None
    wall_time: float = 0.0
    evaluation_time: float = 0.0
    """The part of the wall time spent waiting for black boxes."""
    slopes: Slopes | None = None
    minima: Sequence[Sample] = ()
    """The distinct minima of a global search, best first, however it ended."""
    front: Sequence[Sample] = ()
    """With several objectives, the feasible points that no other dominates. `best` is one."""
    fit: Fit | None = None
    exception: BaseException | None = None
    """To be raised once the best point is safe in the user's hands."""
