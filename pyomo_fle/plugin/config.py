"""Pyomo's config for a solver, made from the declaration of its options."""

from dataclasses import fields
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.config import SolverConfig

from pyomo_fle.core.options import RunOptions

_NOT_APPLICABLE = {
    "threads": "Use `workers` to run evaluations in parallel.",
    "working_dir": "It writes no files but the `journal` and the `logfile`, which take paths.",
}


def config_for(declaration: type[RunOptions]) -> Any:
    """Values are checked at `solve`, so that every interface reports a bad one alike."""
    config = SolverConfig()
    config.declare("logfile", ConfigValue(description="A file for the iteration log."))
    for entry in fields(declaration):
        if entry.name not in config:
            description = entry.metadata["description"]
            config.declare(entry.name, ConfigValue(default=entry.default, description=description))
    return config


def options_in(config: Any, declaration: type[RunOptions]) -> dict[str, Any]:
    """The solver's options in a config, whether set by name or in `solver_options`."""
    for name, remedy in _NOT_APPLICABLE.items():
        if config[name] is not None:
            raise ValueError(f"This solver does not use `{name}`. {remedy}")
    declared = {entry.name: config[entry.name] for entry in fields(declaration)}
    return {**declared, **config.solver_options.value()}
