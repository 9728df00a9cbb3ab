"""Named columns of floats that grow by a row at a time, and take little memory."""

import math
from array import array

import numpy as np
from numpy.typing import NDArray

from pyomo_fle.core.program import Vector

# Below this many columns a whole row is smaller than a patch.
_PATCH_FROM_SIZE = 32

_Patched = tuple[Vector, NDArray[np.intp], Vector]


class Columns:
    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        self._narrow = array("d")
        self._wide: list[Vector | _Patched] = []
        self._unknown = self._base = np.full(len(names), math.nan)

    def append(self, row: Vector) -> None:
        """An empty row stands for NaN in every column."""
        if not self.names:
            return
        if len(self.names) < _PATCH_FROM_SIZE:
            self._narrow.extend((row if len(row) else self._unknown).tolist())
        else:
            self._wide.append(self._compressed(row) if len(row) else self._unknown)

    def row(self, index: int) -> dict[str, float]:
        size = len(self.names)
        if size < _PATCH_FROM_SIZE:
            values = self._narrow[index * size : (index + 1) * size].tolist()
        elif isinstance(stored := self._wide[index], tuple):
            whole = stored[0].copy()
            whole[stored[1]] = stored[2]
            values = whole.tolist()
        else:
            values = stored.tolist()
        return dict(zip(self.names, values, strict=True))

    def _compressed(self, row: Vector) -> Vector | _Patched:
        """Difference points share all but an entry or two: store only those."""
        changed = np.flatnonzero((row != self._base) & ~(np.isnan(row) & np.isnan(self._base)))
        if 8 * len(changed) < len(row):
            return self._base, changed, row[changed]
        self._base = row
        return row
