"""The functions that Ipopt calls, answered through the gateway."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from pyomo_fle.core.gateway import Gateway, Iteration, Sample, StepKind
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import PointFailed, Vector
from pyomo_fle.ipopt.derivatives import Derivatives
from pyomo_fle.ipopt.library import cyipopt

T = TypeVar("T")


class Callbacks:
    """Constraints are ordered as in the problem: linear, then nonlinear."""

    def __init__(self, problem: Problem, gateway: Gateway, differences: str) -> None:
        self.pending: BaseException | None = None
        """What ended the run. Ipopt cannot carry an exception, and would go on evaluating."""
        self._gateway = gateway
        self.derivatives = Derivatives(problem, gateway, differences)
        self._linear: Any = coo_array(
            (0, problem.size) if problem.matrix is None else problem.matrix
        )
        pattern = self.derivatives.pattern
        self._rows, self._columns = pattern.row[pattern.row > 0], pattern.col[pattern.row > 0]
        self._last_sample: tuple[bytes, Sample] | None = None
        self._last_jacobian: tuple[bytes, csr_array] | None = None

    def objective(self, x: Vector) -> float:
        return self._guarded(lambda: self._sample(x).objective)

    def constraints(self, x: Vector) -> Vector:
        return self._guarded(lambda: np.append(self._linear @ x, self._sample(x).constraints))

    def gradient(self, x: Vector) -> Vector:
        return self._guarded(lambda: self._jacobian(x)[:1].toarray().ravel())

    def jacobian(self, x: Vector) -> Vector:
        def entries() -> Vector:
            if not len(self._rows):
                return np.array(self._linear.data)
            return np.append(self._linear.data, self._jacobian(x)[self._rows, self._columns])

        return self._guarded(entries)

    def jacobianstructure(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        rows = np.r_[self._linear.row, self._rows - 1 + self._linear.shape[0]]
        return rows, np.r_[self._linear.col, self._columns]

    def intermediate(self, restoring: int, number: int, *progress: Any) -> bool:
        if self.pending is None and number > 0:
            direction_length, primal_fraction = progress[4], progress[7]
            name = "restore" if restoring else "ipopt"
            length = direction_length * primal_fraction
            try:
                self._gateway.report(Iteration(StepKind.IPOPT, name, True, length))
            except BaseException as error:
                self.pending = error
        return self.pending is None

    def _guarded(self, compute: Callable[[], T]) -> T:
        if self.pending is None:
            try:
                return compute()
            except PointFailed:
                pass
            except BaseException as error:
                self.pending = error
        raise cyipopt().CyIpoptEvaluationError

    def _sample(self, x: Vector) -> Sample:
        if self._last_sample is None or self._last_sample[0] != x.tobytes():
            self._last_sample = x.tobytes(), self._gateway.samples([x])[0]
        if self._last_sample[1].failed:
            raise PointFailed
        return self._last_sample[1]

    def _jacobian(self, x: Vector) -> csr_array:
        if self._last_jacobian is None or self._last_jacobian[0] != x.tobytes():
            self._last_jacobian = x.tobytes(), self.derivatives.at(self._sample(x))
        if not np.isfinite(self._last_jacobian[1].data).all():
            raise PointFailed
        return self._last_jacobian[1]
