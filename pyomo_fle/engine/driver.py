"""What a step is, what it reports, and how one is taken."""

import traceback
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol, TypeVar

import numpy as np

from pyomo_fle.core.gateway import Gateway, Iteration, StepKind
from pyomo_fle.core.program import Vector


class Obstacle(Enum):
    """What held a step back."""

    NOTHING = auto()
    GEOMETRY = auto()
    """The points nearby leave some direction unexplored."""
    NOISE = auto()
    """The predicted gain is lost in the noise."""
    CONSTRAINTS = auto()
    EDGE = auto()
    """Trial after trial fails."""
    ROUGHNESS = auto()
    """Even short steps do not go as predicted."""
    UNITS = auto()
    """Some variable changes the values over quite another distance than its unit."""
    MINIMUM = auto()
    """The step's own model has nothing more to offer."""


@dataclass(frozen=True, slots=True)
class Report:
    """All that a switch rule may know of a step."""

    success: bool
    obstacle: Obstacle = Obstacle.NOTHING
    promise: float = float("inf")
    """The gain that the step's model predicted, if it had the points to tell."""
    surprise: float | None = None
    """The model's error at the trial point, as a share of how much the values nearby differ."""
    radius: float = float("inf")
    """How far the next such step may go, in units of the variables."""
    axes: Vector | None = None
    """Steps that span that region, one a column, if it is not round."""
    noise: float = 0.0
    """The standard deviation of the merit."""


class State(Protocol):
    @property
    def gateway(self) -> Gateway: ...

    @property
    def position(self) -> Vector:
        """The iterate, in the user's variables."""


S = TypeVar("S", bound=State)
S_contra = TypeVar("S_contra", bound=State, contravariant=True)


class Step(Protocol[S_contra]):
    """A Full-Eval or a Low-Eval iteration."""

    kind: StepKind
    name: str

    def take(self, state: S_contra, /) -> Report:
        """Try to move the iterate."""


def take(step: Step[S], state: S) -> Report:
    """One iteration, labelled in the history and told to the log."""
    before, state.gateway.step = state.position, step.kind
    report = step.take(state)
    length = float(np.abs(state.position - before).max())
    state.gateway.report(Iteration(step.kind, step.name, report.success, length))
    return report


def is_numerical(error: Exception, gateway: Gateway) -> bool:
    """Whether the engine's own arithmetic raised it. The user's code runs behind the gateway."""
    owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
    numerical = isinstance(error, ArithmeticError | np.linalg.LinAlgError)
    return numerical and not any(owner is gateway for owner in owners)
