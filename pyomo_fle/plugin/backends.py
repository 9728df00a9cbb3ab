"""What differs between `fle` and `fle.ipopt`: their options, and the driver that these make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

from pyomo_fle.core.options import PAPER_METHODS, IpoptOptions, Options, RunOptions, parse
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.version import __version__
from pyomo_fle.ipopt.library import is_installed
from pyomo_fle.ipopt.reference import EXECUTABLE_OPTIONS
from pyomo_fle.plugin.ipopt_options import for_fle, nearest, plain_names, warn_of_unused


class Plan(NamedTuple):
    driver: Callable[..., None]
    options: RunOptions
    title: str
    admit: Callable[[Problem], None] = lambda _: None
    """Refuses a problem that the driver cannot take, before workers or a journal are opened."""


@dataclass(frozen=True)
class Backend:
    name: str
    description: str
    declaration: type[RunOptions]
    plan: Callable[[Mapping[str, Any]], Plan]
    """Checks the user's options. It imports the driver, which keeps `import pyomo_fle` quick."""
    is_available: Callable[[], bool]


def _plan_fle(given: Mapping[str, Any]) -> Plan:
    from pyomo_fle.engine.methods import optimise

    ours, unused = for_fle(plain_names(_nest_expert_settings(given)))
    options = parse(Options, ours)
    warn_of_unused("fle", unused)
    title = f"pyomo-fle {__version__}, method {options.method}"
    return Plan(partial(optimise, options=options), options, title, partial(_admit_fle, options))


def _admit_fle(options: Options, problem: Problem) -> None:
    if options.method in PAPER_METHODS:
        _refuse_several(problem, f"method={options.method!r}", "use method='adaptive'")
    if options.method == "bfgs_fd":
        _refuse_rounded(problem, "method='bfgs_fd'", "use method='adaptive'")
    if options.target is not None:
        _refuse_several(problem, "The option 'target'", "state the target as a Constraint")


def _admit_ipopt(problem: Problem) -> None:
    from pyomo_fle.ipopt.driver import refuse_integers

    _refuse_several(problem, "fle.ipopt", "use the solver 'fle'")
    _refuse_rounded(problem, "fle.ipopt", "use the solver 'fle'")
    refuse_integers(problem)


def _refuse_several(problem: Problem, who: str, remedy: str) -> None:
    if problem.further_objectives:
        names = ", ".join(repr(objective.name) for objective in problem.objectives)
        raise ValueError(
            f"{who} takes one objective, but {names} are active. Deactivate all but one, or "
            f"{remedy} to get their trade-off front."
        )


def _refuse_rounded(problem: Problem, who: str, remedy: str) -> None:
    """Its differences would vanish in the rounding, and any start would pass for a minimum."""
    if problem.digits:
        name = problem.names[next(iter(problem.digits))]
        raise ValueError(
            f"{who} takes small differences, but a field with a format rounds the Var {name!r}. "
            f"Write the field without a format, or {remedy}."
        )


def _nest_expert_settings(given: Mapping[str, Any]) -> dict[str, Any]:
    """A command line cannot give a dict, so `expert.armijo=0.1` stands for one."""
    prefix = "expert."
    nested = {name: value for name, value in given.items() if not str(name).startswith(prefix)}
    for name in given.keys() - nested.keys():
        nested["expert"] = {**(nested.get("expert") or {}), name.removeprefix(prefix): given[name]}
    return nested


def _plan_ipopt(given: Mapping[str, Any]) -> Plan:
    from pyomo_fle.ipopt.driver import optimise
    from pyomo_fle.ipopt.library import version
    from pyomo_fle.ipopt.option_file import with_option_file
    from pyomo_fle.ipopt.settings import settings_for

    theirs = with_option_file(plain_names(given))
    ours = nearest(theirs, ["constr_viol_tol"])
    for entry in fields(IpoptOptions):
        if (value := theirs.pop(entry.name, None)) is not None:
            ours[entry.name] = value
    options = parse(IpoptOptions, ours)
    unused = [name for name in theirs if name in EXECUTABLE_OPTIONS]
    settings = settings_for(options, {name: theirs[name] for name in theirs if name not in unused})
    warn_of_unused("fle.ipopt", unused)
    title = f"pyomo-fle {__version__}, Ipopt {version()}"
    driver = partial(optimise, options=options, settings=settings)
    return Plan(driver, options, title, _admit_ipopt)


FLE = Backend("fle", "Full-Low Evaluation, for black boxes", Options, _plan_fle, lambda: True)
IPOPT = Backend("fle.ipopt", "Ipopt on black boxes", IpoptOptions, _plan_ipopt, is_installed)
BACKENDS = {backend.name: backend for backend in (FLE, IPOPT)}
