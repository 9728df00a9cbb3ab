"""The limits that steps aim at, and the prices of their violations."""

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.models.surrogate import Surrogate
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.matrices import Mask
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.space.space import Space
from pyomo_fle.engine.subproblem.merit import Goal, Merit
from pyomo_fle.engine.subproblem.newton import Duals
from pyomo_fle.engine.subproblem.safeguard import PenaltySafeguard
from pyomo_fle.engine.subproblem.sqp import Proposal, Region, Subproblem

# How many times a violation outweighs the objective, each in its own scale: at first, after each
# failure to meet the constraints, and at most.
_FIRST_STIFFNESS, _STIFFER, _STIFFEST = 1e4, 1e3, 1e9
# The next step aims inside a barrier by this multiple of how far the last one went beyond it.
_BARRIER_MARGIN = 2.0
_LESSENED = 0.99
_MARGIN_SHRINK = 0.1


class Aim:
    """It alone sets the margins and the merit function."""

    def __init__(self, space: Space, limits: Goal) -> None:
        self._space, self.limits = space, limits
        self._clearances, self._allowances = np.zeros((2, len(limits.lower)))
        self.merit = Merit(limits, np.zeros(len(limits.lower)))
        self.multipliers = np.zeros(len(limits.lower))
        self.stiffness, self._stalled_violation = _FIRST_STIFFNESS, np.inf
        self.safeguard = PenaltySafeguard(space, limits)
        self._duals: Duals | None = None
        self._scales: Vector | None = None
        self._sensitivities: Vector | None = None

    @property
    def goal(self) -> Goal:
        """The limits, moved inward to be on the safe side."""
        margins = np.maximum(self._clearances, self._allowances)
        return self.limits.tightened(margins) if margins.any() else self.limits

    @property
    def binding(self) -> Mask:
        """The nonlinear constraints that held the latest step back, and the equalities."""
        return np.asarray((self.limits.lower == self.limits.upper) | (self.multipliers != 0))

    def meets(self, point: Point) -> bool:
        violations = self.limits.violations(point)
        return bool((violations <= self._space.ranking.tolerances).all())

    def output_weights(self, centre: Point) -> Vector:
        """How the Lagrangian changes with each output."""
        layout = self._space.layout
        if self._sensitivities is not None:
            return self._sensitivities
        if layout.objective_slopes is not None and not self.multipliers.any():
            return layout.objective_slopes[layout.outputs]
        partials = layout.algebra.jacobian(centre.columns)[: layout.constraints.stop]
        return matrices.finite(partials.T @ np.append(1.0, self.multipliers))[layout.outputs]

    def subproblem(self, surrogate: Surrogate, x: Vector) -> Subproblem:
        return Subproblem(surrogate, self._space.polytope, self.goal, x, self._space.units)

    def region(self, x: Vector, radius: float) -> Region:
        """The box of that radius, inside what is known of failing edges."""
        space = self._space
        bounds = space.open_bounds.limits(x)
        return Region(radius, space.units, radius * space.units, space.edge.around(x), bounds)

    def solve(self, subproblem: Subproblem, region: Region) -> Proposal:
        return subproblem.solve(region, self.stiffness, self._duals)

    def propose(self, subproblem: Subproblem, region: Region) -> Proposal:
        """Minimise the surrogate, and adopt the multipliers and the merit that this gives."""
        if self._scales is not None:
            subproblem.keep_scales(self._scales)
        self._scales, layout = subproblem.scales, self._space.layout
        proposal = self.solve(subproblem, region)
        if (least := self.safeguard.least_prices).any():
            weights = np.maximum(proposal.merit.weights, least)
            proposal = proposal._replace(merit=Merit(self.goal, weights))
        self._duals, self.merit = proposal.duals, proposal.merit
        self.multipliers = proposal.duals.weights[layout.constraints]
        sensitivities = subproblem.derivatives.sensitivities(proposal.duals.weights)
        self._sensitivities = sensitivities[layout.outputs]
        return proposal

    def adopt(self, multipliers: Vector, weights: Vector) -> None:
        """Take the prices of a step that solves no such subproblem."""
        self.multipliers, self.merit = multipliers, Merit(self.limits, weights)
        self._duals = self._sensitivities = None

    def forget_duals(self) -> None:
        self._duals = None

    def local_model(self, surrogate: Surrogate, x: Vector, *, measured: bool) -> LocalModel:
        layout, derivatives = surrogate.layout, self.subproblem(surrogate, x).derivatives
        weights = np.zeros(layout.algebra.shape[0])
        weights[0], weights[layout.constraints] = 1.0, self.multipliers
        hessian = derivatives.hessian(weights if self._duals is None else self._duals.weights)
        rows, outputs = derivatives.by_variables()
        hessian = hessian[: layout.size][:, : layout.size]
        return LocalModel(
            rows[: layout.constraints.stop], outputs, hessian, self.multipliers, measured
        )

    def stiffen(self, stalled: Point, noise: Vector) -> bool:
        """Raise the price of violations, unless that was tried and did not lessen them."""
        violations = self.limits.violations(stalled)
        violation, luck = float(violations.sum()), float(noise @ (violations > 0))
        lessened = violation + luck < _LESSENED * self._stalled_violation
        raised = self.stiffness < _STIFFEST and lessened
        self.stiffness *= _STIFFER if raised else 1.0
        self._stalled_violation = violation
        return raised

    def allow_for_errors(self, errors: Vector) -> None:
        """Keep this far inside the inequalities, whose values are only estimates."""
        self._allowances = errors

    def is_barred(self, record: Record) -> bool:
        """Whether a violated constraint may be why the point has no value."""
        return record.failed and bool((self.limits.violations(record) > 0).any())

    def keep_clear(self, violations: Vector) -> None:
        """Aim further inside the limits beyond which the model had no value."""
        beyond = matrices.finite(violations)
        wider = np.maximum(_BARRIER_MARGIN * beyond, self._clearances + beyond)
        self._clearances = np.where(beyond > 0, wider, self._clearances)

    def approach_barriers(self) -> bool:
        """Narrow those margins, and tell whether one still kept a step from its limit."""
        mattered = bool(
            (self._clearances > self._space.ranking.tolerances / 100)[self.binding].any()
        )
        self._clearances = self._clearances * _MARGIN_SHRINK
        return mattered and self.limits.target is None
