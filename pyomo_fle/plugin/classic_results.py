"""Results in the form of Pyomo's classic interface."""

import json
from typing import Any

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.container import ScalarData, ignore

from pyomo_fle.core.outcome import Status
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.plugin.report import Report, load


class _Unwritten(ScalarData):  # type: ignore[misc]
    """An entry that `results.write` and `print(results)` leave out."""

    def _repn_(self, option: Any) -> Any:
        return ignore


class _Quoted(ScalarData):  # type: ignore[misc]
    """Text that is written as a YAML string, where Pyomo would garble each colon."""

    def yaml_fix(self, val: Any) -> str:
        return json.dumps(val)


def classic_results(report: Report, model: Any, solver_name: str) -> Any:
    results = SolverResults()
    _describe_problem(results.problem.add(), report, model)
    _describe_run(results.solver.add(), report, solver_name)
    results._smap_id = None
    if report.outcome.best is not None:
        _insert_solution(results, report)
    return results


def load_into(model: Any, report: Report, results: Any) -> None:
    """Load through `model.solutions` where there is one, since `pyomo solve` reads from it."""
    if hasattr(model, "solutions"):
        # Our own warning has said more than the one that Pyomo gives for any other status.
        status, results.solver.status = results.solver.status, SolverStatus.ok
        model.solutions.load_from(results)
        results.solver.status = status
    else:
        load(report.solution)
    results._smap = None
    results.solution.clear()


def _describe_problem(information: Any, report: Report, model: Any) -> None:
    information.name = model.name
    information.number_of_objectives = 1
    if (problem := report.problem) is None:
        return
    information.number_of_variables = problem.size
    information.number_of_constraints = len(problem.constraint_names)
    information.sense = minimize if problem.sign > 0 else maximize
    if report.feasible:
        information["upper_bound" if problem.sign > 0 else "lower_bound"] = report.objective


def _describe_run(information: Any, report: Report, solver_name: str) -> None:
    outcome = report.outcome
    condition = CONDITIONS[outcome.status].classic
    status = TerminationCondition.to_solver_status(condition)
    if status == SolverStatus.error and outcome.best is not None:
        # `load_from` refuses the status `error`, and the best point would be out of reach.
        status = SolverStatus.warning
    information.name, information.status = solver_name, status
    information.termination_condition = condition
    for name, value in report.statistics().items():
        information[name] = value
    for key in ("Message", "Termination message"):
        dict.__setitem__(information, key, _Quoted(outcome.message))
    dict.__setitem__(information, "History", _Unwritten(outcome.history))


def _insert_solution(results: Any, report: Report) -> None:
    solution, symbols = Solution(), SymbolMap()
    if report.outcome.status is Status.CONVERGED:
        solution.status = SolutionStatus.optimal
    else:
        solution.status = SolutionStatus.feasible if report.feasible else SolutionStatus.infeasible
    for variable, value in report.solution:
        name = variable.name
        symbols.addSymbol(variable, name)
        solution.variable[name] = {"Value": value}
    results.solution.insert(solution)
    results._smap = symbols
