"""The variables as a descent sees them: some held fixed, and some on a logarithmic scale."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_fle.core.algebra import Algebra, Kink
from pyomo_fle.core.problem import Constraints, Problem
from pyomo_fle.core.program import Arguments, Caller, Outputs, Vector
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.limits import meant_bounds
from pyomo_fle.engine.numerics.matrices import Indices, Mask


class Coordinates:
    """A logarithmic variable becomes `log(x / anchor)`, and a held one keeps its anchor."""

    def __init__(self, user: Problem, anchor: Vector, held: Mask, logarithmic: Mask) -> None:
        self.user, self._anchor, self._held = user, anchor, held
        self.free = np.flatnonzero(~held)
        self.logs = np.flatnonzero(logarithmic[self.free])
        """The places of the logarithmic variables among the free ones."""
        self._plain = not (held.any() or len(self.logs))
        self.problem = replace(user, start=anchor) if self._plain else self._restated()

    def anchored_at(self, x: Vector, more_logs: Sequence[int] = ()) -> "Coordinates":
        """For a descent that starts elsewhere, perhaps with more free variables logarithmic."""
        logarithmic = np.isin(np.arange(len(x)), self.free[[*self.logs, *more_logs]])
        return Coordinates(self.user, x, self._held, logarithmic)

    def to_user(self, point: Vector) -> Vector:
        if self._plain:
            return point
        x, places, exponents = self._anchor.copy(), self.free[self.logs], point[self.logs]
        x[self.free] = point
        if len(places):
            lower, upper = self.user.lower[places], self.user.upper[places]
            inside = np.where(
                exponents <= self.problem.lower[self.logs],
                lower,
                np.clip(self._anchor[places] * np.exp(exponents), lower, upper),
            )
            x[places] = np.where(exponents >= self.problem.upper[self.logs], upper, inside)
        return x

    def from_user(self, x: Vector) -> Vector:
        if self._plain:
            return x
        point = x[self.free]
        point[self.logs] = np.log(
            np.maximum(point[self.logs], 0.0) / self._anchor[self.free[self.logs]]
        )
        return point

    def contains(self, x: Vector) -> bool:
        return self._plain or (
            np.array_equal(x[self._held], self._anchor[self._held])
            and bool((x[self.free[self.logs]] > 0).all())
        )

    def resolution(self, point: Vector) -> Vector:
        """The spacing of the values that a program's fields can hold, or 0."""
        return self.user.resolution(self.to_user(point))[self.free] / self.stretch(point)

    def stretch(self, point: Vector) -> Vector:
        """The derivative of each free variable by its coordinate."""
        rates = np.ones(len(point))
        rates[self.logs] = self.to_user(point)[self.free[self.logs]]
        return rates

    def _restated(self) -> Problem:
        user, free = self.user, self.free
        units = np.full(len(free), np.nan) if user.units is None else user.units[free]
        linear, matrix = Constraints(), None
        if user.matrix is not None:
            rows = np.flatnonzero(can_bind(user))
            held = (user.matrix @ np.where(self._held, self._anchor, 0.0))[rows]
            names = tuple(user.linear.names[row] for row in rows)
            linear = Constraints(
                names, user.linear.lower[rows] - held, user.linear.upper[rows] - held
            )
            matrix = user.matrix[rows][:, free]
        return replace(
            user,
            names=tuple(user.names[index] for index in free),
            start=self.from_user(self._anchor),
            lower=self.from_user(user.lower),
            upper=self.from_user(user.upper),
            units=units,
            linear=linear,
            matrix=matrix,
            algebra=lambda: _RestatedAlgebra(user.algebra(), self),
            lattice=(),
            digits={},
            inner_bounds=None,
        )


def can_bind(problem: Problem) -> Mask:
    """The linear rows that the bounds do not already imply."""
    if problem.matrix is None:
        return np.zeros(0, bool)
    entries = sparse.coo_array(problem.matrix)
    ends = entries.data * np.array([problem.lower, problem.upper])[:, entries.col]
    ends[:, entries.data == 0] = 0.0
    least, most = (
        np.bincount(entries.row, side, len(problem.linear)) for side in np.sort(ends, axis=0)
    )
    return np.asarray((least < problem.linear.lower) | (most > problem.linear.upper))


def spans_decades(problem: Problem, decades: float) -> Mask:
    """The variables with so wide a range, unless a logarithm would bend a linear row."""
    lower, upper = meant_bounds(problem.lower, problem.upper, problem.start)
    wide: Mask = (lower > 0) & (upper >= 10**decades * lower) & np.isfinite(upper)
    if problem.matrix is not None:
        wide[problem.matrix[np.flatnonzero(can_bind(problem))].indices] = False
    return wide


