"""Ipopt's own options: our defaults, and the user's on top."""

import difflib
import numbers
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any

from pyomo_fle.core.options import IpoptOptions, Options
from pyomo_fle.ipopt.library import cyipopt
from pyomo_fle.ipopt.reference import OPTIONS

Setting = str | int | float

# Ipopt prints a complaint for a number of the wrong type, so the likelier type is tried first.
_LIKELY_INTEGER = re.compile(r"(_iters?|_level|_history|_soc|_steps|_skipping|_trigger|_percent)$")
_INVALID_OPTION = -12
_FIXED: dict[str, tuple[Setting, str]] = {
    "bound_relax_factor": (0.0, "Ipopt would ask for points outside the bounds"),
    "hessian_approximation": ("limited-memory", "black boxes give no second derivatives"),
}
_QUIET: dict[str, Setting] = {"print_level": 0, "sb": "yes", "option_file_name": ""}
_OF_FLE_ALONE = {entry.name for entry in fields(Options)} - OPTIONS


def settings_for(options: IpoptOptions, given: Mapping[str, Any]) -> dict[str, Setting]:
    """Have Ipopt check each option now, before any evaluation is spent."""
    settings: dict[str, Setting] = {
        **_QUIET,
        **{name: value for name, (value, _) in _FIXED.items()},
        "constr_viol_tol": options.feasibility_tolerance,
        "acceptable_constr_viol_tol": options.feasibility_tolerance,
        # The budget of evaluations is the limit that users think in.
        "max_iter": 1_000_000,
    }
    for name, value in given.items():
        if value is not None:
            settings[name] = accepted(name, value)
    _try_choices(settings, [name for name in given if isinstance(settings.get(name), str)])
    return settings


def _try_choices(settings: Mapping[str, Setting], names: list[str]) -> None:
    """Only a solve shows that a valid choice, such as a linear solver, is not in this build."""
    choices = {name: settings[name] for name in names if not name.endswith(("_file", "_name"))}
    if not choices:
        return
    trial = cyipopt().Problem(n=1, m=0, problem_obj=_NoProblem())
    for name, value in {**choices, **_QUIET, "max_iter": 0}.items():
        trial.add_option(name, value)
    if trial.solve([0.0])[1]["status"] == _INVALID_OPTION:
        raise ValueError(f"This build of Ipopt cannot run with {choices}. Remove what it lacks.")


class _NoProblem:
    def objective(self, x: Any) -> float:
        return 0.0

    def gradient(self, x: Any) -> Any:
        return x


def accepted(name: str, value: Any) -> Setting:
    """The value in the type that Ipopt wants, unless Ipopt or we cannot work with it."""
    setting = _typed(name, value)
    fixed, reason = _FIXED.get(name.lower().removeprefix("resto."), (setting, ""))
    if setting != fixed:
        raise ValueError(f"Option {name!r} must stay {fixed!r}: {reason}.")
    return setting


def _typed(name: str, value: Any) -> Setting:
    if name in _OF_FLE_ALONE:
        raise ValueError(
            f"Option {name!r} belongs to 'fle', not to 'fle.ipopt'. Remove it, or in `compare` "
            f"give it to that solver alone: ('fle', {{{name!r}: ...}})."
        )
    checker = cyipopt().Problem(n=1, m=0, problem_obj=_NoProblem())
    for candidate in _readings(name, value):
        with suppress(TypeError, OverflowError):
            checker.add_option(name, candidate)
            return candidate
    close = difflib.get_close_matches(name, OPTIONS, n=1, cutoff=0.9)
    close = close or difflib.get_close_matches(name, [e.name for e in fields(IpoptOptions)], n=1)
    misspelt = close and name not in OPTIONS
    hint = f"Did you mean {close[0]!r}?" if misspelt else "See this version's list of options."
    raise ValueError(f"Ipopt does not accept the option {name}={value!r}. {hint}")


def _readings(name: str, value: Any) -> list[Setting]:
    """Ipopt wants exactly an int, a float or a string, and a command line gives only text."""
    if isinstance(value, bool):
        return ["yes" if value else "no"]
    if not isinstance(value, numbers.Real):
        try:
            value = float(value)
        except (TypeError, ValueError):
            return [str(value)]
    number = float(value)
    if not number.is_integer():
        return [number]
    return [int(number), number] if _LIKELY_INTEGER.search(name) else [number, int(number)]
