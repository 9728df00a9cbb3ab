"""The engine's front door: from a method's name to its steps."""

from typing import NoReturn

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.options import Expert, Options
from pyomo_fle.core.outcome import nothing_to_search
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.adaptive.rule import Adaptive
from pyomo_fle.engine.driver import SwitchRule, alternate
from pyomo_fle.engine.paper.rules import FullLow, OnlyBfgs, OnlyPolls
from pyomo_fle.engine.start import begin
from pyomo_fle.engine.structured.routing import has_structure


def optimise(problem: Problem, gateway: Gateway, options: Options) -> NoReturn:
    if options.method == "adaptive" and has_structure(problem):
        # Imported on use, because it brings in SciPy.
        from pyomo_fle.engine.structured.rule import optimise_structured

        optimise_structured(problem, gateway, options)
    _refuse_constraints(problem, options.method)
    search = begin(problem, gateway, options.seed)
    if not problem.size:
        raise nothing_to_search()
    alternate(search, _switch_rule(problem, options))


def _refuse_constraints(problem: Problem, method: str) -> None:
    if names := problem.constraint_names:
        listed = ", ".join(map(repr, names[:5])) + (" and more" if len(names) > 5 else "")
        raise ValueError(
            f"method={method!r} handles bounds only, and cannot handle {listed}. "
            "Use method='adaptive'."
        )


def _switch_rule(problem: Problem, options: Options) -> SwitchRule:
    if options.method == "adaptive":
        return Adaptive(problem, options.tolerance, options.noise)
    settings = problem.size, options.expert or Expert(), options.tolerance
    if options.method == "pds":
        return OnlyPolls(*settings)
    if options.method == "bfgs_fd":
        return OnlyBfgs(*settings)
    return FullLow(*settings)