class _RestatedAlgebra:
    """An `Algebra` in the new coordinates.

    A box that takes a logarithmic variable is modelled in its logarithm, which is a new row.
    """

    def __init__(self, inner: Algebra, coordinates: Coordinates) -> None:
        self._inner, self._coordinates = inner, coordinates
        size, free, logs = coordinates.user.size, coordinates.free, coordinates.logs
        self._size, self._first_log_row = len(free), inner.shape[0]
        self._kept = np.append(free, np.arange(size, inner.shape[1]))
        self._places = np.full(inner.shape[1], -1)
        self._places[self._kept] = np.arange(len(self._kept))
        self.shape = inner.shape[0] + len(logs), len(self._kept)
        self._log_rows = matrices.from_entries(
            1.0, np.arange(len(logs)), logs, (len(logs), len(self._kept)), dense=False
        )
        self.kinks = [Kink(kink.column - size + len(free), kink.rows) for kink in inner.kinks]
        self.site_rows = [tuple(map(self._modelled_row, rows)) for rows in inner.site_rows]

    def _modelled_row(self, row: int) -> int:
        pattern, coordinates = self._inner.pattern, self._coordinates
        columns = pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]
        if len(columns) == 1 and self._inner.affine[row]:
            for number in np.flatnonzero(coordinates.free[coordinates.logs] == columns[0]):
                return self._first_log_row + int(number)
        return row

    @cached_property
    def pattern(self) -> sparse.csr_array:
        stacked: sparse.csr_array = matrices.stack(
            [self._inner.pattern[:, self._kept], self._log_rows]
        )
        return stacked

    @cached_property
    def affine(self) -> list[bool]:
        curved = self.pattern[: self._first_log_row][:, self._coordinates.logs].sum(axis=1) > 0
        return [*(np.array(self._inner.affine) & ~curved), *[True] * len(self._coordinates.logs)]

    def lift(self, x: Vector, call: Caller) -> Vector:
        sites, exponents = self._coordinates.user.program.sites, x[self._coordinates.logs]

        def restated_call(site: int, arguments: Arguments) -> Outputs:
            changed = list(arguments)
            for position, row in zip(sites[site].varying, self.site_rows[site], strict=True):
                if row >= self._first_log_row:
                    changed[position] = exponents[row - self._first_log_row]
            return call(site, tuple(changed))

        columns = self._inner.lift(self._coordinates.to_user(x), restated_call)[self._kept]
        columns[: self._size] = x
        return columns

    def values(self, columns: Vector) -> Vector:
        return np.append(
            self._inner.values(self._widened(columns)), columns[self._coordinates.logs]
        )

    def jacobian(self, columns: Vector) -> sparse.csr_array:
        inner, logs = self._inner.jacobian(self._widened(columns)), self._coordinates.logs
        data, places, starts = self._restricted(inner, self._rates(columns))
        starts = np.append(starts, starts[-1] + 1 + np.arange(len(logs)))
        entries = np.append(data, np.ones(len(logs))), np.append(places, logs), starts
        return sparse.csr_array(entries, shape=self.shape)

    def hessian(self, columns: Vector, weights: Vector) -> sparse.csr_array:
        weights, rates = weights[: self._first_log_row], self._rates(columns)
        widened, logs = self._widened(columns), self._coordinates.logs
        data, places, starts = self._restricted(self._inner.hessian(widened, weights), rates)
        rows = np.repeat(self._places, np.diff(starts))
        kept = rows >= 0
        data, rows, places = data[kept] * rates[rows[kept]], rows[kept], places[kept]
        if len(logs):
            bends = (weights @ self._inner.jacobian(widened))[self._kept[logs]] * rates[logs]
            data, rows, places = (
                np.append(data, bends),
                np.append(rows, logs),
                np.append(places, logs),
            )
        return sparse.csr_array((data, (rows, places)), shape=(len(rates), len(rates)))

    def _restricted(
        self, matrix: sparse.csr_array, rates: Vector
    ) -> tuple[Vector, Indices, Indices]:
        """The CSR entries of the kept columns, scaled. SciPy's own slicing is many times slower."""
        places = self._places[matrix.indices]
        kept = places >= 0
        starts = np.append(0, np.cumsum(kept))[matrix.indptr]
        return matrix.data[kept] * rates[places[kept]], places[kept], starts

    def _widened(self, columns: Vector) -> Vector:
        return np.append(self._coordinates.to_user(columns[: self._size]), columns[self._size :])

    def _rates(self, columns: Vector) -> Vector:
        stretch = self._coordinates.stretch(columns[: self._size])
        return np.append(stretch, np.ones(len(columns) - self._size))
