"""What the options of a program written for SciPy's SLSQP mean to `fle`."""

import logging
import os
import sys
from collections.abc import Mapping
from typing import Any

from pyomo_fle.core import domains
from pyomo_fle.core.options import convert

logger = logging.getLogger("pyomo_fle")

# SLSQP takes a tolerance of 0, and then goes as far as the digits allow.
_TOLERANCE = domains.Domain(
    domains.NON_NEGATIVE.description,
    lambda value: domains.NON_NEGATIVE.convert(value) or sys.float_info.epsilon,
)
_NEAREST = {
    "maxfev": ("max_evaluations", domains.integer(1)),
    "maxiter": ("max_iter", domains.integer(0)),
    "tol": ("tol", _TOLERANCE),
    "ftol": ("tol", _TOLERANCE),
}
_OF_DERIVATIVES = ("jac", "hess", "hessp", "eps", "finite_diff_rel_step")


def translated(options: Mapping[str, Any]) -> dict[str, Any]:
    """Our own names win over SciPy's."""
    given = dict(options)
    if unused := [name for name in _OF_DERIVATIVES if _asks(given.pop(name, None))]:
        logger.warning(
            "pyomo_fle.minimize calls no derivatives and chooses its own steps, so it has no use "
            "for %s.",
            ", ".join(f"`{name}`" for name in unused),
        )
    if given.get("ftol") is not None:  # As in SciPy, where `tol` is only its default.
        given.pop("tol", None)
    for name, (ours, domain) in _NEAREST.items():
        if (value := given.pop(name, None)) is not None and given.get(ours) is None:
            given[ours] = convert(name, domain, value)
    if callable(given.get("workers")):
        del given["workers"]
        logger.warning("A map function as `workers` is not used. Give a number, or an `executor`.")
    elif given.get("workers") == -1:
        given["workers"] = os.cpu_count()
    return given


def _asks(value: Any) -> bool:
    """`jac=False` and `jac="2-point"` only say that there are no derivatives."""
    return not (value is None or value is False or isinstance(value, str))
