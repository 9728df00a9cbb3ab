"""A row for a Pyomo solver that is not ours."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo.common.log import LoggingIntercept
from pyomo.core import Objective, Suffix, Var, value
from pyomo.core.base.external import ExternalFunction, PythonCallbackFunction
from pyomo.opt import SolverFactory

from pyomo_fle.comparison.table import Row

_SOLVED = ("optimal", "locallyOptimal", "globallyOptimal", "feasible")


def run_foreign(model: Any, label: str, name: str, options: Mapping[str, Any]) -> Row:
    # For a name that it does not know, Pyomo logs a traceback about a missing "asl".
    with LoggingIntercept(module="pyomo.opt"):
        solver = SolverFactory(name)
        if not solver.available(exception_flag=False):
            hint = " For Python black boxes, use 'fle.ipopt'." if "ipopt" in name else ""
            return Row(label, "unavailable", f"Pyomo finds no solver named {name!r}.{hint}")
    if name == "cyipopt" and _calls_python(model):
        return Row(label, "error", "A Python black box would crash it. Use 'fle.ipopt'.")
    with _restored(model) as variables:
        start = [variable.value for variable in variables]
        began = time.perf_counter()
        results = solver.solve(model, **({"options": dict(options)} if options else {}))
        seconds = time.perf_counter() - began
        termination = str(results.solver.termination_condition)
        message = text if isinstance(text := results.solver.message, str) else ""
        if termination not in _SOLVED and start == [variable.value for variable in variables]:
            return Row(label, termination, message, seconds=seconds)
        objective = next(model.component_data_objects(Objective, active=True), None)
        return Row(
            label,
            termination,
            message,
            objective=None if objective is None else value(objective, exception=False),
            seconds=seconds,
            solution=[(var, var.value) for var in variables if not var.fixed],
        )


def _calls_python(model: Any) -> bool:
    functions = model.component_objects(ExternalFunction)
    return any(isinstance(function, PythonCallbackFunction) for function in functions)


@contextmanager
def _restored(model: Any) -> Iterator[list[Any]]:
    """Not every solver takes `load_solutions=False`, so undo its loading instead."""
    variables = list(model.component_data_objects(Var))
    values = [variable.value for variable in variables]
    suffixes = [(suffix, list(suffix.items())) for suffix in model.component_objects(Suffix)]
    try:
        yield variables
    finally:
        for variable, old in zip(variables, values, strict=True):
            variable.set_value(old, skip_validation=True)
        for suffix, entries in suffixes:
            suffix.clear()
            suffix.update(entries)
