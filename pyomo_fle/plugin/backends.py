"""What differs between `fle` and `fle.ipopt`: their options, and the driver that these make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

from pyomo_fle.core.options import IpoptOptions, Options, RunOptions, parse
from pyomo_fle.core.version import __version__
from pyomo_fle.ipopt.library import is_installed


class Plan(NamedTuple):
    driver: Callable[..., None]
    options: RunOptions
    title: str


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

    options = parse(Options, _nest_expert_settings(given))
    title = f"pyomo-fle {__version__}, method {options.method}"
    return Plan(partial(optimise, options=options), options, title)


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
    from pyomo_fle.ipopt.settings import settings_for

    ours = {entry.name for entry in fields(IpoptOptions)}
    options = parse(IpoptOptions, {name: given[name] for name in given if name in ours})
    settings = settings_for(options, {name: given[name] for name in given if name not in ours})
    title = f"pyomo-fle {__version__}, Ipopt {version()}"
    return Plan(partial(optimise, options=options, settings=settings), options, title)


FLE = Backend("fle", "Full-Low Evaluation, for black boxes", Options, _plan_fle, lambda: True)
IPOPT = Backend("fle.ipopt", "Ipopt on black boxes", IpoptOptions, _plan_ipopt, is_installed)
BACKENDS = {backend.name: backend for backend in (FLE, IPOPT)}
