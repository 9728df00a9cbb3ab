"""A constraint that nobody stated: the edge of a region in which a black box fails."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.structured.matrices import Mask, Table, largest

# Each failed step counts 1 toward an edge, and each step that works counts against it.
_CONVINCING, _MOST_EVIDENCE = 3.0, 6.0
_WORKS_ON_THE_CUT, _WORKS_ELSEWHERE = 0.5, 1.0
_LEAST_FAILURES = 2
_REMEMBERED = 200
_SEPARABLE = 1e-7
_NEWTON_STEPS, _CENTRED = 40, 0.1
_TRACING_RADII = (0.03, 1e-3)
# A move by this share of such a radius calls for new polls.
_RETRACE = 0.3
# In multiples of the trust region. A curved edge may spoil a plane far out but not close by.
_REACHES = (1e4, 300.0, 30.0, 4.0)


class Cut(NamedTuple):
    """The side `normal @ x <= limit` works."""

    normal: Vector
    limit: float


class Edge:
    def __init__(self, relevant: Mask) -> None:
        self.failures: deque[Vector] = deque(maxlen=_REMEMBERED)
        self._relevant = relevant
        self._evidence = 0.0
        self._traced: list[Vector | None] = [None] * len(_TRACING_RADII)

    def untraced_radius(self, x: Vector, units: Vector) -> float | None:
        """The widest radius at which polls have not yet tested the edge's tilt near `x`."""
        for radius, traced in zip(_TRACING_RADII, self._traced, strict=True):
            if traced is None or largest((x - traced) * self._relevant / units) > radius * _RETRACE:
                return radius
        return None

    def note_tracing(self, x: Vector, units: Vector) -> float:
        """Polls around `x` are done at that radius, which is returned."""
        radius = self.untraced_radius(x, units) or _TRACING_RADII[-1]
        self._traced[_TRACING_RADII.index(radius)] = x
        return radius

    def note_step(self, *, failed: bool, on_cut: bool) -> None:
        """Scattered failures can be separated by chance, so a cut must keep proving itself."""
        change = 1.0 if failed else -(_WORKS_ON_THE_CUT if on_cut else _WORKS_ELSEWHERE)
        self._evidence = min(max(self._evidence + change, 0.0), _MOST_EVIDENCE)

    def cut(self, x: Vector, working: Iterable[Vector], units: Vector, radius: float) -> Cut | None:
        """The plane that best separates the points that work from those that failed."""
        if self._evidence < _CONVINCING or not self.failures:
            return None
        scales = self._relevant / units
        sets = [(np.array(points) - x) * scales for points in ([x, *working], self.failures)]
        for reach in _REACHES:
            limit = min(reach * radius, max(1.0, _REACHES[-1] * radius))
            good, bad = (points[np.abs(points).max(axis=1) <= limit] for points in sets)
            if len(bad) < _LEAST_FAILURES:
                break
            if plane := _central_plane(good, bad):
                normal = plane.normal * scales
                return Cut(normal, float(normal @ x) + plane.limit)
        return None


def _central_plane(working: Table, failed: Table) -> Cut | None:
    """The analytic centre of the separating planes, so that a point on it rules out about half."""
    gap = float(np.linalg.norm(failed, axis=1).min())
    rays = np.column_stack([np.vstack([working, failed]), np.full(len(working) + len(failed), gap)])
    rays[: len(working)] *= -1
    rays /= np.linalg.norm(rays, axis=1)[:, None]
    if not gap or (plane := _any_plane(rays)) is None:
        return None
    for _ in range(_NEWTON_STEPS):
        weighted = rays / (rays @ plane)[:, None]
        gradient = weighted.sum(axis=0) - len(rays) * plane
        step = np.linalg.lstsq(
            weighted.T @ weighted + len(rays) * np.eye(len(plane)), gradient, rcond=None
        )[0]
        decrement = float(max(gradient @ step, 0.0)) ** 0.5
        plane = plane + step / (1 + largest(weighted @ step))
        if decrement < _CENTRED:
            break
    length = float(np.linalg.norm(plane[:-1]))
    return Cut(plane[:-1] / length, -gap * float(plane[-1]) / length) if length else None


def _any_plane(rays: Table) -> Vector | None:
    """A unit vector with a positive product with every ray, by Lawson and Hanson's reduction."""
    system = np.column_stack([rays, np.ones(len(rays))]).T
    try:
        weights, distance = nnls(system, np.eye(len(system))[-1])
    except (RuntimeError, ValueError):
        return None
    plane = weights @ rays
    separates = distance > _SEPARABLE and (rays @ plane > 0).all()
    return np.asarray(plane / np.linalg.norm(plane)) if separates else None
