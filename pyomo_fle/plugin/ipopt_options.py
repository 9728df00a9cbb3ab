"""What the options of a script written for Pyomo's `ipopt` mean to our solvers."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any

from pyomo_fle.core import domains
from pyomo_fle.core.options import Options, convert, unknown_option
from pyomo_fle.ipopt import reference

logger = logging.getLogger("pyomo_fle")

# Ipopt's `tol` may be any positive number, but ours is relative to the variables.
_LOOSEST_TOLERANCE = 0.1
_NEAREST = {
    "tol": ("tolerance", domains.POSITIVE),
    "constr_viol_tol": ("feasibility_tolerance", domains.POSITIVE),
    "max_cpu_time": ("time_limit", domains.SECONDS),
    "max_wall_time": ("time_limit", domains.SECONDS),
}


def plain_names(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that have a value, without the prefix by which Pyomo sends some to a file."""
    names = (str(name).removeprefix("OF_") for name in given)
    return {
        reference.ALIASES.get(name, name): value
        for name, value in zip(names, given.values(), strict=True)
        if value is not None or not _is_ipopts(name)
    }


def for_fle(given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The options in our own names, and the names of those that mean nothing to `fle`."""
    declared = [entry.name for entry in fields(Options)]
    foreign = [name for name in given if name not in declared]
    for name in foreign:
        if not _is_ipopts(name):
            raise unknown_option(name, declared, reference.OPTIONS)
    ours = {name: value for name, value in given.items() if name in declared and value is not None}
    return {**nearest(given, _NEAREST), **ours}, [name for name in foreign if name not in _NEAREST]


def nearest(given: Mapping[str, Any], names: Collection[str]) -> dict[str, float]:
    """Our options for those of Ipopt's `names` that are given. Of two limits, the tighter."""
    found: dict[str, float] = {}
    for name in given.keys() & names:
        ours, domain = _NEAREST[name]
        value = convert(name, domain, given[name])
        found[ours] = min(value, found.get(ours, _LOOSEST_TOLERANCE if name == "tol" else value))
    return found


def warn_of_unused(solver: str, names: Collection[str]) -> None:
    if names:
        listed = ", ".join(map(repr, names))
        logger.warning("%s has no use for these options of Ipopt: %s.", solver, listed)


def _is_ipopts(name: str) -> bool:
    name = name.removeprefix("resto.")
    return any(
        name in names
        for names in (reference.OPTIONS, reference.EXECUTABLE_OPTIONS, reference.ALIASES)
    )
