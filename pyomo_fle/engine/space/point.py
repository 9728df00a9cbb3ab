"""A point, with real or with modelled outputs."""

from functools import cached_property

import numpy as np

from pyomo_fle.core.program import Arguments, Outputs, Vector
from pyomo_fle.engine.space.layout import Group, Layout


class Point:
    """The algebra's inner rows are computed on first use, since most points never need them."""

    def __init__(self, layout: Layout, x: Vector, outputs: Vector, values: Vector) -> None:
        self._layout, self.x = layout, x
        self.outputs = outputs
        """NaN for the sites that the point does not call."""
        self.values = values
        """The objective, then the bodies of the nonlinear constraints."""

    @staticmethod
    def of_columns(layout: Layout, x: Vector, columns: Vector, rows: Vector) -> "Point":
        point = Point(layout, x, columns[layout.outputs], rows[: layout.constraints.stop])
        point.columns, point.rows = columns, rows
        return point

    @staticmethod
    def of_outputs(layout: Layout, x: Vector, outputs: Vector) -> "Point":
        columns = _lift(layout, x, outputs)
        return Point.of_columns(layout, x, columns, layout.algebra.values(columns))

    @property
    def objective(self) -> float:
        return float(self.values[0])

    @property
    def bodies(self) -> Vector:
        return self.values[1:]

    @cached_property
    def columns(self) -> Vector:
        return _lift(self._layout, self.x, self.outputs)

    @cached_property
    def rows(self) -> Vector:
        return np.append(self.values, self._layout.algebra.values(self.columns)[len(self.values) :])

    def inputs(self, group: Group) -> Vector:
        return self.rows[group.rows] if group.variables is None else self.x[group.variables]


def _lift(layout: Layout, x: Vector, outputs: Vector) -> Vector:
    known = outputs.tolist()

    def recall(site: int, _arguments: Arguments) -> Outputs:
        places = layout.sites[site].outputs
        return tuple(known[places.start : places.stop])

    return layout.algebra.lift(x, recall)
