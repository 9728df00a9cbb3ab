"""The solvers of Pyomo's classic interface.

Pyomo's stock wrapper keeps one call's options for later calls, refuses `logfile` and drops our
statistics, so this one replaces its `solve`, its `options` and its results.
"""

import shlex
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core.base.suffix import active_import_suffix_generator

from pyomo_fle.plugin.classic_results import classic_results, load_into
from pyomo_fle.plugin.duals import suffix_values
from pyomo_fle.plugin.solver import Solver

# These concern files that we never write, or a start from the Vars' values, which we always make.
_ALWAYS_SATISFIED = (
    "column_order",
    "export_defined_variables",
    "export_nonlinear_variables",
    "file_determinism",
    "include_all_variable_bounds",
    "keepfiles",
    "linear_presolve",
    "output_fixed_variable_bounds",
    "row_order",
    "scale_model",
    "show_section_timing",
    "skip_trivial_constraints",
    "solver_io",
    "use_signal_handling",
    "validate",
    "warmstart",
)


class ClassicSolver(LegacySolverWrapper, Solver):  # type: ignore[misc]
    __setattr__ = object.__setattr__

    def __init__(self, **keywords: Any) -> None:
        options = keywords.pop("options", None) or {}
        # The stock wrapper's stand-in claims every attribute, which defeats `copy` and `pickle`.
        self._capabilities = Bunch(
            linear=True, integer=True, quadratic_objective=True, quadratic_constraint=True
        )
        super().__init__(**_of_consequence(keywords))
        self.config.raise_exception_on_nonoptimal_result = False
        self.options = Bunch()
        self.set_options(options)

    def available(self, exception_flag: bool = False) -> bool:
        found = self.backend.is_available()
        if exception_flag and not found:
            raise ApplicationError(f"The solver {self.name!r} is not installed.")
        return found

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        self.config.executable = name

    def set_options(self, options: Any) -> None:
        for name, value in _as_dict(options).items():
            self.options[name] = value

    def solve(self, model: Any, **keywords: Any) -> Any:
        keywords = _of_consequence(keywords)
        asked = list(keywords.pop("suffixes", None) or ())
        report_timing = keywords.pop("report_timing", False)
        keywords["options"] = {
            **_as_dict(keywords.pop("options_string", None)),
            **_as_dict(keywords.get("options")),
            **_as_dict({"timelimit": keywords.pop("timelimit", None)}),
        }
        config, report = self._run(model, _as_dict(self.options), keywords)
        asked += (name for name, _ in active_import_suffix_generator(model))
        suffixes = suffix_values(asked, report.sensitivity)
        results = classic_results(report, suffixes, model, self.name)
        if config.load_solutions and report.solution:
            load_into(model, report, suffixes, results)
        if report_timing:
            outcome = report.outcome
            print(f"{outcome.wall_time:8.2f} seconds in {self.name}")
            print(f"{outcome.evaluation_time:8.2f} seconds of them in black boxes")
        self._raise_if_due(report, config, results)
        return results


def _of_consequence(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name not in _ALWAYS_SATISFIED}


def _as_dict(options: Any) -> dict[str, Any]:
    """Options come as a dict, a Pyomo config or a command line's text."""
    if isinstance(options, str):
        options = dict(_assignment(word) for word in _words(options))
    elif hasattr(type(options), "value"):
        options = options.value()
    elif options is None:
        return {}
    if not isinstance(options, Mapping):
        raise ValueError(f"The options must be a dict of names and values, not {options!r}.")
    given = dict(options)
    # The classic interface's name for it, which `pyomo solve` always passes.
    if (seconds := given.pop("timelimit", None)) is not None:
        given["time_limit"] = seconds
    return given


def _words(text: str) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    # Backslashes and hashes are ordinary characters in a path.
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    return list(lexer)


def _assignment(word: str) -> tuple[str, str]:
    name, equals, value = word.partition("=")
    if not equals:
        raise ValueError(f"The option {word!r} has no value. Write options as name=value.")
    return name, value
