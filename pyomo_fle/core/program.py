"""A compiled model, as the evaluator runs it: algebra around calls to black boxes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.fields import Field

Vector = NDArray[np.float64]
Arguments = tuple[Any, ...]
Outputs = tuple[float, ...]

Caller = Callable[[int, Arguments], Outputs]
"""Gives the finite outputs of a call site, by its index, or raises to end the point."""


class PointFailed(Exception):
    """The model has no value at this point: NaN, a domain error, a timeout or a crash."""


class NoFunction(ValueError):
    """A black box that has no function was called. It fails no point: it ends the solve."""


@dataclass(frozen=True, eq=False)
class BlackBox:
    """One of the user's functions. It pickles without the Pyomo model."""

    name: str
    """Unique in its program and the same in every run, since journals match on it."""
    function: Callable[[Arguments], Outputs]
    """Raises an error that names the box if the user's code returns anything but numbers."""
    output_count: int = 1
    gradient: Callable[[Arguments], Sequence[Sequence[float]]] | None = None
    """The user's own derivatives: a row for each output, a column for each argument.

    Those that the user does not give are NaN."""
    origin: str = ""
    """What the user's code calls itself, so that a journal can tell two functions apart."""
    output_names: tuple[str, ...] = ()
    """Empty if the outputs go by position."""
    has_function: bool = True
    """Without one, its runs are made elsewhere, and `function` raises `NoFunction`."""
    fields: tuple[tuple[int, Field], ...] = ()
    """The fields of a program's input files, each with the position of its argument."""


@dataclass(frozen=True)
class CallSite:
    """One distinct call of a black box in the model."""

    box: int
    varying: tuple[int, ...]
    """The positions of the arguments that depend on variables or calls.

    They arrive as floats, except that a variable whose values are all whole arrives as an int.
    """
    outputs: range
    """Where its outputs stand among those of all sites."""


class Values(NamedTuple):
    """What a program gives at one point."""

    objective: float
    """To be minimised: a maximised objective comes negated. NaN if a further one has no value."""
    constraints: Sequence[float]
    """The bodies of the nonlinear constraints, and then any further objectives."""
    outputs: Sequence[float]
    """The outputs of all sites, and NaN for those that this point did not call."""


class Program(Protocol):
    """Picklable, and safe to run from several threads at once."""

    @property
    def boxes(self) -> Sequence[BlackBox]: ...

    @property
    def sites(self) -> Sequence[CallSite]:
        """In running order: a site's arguments depend on earlier sites only."""

    def run(self, x: Vector, call: Caller) -> Values:
        """Compute the model at `x`, or raise `PointFailed` where its algebra is undefined.

        Whatever `call` raises passes through unchanged. If a defined variable is outside its
        bounds, the sites that take it are not called, and what depends on them is NaN.
        """
