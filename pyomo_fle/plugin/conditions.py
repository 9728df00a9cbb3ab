"""Each way to end, in the words of Pyomo's two interfaces."""

from typing import Any, NamedTuple

from pyomo.contrib.solver.common.results import TerminationCondition as New
from pyomo.opt import TerminationCondition as Classic

from pyomo_fle.core.outcome import Status


class Condition(NamedTuple):
    classic: Any
    new: Any


CONDITIONS = {
    Status.CONVERGED: Condition(Classic.optimal, New.convergenceCriteriaSatisfied),
    Status.TARGET_REACHED: Condition(Classic.minFunctionValue, New.objectiveLimit),
    Status.BUDGET_SPENT: Condition(Classic.maxEvaluations, New.iterationLimit),
    Status.ITERATION_LIMIT: Condition(Classic.maxIterations, New.iterationLimit),
    Status.OUT_OF_TIME: Condition(Classic.maxTimeLimit, New.maxTimeLimit),
    Status.INTERRUPTED: Condition(Classic.userInterrupt, New.interrupted),
    Status.STOPPED_BY_CALLBACK: Condition(Classic.userInterrupt, New.interrupted),
    Status.UNBOUNDED: Condition(Classic.unbounded, New.unbounded),
    Status.PROVEN_INFEASIBLE: Condition(Classic.infeasible, New.provenInfeasible),
    Status.LOCALLY_INFEASIBLE: Condition(Classic.infeasible, New.locallyInfeasible),
    Status.ERROR: Condition(Classic.error, New.error),
}
