"""What is learned about one group from fit to fit: its shape, its priors and its table."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import WINDOW, Archive, Record
from pyomo_fle.engine.evidence.noise import Noise
from pyomo_fle.engine.models.fit import Centre, Channel, Data, Fit
from pyomo_fle.engine.models.prior import UNDERESTIMATE, Prior
from pyomo_fle.engine.models.shape import Shape
from pyomo_fle.engine.numerics.linalg import squared_norms
from pyomo_fle.engine.numerics.matrices import Indices, finite
from pyomo_fle.engine.space.layout import Group
from pyomo_fle.engine.space.point import Point

# A fit takes this many points for each coefficient of a quadratic, as far as its cost allows.
_POINTS_PER_COEFFICIENT, _POINTS_PER_INPUT = 1.5, 3
MOST_POINTS = 100
# More outputs than this share their factorisations.
_MOST_CHANNELS = 10
# Differences of larger values could overflow.
_HUGE = 1e300


class ValueModel:
    def __init__(self, group: Group, archive: Archive, noise: Noise, units: Vector) -> None:
        """`units` are the typical sizes of the group's inputs."""
        self.group, self._archive, self._noise = group, archive, noise
        self.shape = Shape(units)
        self._read = max(len(archive.records) - WINDOW, 0)
        self._records: list[Record] = []
        self._inputs = np.empty((WINDOW, len(group.rows)))
        self._outputs = np.empty((WINDOW, len(group.outputs)))
        self._complete = True
        self.forget(UNDERESTIMATE)

    def forget(self, underestimate: float) -> None:
        """Start new priors, which may find that many times the noise that was measured."""
        regimes = self._noise.regimes[self.group.outputs]
        labels = np.arange(len(regimes)) if len(regimes) <= _MOST_CHANNELS else regimes
        self._channels = [
            Channel(np.flatnonzero(labels == label), Prior(underestimate))
            for label in np.unique(labels)
        ]
        self._latest: Fit | None = None

    def learn(self, weights: Vector) -> None:
        """From the latest fit. `weights` say how much each output of all groups counts."""
        fit = self._latest
        if fit is not None and len(fit.points) > len(self.group.rows) + 2:
            self.shape.reshape(fit.learn(weights[self.group.outputs]))

    def fit(self, centre: Point, radius: float, least_points: int) -> Fit | None:
        """None if the centre does not call the group, or if its inputs cannot move."""
        self._catch_up()
        group, size = self.group, len(self.group.rows)
        inputs, outputs = centre.inputs(group), centre.outputs[group.outputs]
        data = self._data(outputs)
        if not (size and data.records and np.isfinite(inputs).all()):
            return None
        wanted = int(_POINTS_PER_COEFFICIENT * (size + 1) * (size + 2) / 2) + size + 2
        most = max(min(wanted, MOST_POINTS), least_points, _POINTS_PER_INPUT * size)
        levels, shares = self._noise.of_outputs[group.outputs], self._noise.shares[group.outputs]
        here = Centre(inputs, finite(outputs), levels, shares)
        self._latest = Fit(data, here, self._channels, self.shape, radius, most)
        return self._latest

    def keep_only(self, centre: Point, per_input: int) -> None:
        """Drop all points but the nearest."""
        self._catch_up()
        offsets = self._inputs[: len(self._records)] - centre.inputs(self.group)
        apart = offsets @ self.shape.inverse.T
        self._keep(np.sort(np.argsort(squared_norms(apart))[: per_input * len(self.group.rows)]))

    def _data(self, outputs: Vector) -> Data:
        """The points that called every site that the centre calls."""
        count, known = len(self._records), np.isfinite(outputs)
        inputs, table = self._inputs[:count], self._outputs[:count]
        if self._complete and known.all():
            return Data(self._records, inputs, table)
        rows = np.flatnonzero(np.isfinite(table[:, known]).all(axis=1) & known.any())
        return Data([self._records[row] for row in rows], inputs[rows], finite(table[rows]) * known)

    def _catch_up(self) -> None:
        """Enter the archive's new records."""
        for record in self._archive.records[self._read :]:
            inputs, outputs = record.inputs(self.group), record.outputs[self.group.outputs]
            if record.base is not None or not np.isfinite(inputs).all():
                continue
            if len(self._records) == WINDOW:
                lowest = np.argmin([each.objective for each in self._records])
                self._keep(np.union1d(lowest, np.arange(WINDOW // 2, WINDOW)))
            row = len(self._records)
            self._inputs[row] = inputs
            self._outputs[row] = np.minimum(np.maximum(outputs, -_HUGE), _HUGE)
            self._complete &= not np.isnan(outputs).any()
            self._records.append(record)
        self._read = len(self._archive.records)

    def _keep(self, rows: Indices) -> None:
        self._inputs[: len(rows)], self._outputs[: len(rows)] = (
            self._inputs[rows],
            self._outputs[rows],
        )
        self._records = [self._records[row] for row in rows.tolist()]
