"""Results in the form of Pyomo's classic interface."""

import json
from typing import Any

from pyomo.core import SymbolMap, maximize, minimize
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition
from pyomo.opt.results.container import ScalarData, ignore
from pyomo.opt.results.solver import SolverInformation

from pyomo_fle.core.outcome import Status
from pyomo_fle.model.names import UniqueNames
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.plugin.duals import fill
from pyomo_fle.plugin.points import load
from pyomo_fle.plugin.report import Report

# As Pyomo writes these Suffixes in a solution.
_KEYS = {"dual": "Dual", "rc": "Rc"}


class _Unwritten(ScalarData):  # type: ignore[misc]
    """An entry that `results.write` and `print(results)` leave out."""

    def _repn_(self, option: Any) -> Any:
        return ignore


class _Quoted(ScalarData):  # type: ignore[misc]
    """Text that is written as a YAML string, where Pyomo would garble each colon."""

    def yaml_fix(self, val: Any) -> str:
        return json.dumps(val)


class _Information(SolverInformation):  # type: ignore[misc]
    """Keeps the class of an entry, which Pyomo would lose in a copy or a pickle."""

    def __setitem__(self, name: str, entry: Any) -> None:
        if isinstance(entry, ScalarData):
            dict.__setitem__(self, self._convert(name), entry)
        else:
            super().__setitem__(name, entry)


def classic_results(report: Report, suffixes: dict[str, Any], model: Any, solver_name: str) -> Any:
    results = SolverResults()
    _describe_problem(results.problem.add(), report, model)
    results.solver.insert(_describe_run(report, solver_name))
    results._smap_id = None
    if report.outcome.best is not None:
        _insert_solution(results, report, suffixes)
    return results


def load_into(model: Any, report: Report, suffixes: dict[str, Any], results: Any) -> None:
    """Load through `model.solutions` where there is one, since `pyomo solve` reads from it."""
    if hasattr(model, "solutions"):
        # Our own warning has said more than the one that Pyomo gives for any other status.
        status, results.solver.status = results.solver.status, SolverStatus.ok
        model.solutions.load_from(results)
        results.solver.status = status
    else:
        load(report.solution)
        fill(dict(active_import_suffix_generator(model)), suffixes)
    results._smap = None
    results.solution.clear()


def _describe_problem(information: Any, report: Report, model: Any) -> None:
    information.name = model.name
    information.number_of_objectives = 1
    if (problem := report.problem) is None:
        return
    information.number_of_objectives = len(problem.objectives) * problem.has_objective
    information.number_of_variables = problem.size
    information.number_of_constraints = len(problem.constraint_names)
    information.sense = minimize if problem.sign > 0 else maximize
    if report.feasible:
        information["upper_bound" if problem.sign > 0 else "lower_bound"] = report.objective


def _describe_run(report: Report, solver_name: str) -> Any:
    information, outcome = _Information(), report.outcome
    condition = CONDITIONS[outcome.status].classic
    status = TerminationCondition.to_solver_status(condition)
    if status == SolverStatus.error and outcome.best is not None:
        # `load_from` refuses the status `error`, and the best point would be out of reach.
        status = SolverStatus.warning
    information.name, information.status = solver_name, status
    information.termination_condition = condition
    for name, value in report.statistics().items():
        information[name] = value
    # As Pyomo's `ipopt` reports them.
    information.time, information.error_rc = outcome.wall_time, 0
    information.id = CONDITIONS[outcome.status].ampl
    for name in ("message", "termination_message"):
        information[name] = _Quoted(outcome.message)
    for name, finding in report.findings().items():
        information[name] = _Unwritten(finding)
    return information


def _insert_solution(results: Any, report: Report, suffixes: dict[str, Any]) -> None:
    solution, symbols = Solution(), SymbolMap()
    if report.outcome.status is Status.CONVERGED:
        solution.status = SolutionStatus.optimal
    else:
        solution.status = SolutionStatus.feasible if report.feasible else SolutionStatus.infeasible
    names = UniqueNames()
    for key, values in [("Value", report.solution), *((s, suffixes[s].items()) for s in suffixes)]:
        entries = solution.constraint if key == "dual" else solution.variable
        for component, value in values:
            symbol = symbols.getSymbol(component, lambda named: names.take(named.name))
            entries.setdefault(symbol, {})[_KEYS.get(key, key)] = value
    results.solution.insert(solution)
    results._smap = symbols
