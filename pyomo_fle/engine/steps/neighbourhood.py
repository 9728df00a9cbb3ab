"""The fits of all groups around the iterate, and the way between their coordinates and steps."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.models.design import most_informative
from pyomo_fle.engine.models.fit import Fit
from pyomo_fle.engine.models.process import Expansion, Process
from pyomo_fle.engine.numerics.linalg import eigen, length, squared_norms
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.space.edge import HalfSpaces
from pyomo_fle.engine.space.space import Space

# The points within this many radii must span every direction this well.
_NEAR, _WELL_SPREAD = 2.5, 0.1
_CLEAR_OF_NOISE = 30.0
_SPARE_CANDIDATES = 30
# The sides may cut a poll to this share of its length, before another direction is sought.
_LEAST_REACH = 0.5
_JITTER = 0.1
_GEOMETRY_SPAN = (0.7, 1.0)
_UNREACHABLE = 1e-6


class View:
    """One group's fit, seen from the iterate. Offsets are in radii of the trust region."""

    def __init__(self, fit: Fit, inputs: Vector, rates: Table, weights: Vector) -> None:
        """`rates` are the derivatives of the inputs by the variables."""
        self.fit, self.place, self._weights = fit, fit.place(inputs), weights
        self.offsets_of_steps: Table = fit.inverse @ rates / fit.radius
        self.unreachable: Table | float = 0.0
        """Projects onto the offsets that no feasible step makes."""

    @cached_property
    def lead(self) -> tuple[Process, Expansion]:
        """The output whose noise matters most, in its process's own units."""
        fit = self.fit
        stakes = np.abs(self._weights) * (fit.levels if fit.levels.any() else fit.spreads)
        output = int((stakes if stakes.any() else fit.levels / fit.spreads).argmax())
        number = next(n for n, channel in enumerate(fit.channels) if output in channel.outputs)
        factors = (fit.channels[number].outputs == output) * math.copysign(1, self._weights[output])
        return fit.processes[number], fit.processes[number].blend(factors).expand(self.place)

    @cached_property
    def coverage(self) -> tuple[Vector, Table]:
        """How well the points in and around the region cover each direction, the worst first."""
        offsets = (self.fit.points - self.place) / self.fit.radius
        near = offsets[squared_norms(offsets) <= _NEAR**2]
        return eigen(near.T @ near + self.unreachable)


class Neighbourhood:
    def __init__(self, space: Space, x: Vector, views: list[View]) -> None:
        self._space, self.x, self._views = space, x, views
        ends = np.cumsum([0, *(len(view.place) for view in views)]).tolist()
        self._blocks = [slice(*pair) for pair in pairwise(ends)]
        if space.is_one_box:
            self.axes: Table = views[0].fit.axes * views[0].fit.radius
            """The step that each unit offset of each group stands for, one a column."""
            return
        stacked = np.vstack([np.empty((0, len(x))), *(view.offsets_of_steps for view in views)])
        feasible = space.polytope.tangent((stacked * space.units).T, space.units).T
        self.axes = space.units[:, None] * np.linalg.pinv(feasible, _UNREACHABLE)
        for view, block in zip(views, self._blocks, strict=True):
            vectors, sizes, _ = np.linalg.svd(feasible[block])
            lost = vectors[:, int((sizes > _UNREACHABLE * sizes.max()).sum()) :]
            view.unreachable = lost @ lost.T

    @cached_property
    def extent(self) -> Vector:
        """How far the region reaches along each variable."""
        return np.sqrt(squared_norms(self.axes))

    @cached_property
    def _neediest(self) -> int:
        return int(np.argmin([view.coverage[0][0] for view in self._views]))

    @property
    def well_spread(self) -> bool:
        return all(view.coverage[0][0] >= _WELL_SPREAD for view in self._views)

    @property
    def drowned(self) -> bool:
        """The outputs vary so little across the region that the noise hides their shape."""
        for view in self._views:
            (process, there), radius = view.lead, view.fit.radius
            variation = radius * (
                length(there.gradient) + radius * length(there.hessian.ravel()) / 2
            )
            if not variation < _CLEAR_OF_NOISE * process.noise:
                return False
        return True

    def reach(self, step: Vector) -> float:
        """In radii, for the group that it moves most."""
        return max((length(view.offsets_of_steps @ step) for view in self._views), default=0.0)

    def box(self) -> HalfSpaces:
        """A box of about the region's size and shape, for a solver that takes no ball."""
        rows = [view.offsets_of_steps * len(view.place) ** 0.25 for view in self._views]
        normals = np.vstack([np.empty((0, len(self.x))), *rows, *(-each for each in rows)])
        return HalfSpaces(normals, np.ones(len(normals)))

    def informative(
        self, around: Vector, count: int, span: tuple[float, float], rng: np.random.Generator
    ) -> tuple[Table, Vector]:
        """Points that sharpen the model, `span` radii from another one, and how far each is."""
        view, block = self._views[self._neediest], self._blocks[self._neediest]
        process, there = view.lead
        size, radius = len(view.place), view.fit.radius
        offsets = self._random_offsets(_SPARE_CANDIDATES + size + max(size, 2 * count), rng)
        least_covered = view.coverage[1].T
        offsets[:size, block] = (
            least_covered * -np.copysign(1, least_covered @ there.gradient)[:, None]
        )
        distances = np.exp(rng.uniform(math.log(span[0]), math.log(span[1]), len(offsets)))
        points = self._space.confine(around, (distances[:, None] * offsets) @ self.axes.T)
        places = view.place + radius * (points - self.x) @ view.offsets_of_steps.T
        there = there._replace(
            point=view.place + radius * view.offsets_of_steps @ (around - self.x)
        )
        picks = most_informative(process, there, radius, places, count)
        return points[picks], distances[picks]

    def spreading(self, count: int, rng: np.random.Generator) -> Table:
        """Points along the directions that those nearby cover worst."""
        if count == 1:
            view, block = self._views[self._neediest], self._blocks[self._neediest]
            (offset,) = self._random_offsets(1, rng)
            if not self.well_spread:
                offset[block] = view.coverage[1][:, 0] + _JITTER * offset[block]
            step = self.axes @ (offset * -math.copysign(1, offset[block] @ view.lead[1].gradient))
            sides = self._space.confine(self.x, np.array([step, -step]))
            made = (sides - self.x) @ view.offsets_of_steps.T
            along = np.abs(made @ offset[block])
            if along.max() > _LEAST_REACH and squared_norms(made).max() < _LEAST_REACH**-2:
                return sides[[int(along[0] < (1 - _JITTER) * along[1])]]
        return self.informative(self.x, count, _GEOMETRY_SPAN, rng)[0]

    def _random_offsets(self, count: int, rng: np.random.Generator) -> Table:
        """One radius long in each group."""
        offsets = rng.standard_normal((count, self.axes.shape[1]))
        for view, block in zip(self._views, self._blocks, strict=True):
            part = offsets[:, block]
            if isinstance(view.unreachable, np.ndarray):
                part -= part @ view.unreachable
            part /= np.maximum(np.sqrt(squared_norms(part)), _UNREACHABLE)[:, None]
        return offsets
