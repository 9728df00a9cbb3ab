"""How each output's noise depends on its value: constant, proportional, or in between."""

import numpy as np

from pyomo_fle.core.program import Vector

# The value below which the noise stops falling, relative to the largest seen. Ties go to the first.
_KNEES = np.array([1e3, 1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9])
# In log likelihood, for each step down that list.
_RELUCTANCE = 0.3
_REMEMBERED = 20
_COVERED_WITHIN = 3.0
_TINY = 1e-150


class NoiseLaw:
    """The variance is `scale * (value**2 + knee**2)`, fitted to the measurements so far."""

    def __init__(self) -> None:
        self._entries: list[tuple[Vector, Vector, int]] = []

    def add(self, values: Vector, deviations: Vector, freedom: int) -> None:
        self._entries = [*self._entries[1 - _REMEMBERED :], (np.abs(values), deviations, freedom)]

    def covers(self, values: Vector) -> bool:
        """Whether the noise was measured at values of about this size."""
        seen = np.array([entry[0] for entry in self._entries])
        return not (_COVERED_WITHIN * np.abs(values) < seen.min(axis=0)).any()

    def at(self, values: Vector) -> Vector:
        seen, deviations, freedoms = map(np.array, zip(*self._entries, strict=True))
        sizes = np.maximum(np.maximum(seen, deviations).max(axis=0), _TINY)
        shapes = (seen / sizes) ** 2 + _KNEES[:, None, None] ** 2
        scales = freedoms @ ((deviations / sizes) ** 2 / shapes) / freedoms.sum()
        scores = freedoms.sum() * np.log(scales + _TINY**2) + freedoms @ np.log(shapes)
        best = (scores + 2 * _RELUCTANCE * np.arange(len(_KNEES))[:, None]).argmin(axis=0)
        shape = (values / sizes) ** 2 + _KNEES[best] ** 2
        return np.asarray(sizes * np.sqrt(scales[best, np.arange(len(best))] * shape))
