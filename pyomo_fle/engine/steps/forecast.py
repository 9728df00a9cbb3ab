"""The trust-region subproblem on the fits: in a ball where nothing else binds, and else by SQP."""

import math
from functools import cached_property

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.models.fit import Fit
from pyomo_fle.engine.models.slopes import constant_model
from pyomo_fle.engine.models.surrogate import Anchored, GroupModel, Surrogate
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.linalg import length, squared_norms
from pyomo_fle.engine.space.edge import HalfSpaces
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.neighbourhood import Neighbourhood, View
from pyomo_fle.engine.subproblem.ball import minimise_polynomial
from pyomo_fle.engine.subproblem.sqp import Region, Subproblem

WITHIN_NOISE = 2.5
"""How many deviations noise can explain."""
# Inequalities are kept this many standard errors inside their limits.
_SAFE_SIDE = 2.0
# In deviations: how far an estimate may lie from the value that was seen there.
_FURTHEST_OUT = 10.0
_ON_THE_BOUND = 1e-9
_CANDIDATES = 4
# The fits change with every point, so their minimiser is not worth finding accurately.
_SQP_ITERATIONS = 4


class Forecast:
    """First ask for the `best_estimate` and move the iterate there, then `solve`."""

    def __init__(self, context: Context, fits: list[Fit | None]) -> None:
        self._context, self._fits, layout = context, fits, context.space.layout
        self.spreads, self._allowed, self.levels = np.zeros((3, layout.output_count))
        for group, fit in zip(layout.groups, fits, strict=True):
            if fit is not None:
                self.spreads[group.outputs], self.levels[group.outputs] = fit.spreads, fit.levels
                self._allowed[group.outputs] = fit.allowed
        self.in_ball = self._suits_a_ball()
        self._predicted: Point | None = None
        self._exposure: matrices.Matrix | None = None

    def best_estimate(self, fresh: list[Record]) -> tuple[Record, Point]:
        """The point and its estimate. `fresh` are those that came since the last forecast."""
        return self._lowest_of_fit() if self.in_ball else self._lowest_among(fresh)

    def solve(self) -> None:
        context, layout = self._context, self._context.space.layout
        self.near = self._neighbourhood()
        self.end, self.gain = (
            self._in_ball(1.0) if self.in_ball else (context.iterate.centre.x, 0.0)
        )
        if self.in_ball and layout.constraints.stop > 1:
            self.in_ball = not context.aim.goal.violations(self.surrogate.at(self.end)).any()
        if not self.in_ball:
            self._solve_by_sqp()
        self.spread, self.allowed, self.level = map(
            self._in_merit, (self.spreads, self._allowed, self.levels)
        )
        """In the merit's units: how much the nearest values differ, the deviation that the fits
        allow for, and the same as far as the outputs are known to be noisy."""

    @cached_property
    def surrogate(self) -> Surrogate:
        """It passes through the iterate's estimate."""
        context, models = self._context, list[GroupModel]()
        estimate, layout = context.iterate.estimate, context.space.layout
        for group, fit in zip(layout.groups, self._fits, strict=True):
            if fit is None:
                models.append(constant_model(group, estimate, context.archive.records))
            else:
                offsets = estimate.outputs[group.outputs] - fit.at(estimate.inputs(group))
                models.append(Anchored(fit, matrices.finite(offsets)))
        return Surrogate(layout, models)

    @property
    def objective_level(self) -> float:
        """The objective's noise, as the fits find it."""
        if self._exposure is None:
            return self.level
        return float(self._in_rows(self.levels)[0])

    def other_end(self, multiple: float) -> Vector:
        """Where a region of that many radii leads."""
        if self.in_ball:
            return self._in_ball(multiple)[0]
        return self._context.aim.solve(self._subproblem, self._region(multiple)).end.x

    def judged(self, trial: Record) -> Point:
        """The trial at the end, as predicted but for what the noise cannot explain."""
        if self._predicted is None or trial.failed or not self.levels.any():
            return trial
        surprise = matrices.finite(trial.outputs - self._predicted.outputs)
        allowed = WITHIN_NOISE * self.levels
        outputs = trial.outputs - np.clip(surprise, -allowed, allowed)
        return Point.of_outputs(self._context.space.layout, trial.x, outputs)

    def reported(self) -> Point:
        """The iterate's estimate. A violation within its own error is no evidence of any."""
        estimate, limits = self._context.iterate.estimate, self._context.aim.limits
        if self._exposure is None:
            return estimate
        inside = np.clip(estimate.bodies, limits.lower, limits.upper)
        excused = np.abs(inside - estimate.bodies) <= WITHIN_NOISE * self.row_errors[1:]
        values = np.append(estimate.objective, np.where(excused, inside, estimate.bodies))
        return Point(self._context.space.layout, estimate.x, estimate.outputs, values)

    @cached_property
    def row_errors(self) -> Vector:
        """The standard errors of the estimated objective and constraints, from random noise."""
        context, errors = self._context, np.zeros(len(self.levels))
        if self._exposure is None or not context.noise.random:
            return np.zeros(len(context.iterate.centre.values))
        for group, fit in zip(context.space.layout.groups, self._fits, strict=True):
            if fit is not None:
                errors[group.outputs] = fit.errors(context.iterate.centre.inputs(group))
        return self._in_rows(
            np.minimum(errors, self.levels) * (context.noise.regimes == Regime.RANDOM)
        )

    def _suits_a_ball(self) -> bool:
        space, aim, centre = self._context.space, self._context.aim, self._context.iterate.estimate
        if not space.is_one_box or space.layout.objective_slopes is None or self._fits[0] is None:
            return False
        return not len(centre.bodies) or not (
            aim.binding.any() or aim.goal.violations(centre).any()
        )

    def _lowest_of_fit(self) -> tuple[Record, Point]:
        """Among all points of the fit that are feasible."""
        context, fit, layout = self._context, self._fits[0], self._context.space.layout
        assert fit is not None and layout.objective_slopes is not None
        weights, records = layout.objective_slopes[layout.outputs], fit.data.records
        # Beside huge values a fit is far out, and must not make a low point of a high one.
        estimates, seen = fit.estimates, fit.data.outputs[fit.nearest]
        if context.noise.present:
            most = _FURTHEST_OUT * (self.levels + context.noise.shares * np.abs(seen))
            estimates = np.maximum(np.minimum(estimates, seen + most), seen - most)
        objectives = (estimates - context.iterate.estimate.outputs) @ weights
        if layout.objective_slopes[: layout.size].any():
            objectives += fit.points @ (layout.objective_slopes[: layout.size] @ fit.axes)
        for row in np.argsort(objectives) if layout.constraints.stop > 1 else [objectives.argmin()]:
            record = records[fit.nearest[row]]
            if not record.failed and context.aim.meets(record):
                outputs, values = estimates[row], record.values.copy()
                if not context.noise.present:
                    return record, record
                values[0] += (outputs - record.outputs) @ weights
                return record, Point(layout, record.x, outputs, values)
        return context.iterate.centre, context.iterate.estimate

    def _lowest_among(self, fresh: list[Record]) -> tuple[Record, Point]:
        """The algebra of every point's estimate would take too long, so try the likeliest."""
        iterate, merit = self._context.iterate, self._context.aim.merit
        working = (record for record in fresh if not record.failed and record is not iterate.centre)
        records = [iterate.centre, *sorted(working, key=merit)[: _CANDIDATES * bool(self._priced)]]
        estimates = [self._estimate(record) for record in records]
        best = int(np.nan_to_num([merit(estimate) for estimate in estimates], nan=np.inf).argmin())
        return records[best], estimates[best]

    @property
    def _priced(self) -> bool:
        return bool(self._context.aim.merit.weights.all())

    def _estimate(self, record: Record) -> Point:
        layout, outputs = self._context.space.layout, record.outputs.copy()
        if not self._context.noise.present:
            return record
        for group, fit in zip(layout.groups, self._fits, strict=True):
            if fit is not None:
                outputs[group.outputs] = fit.at(record.inputs(group))
        allowed = WITHIN_NOISE * self.levels
        change = np.clip(matrices.finite(outputs - record.outputs), -allowed, allowed)
        return Point.of_outputs(layout, record.x, record.outputs + change)

    def _neighbourhood(self) -> Neighbourhood:
        context, space = self._context, self._context.space
        centre, groups = context.iterate.centre, space.layout.groups
        weights, views = context.aim.output_weights(centre), []
        for group, fit in zip(groups, self._fits, strict=True):
            if fit is None:
                continue
            if group.variables is None:
                rates = matrices.convert(self._input_slopes[group.rows], dense=True)
            else:
                rates = matrices.from_entries(
                    1.0,
                    np.arange(len(group.rows)),
                    group.variables,
                    (len(group.rows), len(centre.x)),
                    True,
                )
            views.append(View(fit, centre.inputs(group), rates, weights[group.outputs]))
        return Neighbourhood(space, centre.x, views)

    @cached_property
    def _subproblem(self) -> Subproblem:
        return self._context.aim.subproblem(self.surrogate, self._context.iterate.centre.x)

    @cached_property
    def _input_slopes(self) -> matrices.Matrix:
        return self._subproblem.derivatives.by_variables()[0]

    def _in_ball(self, multiple: float) -> tuple[Vector, float]:
        """The end of the step, exactly on any bound that it reaches, and the predicted gain."""
        space, fit, x = self._context.space, self._fits[0], self.near.x
        slopes = space.layout.objective_slopes
        assert fit is not None and slopes is not None
        weights, linear = slopes[len(x) :], slopes[: len(x)] @ fit.axes
        scale = length(weights * fit.spreads) + length(linear) or 1.0
        polynomial = fit.blend(weights / scale)._replace(linear=linear / scale)
        normals, room = space.sides(x, multiple * self.near.extent)
        normals = normals @ fit.axes
        lengths = np.sqrt(squared_norms(normals))
        start = polynomial.expand(fit.place(x))
        limits = HalfSpaces(normals / lengths[:, None], room / lengths)
        end = minimise_polynomial(polynomial, start, multiple * fit.radius, limits)
        x = x + fit.axes @ (end.point - start.point)
        if len(room):
            slack, polytope = _ON_THE_BOUND * self.near.extent, space.polytope
            x = np.where(x <= polytope.lower + slack, polytope.lower, x)
            x = polytope.repair(np.where(x >= polytope.upper - slack, polytope.upper, x))
        return x, scale * (start.value - end.value)

    def _solve_by_sqp(self) -> None:
        aim, rows = self._context.aim, self._context.space.layout.constraints.stop
        proposal = aim.propose(self._subproblem, self._region(1.0))
        self._predicted, self.end, self.gain = proposal.end, proposal.end.x, proposal.gain
        self._exposure = self._subproblem.derivatives.exposure()[:rows]
        aim.allow_for_errors(_SAFE_SIDE * self.row_errors[1:])

    def _region(self, multiple: float) -> Region:
        space, near = self._context.space, self.near
        radius = multiple * (space.distance(near.extent) or 1.0)
        region, box = self._context.aim.region(near.x, radius), near.box()
        return region._replace(
            iterations=_SQP_ITERATIONS,
            widths=np.where(near.extent > 0, multiple * near.extent, region.widths),
            walls=HalfSpaces(
                np.vstack([region.walls.normals, box.normals]),
                np.append(region.walls.room, multiple * box.room),
            ),
        )

    def _in_rows(self, sizes: Vector) -> Vector:
        return matrices.finite(matrices.row_norms(matrices.scaled(self._exposure, columns=sizes)))

    def _in_merit(self, sizes: Vector) -> float:
        aim = self._context.aim
        if self._exposure is None:
            return length(aim.output_weights(self._context.iterate.centre) * sizes)
        rows = self._in_rows(sizes)
        return math.hypot(rows[0], length((aim.merit.weights * rows[1:])[aim.binding]))
