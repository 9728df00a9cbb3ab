"""The exact algebra over models of the black boxes, with its first and second derivatives."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_fle.core.program import Arguments, Outputs, PointFailed, Vector
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Indices, Matrix, Table
from pyomo_fle.engine.space.layout import Layout
from pyomo_fle.engine.space.point import Point

_DEEPEST_KINKS = 4


class GroupModel(Protocol):
    """The outputs of one group, as a function of its inputs."""

    def at(self, inputs: Vector) -> Vector: ...

    def slopes(self, inputs: Vector) -> Table: ...

    def hessian(self, inputs: Vector, weights: Vector) -> Table:
        """Of the weighted sum of the outputs."""


class Anchored(NamedTuple):
    """A `GroupModel`, shifted to pass through known values."""

    model: GroupModel
    offsets: Vector

    def at(self, inputs: Vector) -> Vector:
        return self.model.at(inputs) + self.offsets

    def slopes(self, inputs: Vector) -> Table:
        return self.model.slopes(inputs)

    def hessian(self, inputs: Vector, weights: Vector) -> Table:
        return self.model.hessian(inputs, weights)


class Wiring:
    """The index tables that join the groups' models to the algebra. They never change."""

    def __init__(self, layout: Layout) -> None:
        groups = layout.groups
        self.argument_places = [
            [site.varying[rows.index(row)] for row in groups[group].rows.tolist()]
            for site, rows, group in zip(
                layout.sites, layout.algebra.site_rows, layout.group_of_site, strict=True
            )
        ]
        """For each site, the position among its arguments of each input of its group."""
        self.first_outputs = [
            groups[group].outputs.tolist().index(site.outputs[0])
            for site, group in zip(layout.sites, layout.group_of_site, strict=True)
        ]
        self.input_rows = _joined([group.rows for group in groups])
        ends = np.cumsum([len(group.rows) for group in groups])
        inputs = [np.arange(end - len(g.rows), end) for g, end in zip(groups, ends, strict=True)]
        self.slope_places = _blocks([layout.size + group.outputs for group in groups], inputs)
        self.bend_places = _blocks(inputs, inputs)
        free = layout.free_columns
        self.embedding = matrices.from_entries(
            1.0, free, np.arange(len(free)), (layout.algebra.shape[1], len(free)), layout.dense
        )


def _joined(parts: Sequence[Indices]) -> Indices:
    return np.concatenate([np.empty(0, np.intp), *parts])


def _blocks(rows: Sequence[Indices], columns: Sequence[Indices]) -> tuple[Indices, Indices]:
    pairs = list(zip(rows, columns, strict=True))
    return (
        _joined([np.repeat(down, len(across)) for down, across in pairs]),
        _joined([np.tile(across, len(down)) for down, across in pairs]),
    )


def _flattened(blocks: Sequence[Table]) -> Vector:
    return np.concatenate([np.empty(0), *(block.ravel() for block in blocks)])


_WIRINGS: WeakKeyDictionary[Layout, Wiring] = WeakKeyDictionary()


class Surrogate:
    def __init__(self, layout: Layout, models: Sequence[GroupModel]) -> None:
        if layout not in _WIRINGS:
            _WIRINGS[layout] = Wiring(layout)
        self.wiring, self.layout, self.models = _WIRINGS[layout], layout, models

    def at(self, x: Vector) -> Point:
        layout, wiring = self.layout, self.wiring
        outputs: dict[int, list[float]] = {}

        def call(site: int, arguments: Arguments) -> Outputs:
            group, first = layout.group_of_site[site], wiring.first_outputs[site]
            if group not in outputs:
                inputs = np.array([arguments[place] for place in wiring.argument_places[site]])
                outputs[group] = self.models[group].at(inputs).tolist()
            return tuple(outputs[group][first : first + len(layout.sites[site].outputs)])

        try:
            columns = layout.algebra.lift(x, call)
        except PointFailed:
            rows, count = layout.algebra.shape
            return Point.of_columns(layout, x, np.full(count, math.nan), np.full(rows, math.nan))
        return Point.of_columns(layout, x, columns, layout.algebra.values(columns))


