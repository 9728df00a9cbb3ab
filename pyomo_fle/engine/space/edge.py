"""Constraints that nobody stated: the edges of regions in which a black box fails."""

from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Table

DEPTH = 1e-4
"""How closely a wall is placed, relative to the step that met the edge."""
_MOST_WALLS = 20
# Each failed trial counts 1 toward an edge, and each that works counts this much against it.
_CONVINCING, _AGAINST = 2.5, 0.4


class HalfSpaces(NamedTuple):
    """Steps must keep `normals @ step <= room`."""

    normals: Table
    room: Vector


class Edge:
    """Walls stand for it: planes that were measured where steps met it."""

    def __init__(self, size: int) -> None:
        self.latest_failure: Vector | None = None
        """The trial that made an edge likely, until it is traced."""
        self._normals: Table = np.empty((0, size))
        self._points: Table = np.empty((0, size))
        self._scales: Vector = np.empty(0)
        self._evidence = 0.0

    def __len__(self) -> int:
        return len(self._normals)

    def note_trial(self, x: Vector, *, failed: bool) -> None:
        self._evidence = max(self._evidence + (1.0 if failed else -_AGAINST), 0.0)
        self.latest_failure = x if failed and self._evidence >= _CONVINCING else None

    def dismiss(self) -> None:
        """The failures were stray ones."""
        self._evidence, self.latest_failure = 0.0, None

    def add(self, normal: Vector, point: Vector, scale: float) -> None:
        """A step of one unit along `normal` has the product 1 with it. `scale` is in units."""
        self._normals = np.vstack([self._normals, normal])[-_MOST_WALLS:]
        self._points = np.vstack([self._points, point])[-_MOST_WALLS:]
        self._scales = np.append(self._scales, scale)[-_MOST_WALLS:]
        self._evidence, self.latest_failure = _CONVINCING, None

    def around(self, x: Vector) -> HalfSpaces:
        """The walls, less those that this working point proves wrong."""
        if not len(self):
            return HalfSpaces(self._normals, self._scales)
        terms = self._normals * (self._points - x)
        room = terms.sum(axis=1)
        standing = room >= -DEPTH * np.abs(terms).sum(axis=1)
        self._normals, self._points = self._normals[standing], self._points[standing]
        self._scales = self._scales[standing]
        return HalfSpaces(self._normals, np.maximum(room[standing], 0.0))

    def touching(self, x: Vector) -> Table:
        """The normals of the walls on which `x` lies, as closely as they were placed."""
        normals, room = self.around(x)
        return normals[room <= DEPTH * self._scales]
