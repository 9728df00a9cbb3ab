"""What a page tells of, whichever source it was read from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.fit import Fit
from pyomo_fle.core.program import Vector
from pyomo_fle.core.synopsis import Synopsis
from pyomo_fle.plugin.duals import Active


class Runs(NamedTuple):
    values: Vector
    """A row for each run, and a column for each objective, in the user's sense."""
    feasible: NDArray[np.bool_]
    failures: Sequence[str | None]
    point: Callable[[int], Sequence[float]]
    """The searched variables of one run. All of them together may not fit in memory."""


class Design(NamedTuple):
    objectives: Sequence[float]
    x: Mapping[str, float]


class Solve(NamedTuple):
    """One of those in a journal."""

    runs: int
    failures: int
    best: Design | None


@dataclass(frozen=True)
class Account:
    synopsis: Synopsis
    runs: Runs
    condition: str
    """The termination condition, as the user's interface spells it."""
    remarks: Sequence[str]
    """The solver's message, or what to know about a journal."""
    objectives: Sequence[float]
    """At the design. Empty if no run had a value."""
    facts: Mapping[str, str] = field(default_factory=dict)
    """Such as the time taken, ready to show."""
    noise: float | None = None
    outputs: Mapping[str, float] = field(default_factory=dict)
    active: Sequence[Active] = ()
    dual_message: str | None = None
    fit: Fit | None = None
    minima: Sequence[Design] = ()
    front: Sequence[Design] = ()
    solves: Sequence[Solve] = ()
