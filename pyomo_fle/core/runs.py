"""The user's table of earlier runs, once it has been read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pyomo_fle.core.program import Vector


class Row(NamedTuple):
    place: str
    """Where the user finds it, such as `row 7`."""
    x: Vector
    outputs: Vector
    """In the order of `Sample.outputs`, and NaN where there is no number."""
    failure: str | None = None


@dataclass(frozen=True, eq=False)
class Runs:
    rows: Sequence[Row] = ()
    notes: Sequence[str] = ()
    """For the log: what was left out."""
