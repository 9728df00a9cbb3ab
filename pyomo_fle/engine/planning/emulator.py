"""The whole model with a Gaussian process in place of each black-box output.

The algebra around the outputs stays exact, as in Astudillo and Frazier, "Bayesian optimization of
composite functions" (2019).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.matrices import Indices, Table, finite
from pyomo_fle.engine.planning import kriging
from pyomo_fle.engine.planning.cube import Cube
from pyomo_fle.engine.planning.failures import boundary
from pyomo_fle.engine.planning.kriging import Kriging
from pyomo_fle.engine.planning.runs import Runs
from pyomo_fle.engine.space.layout import Layout
from pyomo_fle.engine.space.point import Point

# A fit reads this many times n + 1 runs, within limits. Its time grows with their cube.
_SUPPORT, _LEAST_SUPPORT, _MOST_SUPPORT = 10, 60, 160
# So many outputs, those that matter most, get a kernel of their own. The others borrow one.
_OWN_KERNELS = 8


class Structure:
    """The algebra, for many points at once."""

    def __init__(self, cube: Cube) -> None:
        self.cube, self._layout = cube, Layout(cube.problem)
        layout, algebra, size = self._layout, self._layout.algebra, cube.problem.size
        self.inputs: list[tuple[Indices, Indices]] = []
        """For each group of outputs: the variables that reach them, and their own places."""
        for group, rows in zip(layout.groups, layout.driving_rows, strict=True):
            columns = np.unique(algebra.pattern[rows].indices).astype(np.intp)
            self.inputs.append((columns[columns < size], group.outputs))
        self.dimension = max((len(variables) for variables, _ in self.inputs), default=0)
        """The most variables that reach any one output."""
        self._count, self._affine = layout.constraints.stop, None
        if all(algebra.affine[: self._count]) and not algebra.kinks:
            origin = np.zeros(algebra.shape[1])
            slopes = algebra.jacobian(origin)[: self._count].toarray()
            self._affine = algebra.values(origin)[: self._count], slopes.T

    def rows(self, places: Table, outputs: Table) -> Table:
        """The objective and the nonlinear rows. NaN where the algebra has no value."""
        x = self.cube.point(places)
        if self._affine is not None:
            return np.asarray(self._affine[0] + np.hstack([x, outputs]) @ self._affine[1])
        points = (Point.of_outputs(self._layout, *pair) for pair in zip(x, outputs, strict=True))
        return np.reshape([point.values for point in points], (len(x), self._count))

    def rates(self, place: Vector, outputs: Vector, steps: Vector) -> Table:
        """How the rows change with each output, one a row, over steps of this size."""
        if self._affine is not None:
            return np.asarray(self._affine[1][len(place) :])
        places = np.tile(place, (len(outputs), 1))
        up, down = (self.rows(places, outputs + sign * np.diag(steps)) for sign in (1, -1))
        return finite((up - down) / (2 * steps[:, None]))


class _Part(NamedTuple):
    variables: Indices
    """The columns of the inputs that it reads."""
    outputs: Indices
    process: Kriging


@dataclass(frozen=True, eq=False)
class Prediction:
    """At some places, one a row. Columns are the objective, then the nonlinear rows."""

    values: Table
    """At the outputs' medians."""
    risk: Vector
    """About 1 where runs fail, and -1 where they work."""
    _rates: Table
    outputs: Table
    _parts: list[tuple[_Part, Table, Table]]

    def interval(self, deviations: float) -> tuple[Table, Table]:
        """The rows so many deviations below and above their values. Warps make it lopsided."""
        if not deviations:
            return self.values, self.values
        falls, rises = np.zeros((2, *self.outputs.shape))
        for part, means, doubts in self._parts:
            warps, medians = part.process.warps, self.outputs[:, part.outputs]
            falls[:, part.outputs] = medians - warps.backward(means - deviations * doubts)
            rises[:, part.outputs] = warps.backward(means + deviations * doubts) - medians
        falls, rises = falls**2, rises**2
        along, against = np.maximum(self._rates, 0) ** 2, np.minimum(self._rates, 0) ** 2
        sign = np.sign(deviations)
        return (
            self.values - sign * np.sqrt(falls @ along + rises @ against),
            self.values + sign * np.sqrt(rises @ along + falls @ against),
        )


