"""The methods `original`, `bfgs_fd` and `pds`."""

from typing import NoReturn

from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.options import Expert, Options
from pyomo_fle.core.outcome import nothing_to_search
from pyomo_fle.core.problem import Problem
from pyomo_fle.engine.paper.rules import FullLow, OnlyBfgs, OnlyPolls, alternate
from pyomo_fle.engine.paper.start import begin
from pyomo_fle.engine.paper.unbounded import WatchedRule

_RULES: dict[str, type[FullLow | OnlyBfgs | OnlyPolls]] = {
    "original": FullLow,
    "bfgs_fd": OnlyBfgs,
    "pds": OnlyPolls,
}


def optimise_as_published(problem: Problem, gateway: Gateway, options: Options) -> NoReturn:
    _refuse(problem.constraint_names, "handles bounds only", options.method)
    discrete = tuple(problem.names[variable.index] for variable in problem.lattice)
    _refuse(discrete, "searches continuous variables only", options.method)
    search = begin(problem, gateway, options.seed)
    if not problem.size:
        raise nothing_to_search()
    rule = _RULES[options.method](problem.size, options.expert or Expert(), options.tolerance)
    alternate(search, WatchedRule(rule, search))


def _refuse(names: tuple[str, ...], limit: str, method: str) -> None:
    if names:
        listed = ", ".join(map(repr, names[:5])) + (" and more" if len(names) > 5 else "")
        raise ValueError(
            f"method={method!r} {limit}, and cannot handle {listed}. Use method='adaptive'."
        )
