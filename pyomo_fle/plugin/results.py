"""Results in the form of the `pyomo.contrib.solver` interface."""

import datetime
import logging
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError

from pyomo_fle.core.outcome import Status
from pyomo_fle.plugin.conditions import CONDITIONS
from pyomo_fle.plugin.duals import fill, suffix_values
from pyomo_fle.plugin.report import Report

logger = logging.getLogger("pyomo_fle")


class BestPointLoader(SolutionLoader):  # type: ignore[misc]
    def __init__(self, model: Any, report: Report) -> None:
        self._pyomo_model = model
        self._values = ComponentMap(report.solution)
        self._sensitivity = report.sensitivity
        self._message = report.outcome.message
        self._found = report.outcome.best is not None

    def get_number_of_solutions(self) -> int:
        return int(self._found)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if not self._found:
            raise NoSolutionError(self._message)
        wanted = self._values if vars_to_load is None else vars_to_load
        return ComponentMap((var, self._values.get(var, var.value)) for var in wanted)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return dict(self._known(self._sensitivity.duals, cons_to_load, NoDualsError))

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        costs = self._sensitivity.reduced_costs
        return ComponentMap(self._known(costs, vars_to_load, NoReducedCostsError))

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        fill(suffixes, suffix_values(suffixes, self._sensitivity))

    def _known(
        self, values: Any, wanted: Sequence[Any] | None, error: type[Exception]
    ) -> list[tuple[Any, float]]:
        """Without a doubt, what has no value was not in the problem, and is left out."""
        if doubt := self._sensitivity.doubt:
            if not values if wanted is None else any(one not in values for one in wanted):
                raise error(doubt)
            if wanted is None:
                logger.warning("%s", doubt)
        return [
            (one, values[one]) for one in (values if wanted is None else wanted) if one in values
        ]


def new_results(
    report: Report, model: Any, solver: Any, config: Any, began: datetime.datetime
) -> Any:
    results = Results()
    results.termination_condition = CONDITIONS[report.outcome.status].new
    results.solution_status = _solution_status(report)
    results.solution_loader = BestPointLoader(model, report)
    results.incumbent_objective = report.objective if report.feasible else None
    results.solver_name, results.solver_version = solver.name, solver.version()
    results.solver_config = config
    results.timing_info.start_timestamp = began
    results.timing_info.wall_time = report.outcome.wall_time
    results.timing_info.timer = config.timer
    results.extra_info.set_value({**report.statistics(), **report.findings()})
    results.extra_info.iteration_count = report.outcome.iterations.total()
    return results


def _solution_status(report: Report) -> Any:
    if report.outcome.best is None:
        return SolutionStatus.noSolution
    if report.outcome.status is Status.CONVERGED:
        return SolutionStatus.optimal
    return SolutionStatus.feasible if report.feasible else SolutionStatus.infeasible
