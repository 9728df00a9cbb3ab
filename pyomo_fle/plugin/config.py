"""Pyomo's config for a solver, made from the declaration of its options."""

import logging
import numbers
from dataclasses import fields
from typing import Any, TextIO

import numpy as np
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.contrib.solver.common.config import SolverConfig, TextIO_or_Logger

from pyomo_fle.core.options import RunOptions

logger = logging.getLogger("pyomo_fle")

_NOT_APPLICABLE = {
    "threads": "Use `workers` to run evaluations in parallel.",
    "working_dir": "It writes no files but the `journal` and the `logfile`, which take paths.",
}
# Scripts written for Ipopt give these, and may expect something of a path.
_UNUSED_PATHS = {
    "executable": "it runs no other program",
    "solnfile": "it writes no solution file, so use `results.write`",
}


def config_for(declaration: type[RunOptions]) -> Any:
    """Values are checked at `solve`, so that every interface reports a bad one alike."""
    config = SolverConfig()
    # Pyomo's domain turns True into `sys.stdout` at once, which cannot be copied or pickled.
    del config["tee"]
    config.declare(
        "tee", ConfigValue(False, description="True, or streams or loggers for the log.")
    )
    config.declare("logfile", ConfigValue(description="A file for the iteration log."))
    for name in ("solver_io", *_UNUSED_PATHS):
        config.declare(name, ConfigValue(description="As for Ipopt. It has no effect."))
    config.declare("writer_config", ConfigDict("As for Ipopt. It has no effect.", implicit=True))
    for entry in fields(declaration):
        if entry.name not in config:
            description = entry.metadata["description"]
            config.declare(entry.name, ConfigValue(default=entry.default, description=description))
    return config


def check_unused(config: Any, solver: str) -> None:
    for name, remedy in _NOT_APPLICABLE.items():
        if config[name] is not None:
            raise ValueError(f"This solver does not use `{name}`. {remedy}")
    for name, reason in _UNUSED_PATHS.items():
        if config[name] is not None:
            logger.warning("%s does not use %s=%r: %s.", solver, name, config[name], reason)


def options_in(config: Any, declaration: type[RunOptions]) -> dict[str, Any]:
    """The options that the user has set in a config, by name or in `solver_options`."""
    chosen = {entry.name() for entry in config.user_values()}
    declared = [entry.name for entry in fields(declaration) if entry.name in chosen]
    return {**{name: config[name] for name in declared}, **config.solver_options.value()}


def streams_in(config: Any) -> list[TextIO]:
    """The classic interface takes any truth value for `tee`."""
    is_switch = isinstance(config.tee, numbers.Number | np.bool_ | None)
    return list(TextIO_or_Logger(bool(config.tee) if is_switch else config.tee))