class Derivatives:
    """Of the surrogate's rows at a point, in the variables and the kinks, by the chain rule."""

    def __init__(self, surrogate: Surrogate, point: Point) -> None:
        self._surrogate, self.layout, self.point = surrogate, surrogate.layout, point
        self._columns_there, self._rows_there = point.columns, point.rows
        layout, wiring = surrogate.layout, surrogate.wiring
        self._partials = matrices.convert(layout.algebra.jacobian(point.columns), layout.dense)
        self.defined = _mend(self._partials)
        self._input_partials = self._partials[wiring.input_rows]
        slopes = [
            model.slopes(point.rows[group.rows])
            for model, group in zip(surrogate.models, layout.groups, strict=True)
        ]
        shape = layout.algebra.shape[1], len(wiring.input_rows)
        self._slopes = matrices.from_entries(
            _flattened(slopes), *wiring.slope_places, shape, layout.dense
        )
        self._columns = wiring.embedding
        for _ in range(layout.depth):
            self._columns = wiring.embedding + self._slopes @ (self._input_partials @ self._columns)
        self.jacobian: Matrix = self._partials @ self._columns
        _mend(self.jacobian)

    def sensitivities(self, weights: Vector) -> Vector:
        """The total derivative of the weighted sum of the rows with respect to each column."""
        direct = total = self._partials.T @ weights
        for _ in range(self._surrogate.layout.depth):
            total = direct + self._input_partials.T @ (self._slopes.T @ total)
        return np.asarray(total)

    def exposure(self) -> Matrix:
        """The derivative of each row with respect to each output, through later boxes and kinks."""
        return self._partials @ self._through_kinks(self.layout.size, self.layout.output_count)

    def by_variables(self) -> tuple[Matrix, Matrix]:
        """The derivatives of the rows and of the outputs, with each kink on its largest piece."""
        columns = self._through_kinks(0, self.layout.size)
        return self._partials @ columns, columns[self.layout.outputs]

    def _through_kinks(self, first: int, count: int) -> Matrix:
        """The total derivative of each column with respect to `count` of them."""
        layout, shape, places = self.layout, self.layout.algebra.shape, np.arange(count)
        own = matrices.from_entries(1.0, first + places, places, (shape[1], count), layout.dense)
        pieces = self.point.rows[layout.piece_rows]
        on_top = np.flatnonzero(
            pieces >= self.point.columns[layout.kink_columns][layout.piece_kinks]
        )
        kinks, tops = np.unique(layout.piece_kinks[on_top], return_index=True)
        follow = matrices.from_entries(
            1.0,
            layout.kink_columns[kinks],
            layout.piece_rows[on_top[tops]],
            shape[::-1],
            layout.dense,
        )
        columns = own
        for _ in range(layout.depth + min(len(kinks), _DEEPEST_KINKS)):
            columns = (
                own
                + self._slopes @ (self._input_partials @ columns)
                + follow @ (self._partials @ columns)
            )
        return columns

    def hessian(self, weights: Vector) -> Matrix:
        surrogate = self._surrogate
        layout, wiring = surrogate.layout, surrogate.wiring
        total = self.sensitivities(weights)
        weights = weights.copy()
        np.add.at(weights, wiring.input_rows, self._slopes.T @ total)
        algebraic = layout.algebra.hessian(self._columns_there, weights)
        algebraic = matrices.convert(algebraic, layout.dense)
        _mend(algebraic)
        bends = [
            model.hessian(self._rows_there[group.rows], total[layout.size + group.outputs])
            for model, group in zip(surrogate.models, layout.groups, strict=True)
        ]
        count, inputs = len(wiring.input_rows), self.jacobian[wiring.input_rows]
        modelled = matrices.from_entries(
            _flattened(bends), *wiring.bend_places, (count, count), layout.dense
        )
        hessian = self._columns.T @ (algebraic @ self._columns) + inputs.T @ (modelled @ inputs)
        hessian = matrices.convert(hessian, layout.dense)
        _mend(hessian)
        return hessian


def _mend(matrix: Matrix) -> bool:
    """Put zeros in place of undefined entries, and tell whether all were defined."""
    entries = matrices.entries(matrix)
    undefined = ~np.isfinite(entries)
    entries[undefined] = 0.0
    return not undefined.any()
