"""The record of every evaluation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.gateway import Sample, StepKind
from pyomo_fle.core.program import Vector

# Below this many variables a whole point is smaller than a patch.
_PATCH_FROM_SIZE = 32


@dataclass(frozen=True, slots=True)
class _Entry:
    base: Vector
    patch: tuple[NDArray[np.intp], Vector] | None
    objective: float
    violation: float
    step: StepKind
    time: float
    failure: str | None


@dataclass(frozen=True)
class Evaluation:
    """One row of a history. The objective has the user's sense, and is NaN on a failure."""

    number: int
    step: str
    objective: float
    violation: float
    time: float
    failure: str | None
    x: dict[str, float]


class History:
    """A sequence of `Evaluation`s, in the order in which they were asked for."""

    def __init__(self, names: tuple[str, ...], sign: float = 1.0) -> None:
        self.names = names
        self._sign = sign
        self._entries: list[_Entry] = []

    def _append(self, sample: Sample, step: StepKind, time: float, failure: str | None) -> None:
        base, patch = sample.x, None
        if self._entries and len(base) >= _PATCH_FROM_SIZE:
            # Difference points share all but a coordinate or two: store only those.
            previous = self._entries[-1].base
            changed = np.flatnonzero(base != previous)
            if 8 * len(changed) < len(base):
                base, patch = previous, (changed, base[changed])
        objective = self._sign * sample.objective
        self._entries.append(_Entry(base, patch, objective, sample.violation, step, time, failure))

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, index: int) -> Evaluation:
        entry = self._entries[index]
        x = entry.base.copy()
        if entry.patch is not None:
            x[entry.patch[0]] = entry.patch[1]
        return Evaluation(
            number=index % len(self) + 1,
            step=entry.step.value,
            objective=entry.objective,
            violation=entry.violation,
            time=entry.time,
            failure=entry.failure,
            x=dict(zip(self.names, x.tolist(), strict=True)),
        )

    def __iter__(self) -> Iterator[Evaluation]:
        return (self[index] for index in range(len(self)))
