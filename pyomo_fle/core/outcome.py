"""How a run ends."""

from collections import Counter
from dataclasses import dataclass, field
from enum import Enum, auto

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.history import History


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


class Stop(Exception):
    """Ends the run, from anywhere in it. The message says what happened and what to try."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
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
    evaluations: int = 0
    failures: int = 0
    replayed: int = 0
    """How many of the evaluations a journal supplied."""
    iterations: Counter[StepKind] = field(default_factory=Counter)
    noise: float | None = None
    wall_time: float = 0.0
    evaluation_time: float = 0.0
    """The part of the wall time spent waiting for black boxes."""
    exception: BaseException | None = None
    """To be raised once the best point is safe in the user's hands."""