@dataclass(frozen=True, eq=False)
class Emulator:
    structure: Structure
    _parts: list[_Part]
    _failures: Callable[[Table], Vector] | None
    _base: Vector
    """The outputs that no process predicts, because they have not varied."""
    _rates: Table

    def predict(self, places: Table) -> Prediction:
        inputs = _inputs(self.structure.cube, places)
        outputs, parts = self._base + np.zeros((len(places), 1)), []
        for part in self._parts:
            means, doubts = part.process.predict(inputs[:, part.variables])
            outputs[:, part.outputs] = part.process.warps.backward(means)
            parts.append((part, means, doubts))
        risk = -np.ones(len(places))
        if self._failures is not None:
            risk = self._failures(places)
        return Prediction(self.structure.rows(places, outputs), risk, self._rates, outputs, parts)

    def expecting(self, places: Table) -> "Emulator":
        """No longer in doubt at these places, whose runs are on their way."""
        if not len(places):
            return self
        inputs = _inputs(self.structure.cube, places)
        parts = [
            part._replace(process=part.process.expecting(inputs[:, part.variables]))
            for part in self._parts
        ]
        return replace(self, _parts=parts)


def fit(structure: Structure, runs: Runs, order: Indices) -> Emulator:
    """To the first runs in this order. The emulator is at its best near the very first."""
    cube, size = structure.cube, structure.cube.problem.size
    count = min(max(_SUPPORT * (size + 1), _LEAST_SUPPORT), _MOST_SUPPORT)
    inputs = _inputs(cube, runs.places)
    support = order[~runs.failed[order]][:count]
    outputs = runs.outputs[support]
    known = np.isfinite(outputs)
    base = finite(outputs[known.argmax(axis=0), np.arange(outputs.shape[1])])
    spreads = finite(np.fmax.reduce(np.abs(outputs - base), axis=0))
    rates = structure.rates(runs.places[support[0]], base, 1e-3 * spreads)
    weights = _importance(cube, runs.rows[support], rates * spreads[:, None])
    parts = []
    for variables, members in structure.inputs:
        columns, varying = np.append(variables, size + variables), members[spreads[members] > 0]
        # An output under a branch is known only at some of the runs.
        alike: dict[bytes, list[int]] = {}
        for output in varying if len(variables) else ():
            alike.setdefault(known[:, output].tobytes(), []).append(output)
        for chosen in map(np.array, alike.values()):
            rows = support[known[:, chosen[0]]]
            leaders = np.argsort(-weights[chosen], kind="stable")[:_OWN_KERNELS]
            process = kriging.fit(inputs[rows][:, columns], runs.outputs[rows][:, chosen], leaders)
            parts.append(_Part(columns, chosen, process))
    near, failures = order[:count], None
    if runs.failed[near].any():
        failures = boundary(runs.places[near], runs.failed[near])
    return Emulator(structure, parts, failures, base, rates)


def _inputs(cube: Cube, places: Table) -> Table:
    return np.hstack([places, cube.on_other_scale(places)])


def _importance(cube: Cube, rows: Table, effects: Table) -> Vector:
    """Each output's largest share in an objective, or in a row that is near its limit."""
    limits = cube.problem.nonlinear
    slacks = np.minimum(rows[0, 1:] - limits.lower, limits.upper - rows[0, 1:])
    slacks = np.append(0.0, np.where(np.isfinite(slacks), np.maximum(slacks, 0.0), 0.0))
    shares = finite(np.abs(effects) / (np.abs(effects).sum(axis=0) + slacks))
    shares[:, 0] *= 2
    return np.asarray(shares.max(axis=1, initial=0.0))
