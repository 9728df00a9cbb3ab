"""The solvers of the `pyomo.contrib.solver` interface."""

import datetime
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import fields
from typing import Any, ClassVar

from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_fle.core.outcome import Status
from pyomo_fle.core.version import __version__
from pyomo_fle.plugin.backends import Backend
from pyomo_fle.plugin.config import check_unused, options_in, streams_in
from pyomo_fle.plugin.report import Report
from pyomo_fle.plugin.results import new_results
from pyomo_fle.plugin.solving import solve_model, warn_about


class Solver(SolverBase):  # type: ignore[misc]
    """Keeps nothing of one solve on `self`, so that solves can nest and run in threads."""

    backend: ClassVar[Backend]

    def __getstate__(self) -> dict[str, Any]:
        # Pyomo fills a config's entries when they are first read, and cannot pickle them before.
        self.config.value()
        return dict(vars(self))

    def available(self) -> Any:
        return Availability.FullLicense if self.backend.is_available() else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split("."))

    def solve(self, model: Any, **keywords: Any) -> Any:
        began = datetime.datetime.now(datetime.timezone.utc)
        config, report = self._run(model, {}, keywords)
        results = new_results(report, model, self, config, began)
        if config.load_solutions and report.solution:
            results.solution_loader.load_solution()
        self._raise_if_due(report, config, results)
        return results

    def _run(
        self, model: Any, standing: Mapping[str, Any], keywords: dict[str, Any]
    ) -> tuple[Any, Report]:
        """Options of this call override the `standing` ones, which override the config."""
        declaration = self.backend.declaration
        declared = {entry.name for entry in fields(declaration)}
        for_this_call = {**(keywords.pop("solver_options", None) or {})}
        for_this_call.update(keywords.pop("options", None) or {})
        for name in [name for name in keywords if name in declared or name not in self.config]:
            for_this_call[name] = keywords.pop(name)
        config = self.config(value=keywords, preserve_implicit=True)
        check_unused(config, self.name)
        configured = options_in(self.config, declaration)
        plan = self.backend.plan({**configured, **standing, **for_this_call})
        if config.timer is None:
            config.timer = HierarchicalTimer()
        with ExitStack() as stack:
            config.timer.start(self.name)
            stack.callback(config.timer.stop, self.name)
            streams = streams_in(config)
            if config.logfile is not None:
                streams.append(stack.enter_context(open(config.logfile, "w", encoding="utf-8")))
            report = solve_model(model, plan, streams)
        warn_about(report)
        return config, report

    @staticmethod
    def _raise_if_due(report: Report, config: Any, results: Any) -> None:
        """Called after loading, so that an error loses nothing that was paid for."""
        outcome = report.outcome
        if outcome.exception is not None:
            raise outcome.exception
        expected = report.ended_as_asked or outcome.status is Status.INTERRUPTED
        if config.raise_exception_on_nonoptimal_result and not expected:
            error = NoOptimalSolutionError(
                f"{outcome.message} Pass raise_exception_on_nonoptimal_result=False to get the "
                "results, which are also this error's `results`."
            )
            error.results = results
            raise error
