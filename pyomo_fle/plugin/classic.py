"""The solvers of Pyomo's classic interface.

Pyomo's stock wrapper keeps one call's options for later calls, refuses `logfile` and drops our
statistics, so this one replaces its `solve`, its `options` and its results.
"""

import logging
import shlex
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper

from pyomo_fle.plugin.classic_results import classic_results, load_into
from pyomo_fle.plugin.solver import Solver

logger = logging.getLogger("pyomo_fle")

# These concern files that we never write, or a start from the Vars' values, which we always make.
_ALWAYS_SATISFIED = ("keepfiles", "file_determinism", "warmstart")


class ClassicSolver(LegacySolverWrapper, Solver):  # type: ignore[misc]
    __setattr__ = object.__setattr__

    def __init__(self, **keywords: Any) -> None:
        options = keywords.pop("options", None) or {}
        super().__init__(**keywords)
        self.config.raise_exception_on_nonoptimal_result = False
        self.options = Bunch()
        self.set_options(options)

    def available(self, exception_flag: bool = False) -> bool:
        found = self.backend.is_available()
        if exception_flag and not found:
            raise ApplicationError(f"The solver {self.name!r} is not installed.")
        return found

    def set_options(self, options: Any) -> None:
        for name, value in _as_dict(options).items():
            self.options[name] = value

    def solve(self, model: Any, **keywords: Any) -> Any:
        for name in _ALWAYS_SATISFIED:
            keywords.pop(name, None)
        if suffixes := keywords.pop("suffixes", None):
            logger.warning("%s computes no values for the suffixes %r.", self.name, suffixes)
        report_timing = keywords.pop("report_timing", False)
        keywords["options"] = {
            **_as_dict(keywords.pop("options_string", None)),
            **_as_dict(keywords.get("options")),
            **_as_dict({"timelimit": keywords.pop("timelimit", None)}),
        }
        config, report = self._run(model, _as_dict(self.options), keywords)
        results = classic_results(report, model, self.name)
        if config.load_solutions and report.solution:
            load_into(model, report, results)
        if report_timing:
            outcome = report.outcome
            print(f"{outcome.wall_time:8.2f} seconds in {self.name}")
            print(f"{outcome.evaluation_time:8.2f} seconds of them in black boxes")
        self._raise_if_due(report, config, results)
        return results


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
