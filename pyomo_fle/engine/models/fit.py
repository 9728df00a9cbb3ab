"""One fit of a group's outputs to the values nearby."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.models.prior import Prior
from pyomo_fle.engine.models.process import Polynomial, Process
from pyomo_fle.engine.models.shape import Shape
from pyomo_fle.engine.numerics.linalg import length, squared_norms
from pyomo_fle.engine.numerics.matrices import EPSILON, Indices, Table

# Points farther than this, or values larger, would only overflow.
_FARTHEST, _HIGHEST = 1e4, 1e30
# Under noise the nearest points may be one cluster, which tells nothing of the scale.
_LEAST_DISTANCE_IN_NOISE = 0.4
_TRUST_IN_MEASUREMENT = 0.7


class Channel(NamedTuple):
    """Outputs that are alike enough to share a prior and a factorisation."""

    outputs: Indices
    """Their places in the group."""
    prior: Prior


class Data(NamedTuple):
    records: list[Record]
    inputs: Table
    outputs: Table


class Centre(NamedTuple):
    """The iterate, as one group sees it."""

    inputs: Vector
    outputs: Vector
    levels: Vector
    """Of the noise, as measured."""
    shares: Vector


class Fit:
    """Its coordinates follow the group's shape.

    They and its values are scaled to the nearest 2n + 1 points, so that the units and the offset
    of an output drop out.
    """

    def __init__(
        self,
        data: Data,
        centre: Centre,
        channels: list[Channel],
        shape: Shape,
        radius: float,
        most: int,
    ) -> None:
        self._origin, self._offsets, self.channels = centre.inputs, centre.outputs, channels
        core = 2 * len(centre.inputs) + 1
        offsets = (data.inputs - centre.inputs) @ shape.inverse.T
        least = radius * (_LEAST_DISTANCE_IN_NOISE if centre.levels.any() else 1 / _FARTHEST)
        self.nearest, distance = _nearest(offsets, most, core, least)
        """The rows of the data that it rests on."""
        self.data = data
        self.axes, self.inverse = distance * shape.axes, shape.inverse / distance
        self.radius = radius / distance
        self.points = offsets[self.nearest] / distance
        rises = data.outputs[self.nearest] - centre.outputs
        self.spreads, self.allowed, self.levels = np.empty((3, len(centre.outputs)))
        """For each output: how much the nearest values differ, the deviation that the fit allows
        for, and the same where the output is known to be noisy."""
        self.estimates = np.empty(rises.shape)
        self.processes = [self._fit(channel, rises, centre, distance) for channel in channels]

    def _fit(self, channel: Channel, rises: Table, centre: Centre, distance: float) -> Process:
        outputs, prior = channel
        rises, levels, values = rises[:, outputs], centre.levels[outputs], centre.outputs[outputs]
        core, sizes = 2 * len(centre.inputs) + 1, np.ones(len(outputs))
        if len(outputs) > 1:
            sizes = levels if levels.all() else np.median(np.abs(rises[:core]), axis=0)
            sizes = np.maximum(sizes, _FARTHEST**-2 * sizes.max()) if sizes.any() else sizes + 1
            sizes = sizes / _root_mean_square(sizes)
        rises = rises / sizes
        heights = np.abs(rises).max(axis=1)
        known = _root_mean_square(levels / sizes)
        floor = max(_TRUST_IN_MEASUREMENT * known, EPSILON * _root_mean_square(values / sizes))
        spread = max(_typical(heights[:core]), floor, prior.noise_level) or _typical(heights) or 1.0
        rises = np.minimum(np.maximum(rises / spread, -_HIGHEST), _HIGHEST)
        prior.rescale(distance, spread, floor)
        extra = np.zeros(len(rises))
        if known:
            scaled = values / (spread * sizes)
            growth = centre.shares[outputs] * np.maximum(np.abs(rises + scaled) - np.abs(scaled), 0)
            extra = np.sqrt(squared_norms(growth) / len(outputs))
        process = Process(prior, self.points, rises, extra)
        self.spreads[outputs] = spreads = spread * sizes
        self.allowed[outputs] = allowed = process.noise * spreads
        self.levels[outputs] = np.minimum(allowed, prior.underestimate * levels)
        self.estimates[:, outputs] = values + process.estimates * spreads
        return process

    def place(self, inputs: Vector) -> Vector:
        """In the fit's coordinates."""
        point: Vector = self.inverse @ (inputs - self._origin)
        return point

    def blend(self, weights: Vector) -> Polynomial:
        """The weighted sum of the outputs."""
        factors = weights * self.spreads
        pairs = zip(self.processes, self.channels, strict=True)
        return reduce(Polynomial.plus, (p.blend(factors[channel.outputs]) for p, channel in pairs))

    def at(self, inputs: Vector) -> Vector:
        point, values = self.place(inputs), np.empty(len(self.spreads))
        for process, channel in zip(self.processes, self.channels, strict=True):
            values[channel.outputs] = process.values(point)
        return self._offsets + values * self.spreads

    def slopes(self, inputs: Vector) -> Table:
        point, slopes = self.place(inputs), np.empty((len(self.spreads), len(inputs)))
        for process, channel in zip(self.processes, self.channels, strict=True):
            slopes[channel.outputs] = process.slopes(point)
        return self.spreads[:, None] * slopes @ self.inverse

    def hessian(self, inputs: Vector, weights: Vector) -> Table:
        return (
            self.inverse.T @ self.blend(weights).expand(self.place(inputs)).hessian @ self.inverse
        )

    def errors(self, inputs: Vector) -> Vector:
        """The standard error of each output."""
        point, errors = self.place(inputs), np.empty(len(self.spreads))
        for process, channel in zip(self.processes, self.channels, strict=True):
            errors[channel.outputs] = process.error(point)
        return errors * self.spreads

    def learn(self, weights: Vector) -> Table:
        """The pull on the shape, from each channel as far as it counts in the weighted sum."""
        if len(self.processes) == 1:
            return self.processes[0].learn()
        shares = np.array([length((weights * self.spreads)[c.outputs]) for c in self.channels])
        shares = shares / shares.sum() if shares.any() else shares
        pulls = [process.learn() for process in self.processes]
        return np.asarray(np.tensordot(shares, pulls, axes=1))


def _nearest(offsets: Table, most: int, core: int, least: float) -> tuple[Indices, float]:
    """The rows to fit, nearest first, and the distance within which the first `core` lie."""
    squares = squared_norms(offsets)
    rows = np.argsort(squares)[:most]
    distance = max(math.sqrt(squares[rows[:core][-1]]), least)
    return rows[squares[rows] <= (_FARTHEST * distance) ** 2], distance


def _typical(heights: Vector) -> float:
    """The median of those that are not zero."""
    sizes = np.sort(heights[heights != 0])
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def _root_mean_square(values: Vector) -> float:
    return length(values) / math.sqrt(len(values))
