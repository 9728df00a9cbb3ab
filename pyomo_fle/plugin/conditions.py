"""Each way to end, in the words of Pyomo's two interfaces."""

from typing import Any, NamedTuple

from pyomo.contrib.solver.common.results import TerminationCondition as New
from pyomo.opt import TerminationCondition as Classic

from pyomo_fle.core.outcome import Status


class Condition(NamedTuple):
    classic: Any
    new: Any
    ampl: int
    """The `solve_result_num` of AMPL's solvers."""


CONDITIONS = {
    Status.CONVERGED: Condition(Classic.optimal, New.convergenceCriteriaSatisfied, 0),
    Status.TARGET_REACHED: Condition(Classic.minFunctionValue, New.objectiveLimit, 402),
    Status.BUDGET_SPENT: Condition(Classic.maxEvaluations, New.iterationLimit, 400),
    Status.ITERATION_LIMIT: Condition(Classic.maxIterations, New.iterationLimit, 400),
    Status.OUT_OF_TIME: Condition(Classic.maxTimeLimit, New.maxTimeLimit, 401),
    Status.INTERRUPTED: Condition(Classic.userInterrupt, New.interrupted, 403),
    Status.STOPPED_BY_CALLBACK: Condition(Classic.userInterrupt, New.interrupted, 403),
    Status.UNBOUNDED: Condition(Classic.unbounded, New.unbounded, 300),
    Status.PROVEN_INFEASIBLE: Condition(Classic.infeasible, New.provenInfeasible, 200),
    Status.LOCALLY_INFEASIBLE: Condition(Classic.infeasible, New.locallyInfeasible, 200),
    Status.ERROR: Condition(Classic.error, New.error, 500),
}
