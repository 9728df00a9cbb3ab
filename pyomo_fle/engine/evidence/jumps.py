"""Whether an output jumps beside the iterate, as a settling time or a count of tubes does.

Halving a segment halves a continuous output's change across it, and leaves a jump whole.
"""

import numpy as np

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Archive, Record
from pyomo_fle.engine.evidence.noise import LUCK, Noise
from pyomo_fle.engine.numerics.matrices import finite
from pyomo_fle.engine.space.space import Space

# In units: how far from a jump a point still lies beside it.
_BESIDE = 0.03
# A change is suspect if it is this many times what the slope further out and the noise explain.
_SUSPECT = 3.0
# It is a jump if this share of it is left after so many halvings.
_WHOLE, _HALVINGS = 0.7, 8


class Jumps:
    def __init__(self, space: Space, archive: Archive, noise: Noise, gateway: Gateway) -> None:
        self._space, self._archive, self._noise, self._gateway = space, archive, noise, gateway
        self._found: list[tuple[Vector, float]] = []

    def height(self, x: Vector) -> float:
        """Of the highest beside this point, as a share of its output's variation. Otherwise 0."""
        near = (share for at, share in self._found if self._space.distance(x - at) <= _BESIDE)
        return max(near, default=0.0)

    def look(self, centre: Record) -> None:
        """Between the centre and the most suspect of the worse points close by."""
        space, archive = self._space, self._archive
        if self._noise.random or self.height(centre.x):
            return
        worse = [
            record
            for record in archive.nearest(centre, 0.0, _BESIDE)
            if space.ranking.is_better(centre.sample, record.sample)
        ]
        if not (worse and len(centre.outputs)):
            return
        variation = archive.variation(centre).of_outputs
        explained = np.outer([space.distance(record.x - centre.x) for record in worse], variation)
        changes = np.abs([record.outputs - centre.outputs for record in worse])
        excess = finite(changes / (explained + LUCK * self._noise.of_outputs))
        row, output = divmod(int(excess.argmax()), len(variation))
        if excess.max() > _SUSPECT and self._persists(centre, worse[row], output):
            if not self._found:
                self._gateway.note(
                    f"{space.layout.describe(output)} jumps by {changes[row, output]:.2g}."
                )
            self._found.append((centre.x, float(changes[row, output] / variation[output])))

    def _persists(self, near: Record, far: Record, output: int) -> bool:
        least = _WHOLE * abs(far.outputs[output] - near.outputs[output])
        for _ in range(_HALVINGS):
            (middle,) = self._archive.probe([(near.x + far.x) / 2])
            if abs(middle.outputs[output] - near.outputs[output]) > least:
                far = middle
            elif abs(far.outputs[output] - middle.outputs[output]) > least:
                near = middle
            else:
                return False
        return True
