"""The Full-Eval iteration: BFGS on forward differences (the paper's Algorithms 2, 4 and 5)."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.options import Expert
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Report
from pyomo_fle.engine.paper.differences import forward_gradient
from pyomo_fle.engine.paper.search import Search

# A trial step below this share of the tolerance ends the line search.
_NEGLIGIBLE = 1e-2


class InverseHessian:
    """The BFGS matrix H, which starts as the identity."""

    def __init__(self, size: int, curvature_threshold: float) -> None:
        self.matrix = np.eye(size)
        self._threshold = curvature_threshold

    def update(self, step: Vector, change: Vector, *, rescale: bool) -> None:
        """Take in a step and the gradient's change along it, unless they show no curvature."""
        curvature = step @ change
        if not curvature > 0 or curvature < self._threshold * norm(step) * norm(change):
            return
        matrix = self.matrix * (curvature / (change @ change)) if rescale else self.matrix
        image = matrix @ change
        cross = np.outer(step, ((1 + change @ image / curvature) * step / 2 - image) / curvature)
        if np.isfinite(cross).all():
            self.matrix = matrix + cross + cross.T


class BfgsStep:
    kind = StepKind.FULL
    name = "bfgs"

    def __init__(
        self, size: int, constants: Expert, tolerance: float, least_trial: Callable[[], float]
    ) -> None:
        """`least_trial` gives the step below which the line search gives up."""
        self._tolerance = tolerance
        self.backtracks = 0
        self.inverse_hessian = InverseHessian(size, constants.curvature_threshold)
        self._constants = constants
        self._least_trial = least_trial
        self._previous: tuple[Vector, Vector] | None = None
        self._first_search_succeeded = False

    def take(self, search: Search) -> Report:
        is_first = self._previous is None
        gradient = self._gradient_and_update(search)
        success = self._line_search(search, gradient, self._direction(search, gradient))
        self._first_search_succeeded = is_first and success
        return Report(success)

    def _gradient_and_update(self, search: Search) -> Vector:
        if self._previous is not None and np.array_equal(self._previous[0], search.x):
            return self._previous[1]
        gradient = self._gradient(search)
        if self._previous is not None:
            step, change = search.x - self._previous[0], gradient - self._previous[1]
            self.inverse_hessian.update(step, change, rescale=self._first_search_succeeded)
        self._previous = search.x, gradient
        return gradient

    def _gradient(self, search: Search) -> Vector:
        constants, spacing = self._constants, self._constants.difference_step
        gradient = np.nan_to_num(forward_gradient(search, spacing))
        if constants.criticality:
            allowed = constants.criticality_factor * constants.first_trial
            next_spacing = allowed * float(norm(gradient))
            finest = np.finfo(float).eps * np.abs(search.x).max(initial=1.0)
            while spacing > allowed * norm(gradient) and next_spacing > finest:
                spacing = next_spacing = constants.criticality_shrink * next_spacing
                gradient = np.nan_to_num(forward_gradient(search, spacing))
        return gradient

    def _direction(self, search: Search, gradient: Vector) -> Vector:
        """Projecting a full BFGS direction need not descend, so move the free variables only."""
        x, problem, matrix = search.x, search.problem, self.inverse_hessian.matrix
        at_lower, at_upper = x <= problem.lower, x >= problem.upper
        held = (at_lower & (gradient > 0)) | (at_upper & (gradient < 0))
        direction = -matrix @ np.where(held, 0.0, gradient)
        if held.any():
            # The Schur complement of H is the inverse Hessian of the free variables.
            pull = np.linalg.lstsq(matrix[np.ix_(held, held)], direction[held], rcond=None)[0]
            direction = np.where(held, 0.0, direction - matrix[:, held] @ pull)
        return direction

    def _line_search(self, search: Search, gradient: Vector, direction: Vector) -> bool:
        constants, least = self._constants, self._least_trial()
        lengths = [constants.first_trial]
        while lengths[-1] >= least:
            lengths.append(constants.backtrack * lengths[-1])
        self.backtracks, width = len(lengths) - 1, search.gateway.width
        # Ever smaller gains from ever smaller steps would keep a converged run going.
        negligible = _NEGLIGIBLE * self._tolerance * np.maximum(np.abs(search.x), 1.0)
        for first in range(0, self.backtracks, width):
            batch = lengths[first : min(first + width, self.backtracks)]
            trials = [search.problem.clip(search.x + length * direction) for length in batch]
            if (np.abs(trials[0] - search.x) <= negligible).all():
                break
            for index, value in enumerate(search.gateway.values(trials)):
                decrease = constants.armijo * (gradient @ (trials[index] - search.x))
                if value < search.value and value <= search.value + decrease:
                    self.backtracks = first + index
                    search.move(trials[index], value)
                    return True
        return False
