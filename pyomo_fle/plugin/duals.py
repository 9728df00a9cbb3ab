"""Duals, by the names under which Pyomo's users ask for them."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap

from pyomo_fle.core.outcome import Outcome, Status
from pyomo_fle.model.duals.sensitivity import Sensitivity

if TYPE_CHECKING:
    from pyomo_fle.model.compiler import CompiledModel

logger = logging.getLogger("pyomo_fle")

SUFFIXES = {
    "dual": "duals",
    "rc": "reduced_costs",
    "ipopt_zL_out": "lower_duals",
    "ipopt_zU_out": "upper_duals",
}
NO_POINT = Sensitivity(doubt="There are no duals, because there is no solution.")


@dataclass(frozen=True)
class Active:
    """A constraint or a bound at its limit. It holds no component, so results pickle alone."""

    name: str
    side: str
    dual: float | None


def sensitivity_of(compiled: CompiledModel, outcome: Outcome) -> Sensitivity:
    if outcome.best is None or outcome.exception is not None:
        return NO_POINT
    slopes = outcome.slopes if outcome.status is Status.CONVERGED else None
    try:
        return compiled.sensitivity(outcome.best, slopes)
    except (Exception, KeyboardInterrupt) as error:
        # The solution has been paid for, and is not loaded yet.
        doubt = f"There are no duals, and no list of active constraints, because of {error!r}."
        logger.warning("%s", doubt)
        return Sensitivity(doubt=doubt)


def suffix_values(names: Iterable[str], sensitivity: Sensitivity) -> dict[str, Any]:
    """A ComponentMap for each of these Suffixes that we fill. What is missing gets a warning."""
    values = {}
    for name in dict.fromkeys(names):
        if name in SUFFIXES:
            values[name] = getattr(sensitivity, SUFFIXES[name])
        else:
            logger.warning("pyomo-fle computes no values for the Suffix %r.", name)
    if values and sensitivity.doubt:
        logger.warning("Left unset in %s: %s", ", ".join(map(repr, values)), sensitivity.doubt)
    if "dual" in values and (unknown := _needed_for_unscaling(sensitivity)):
        logger.warning("Those duals are NaN, since core.scale_model needs an entry for each.")
        values["dual"] = ComponentMap([*values["dual"].items(), *((c, math.nan) for c in unknown)])
    return values


def _needed_for_unscaling(sensitivity: Sensitivity) -> list[Any]:
    """In a model that `core.scale_model` made, the constraints without a dual.

    Its `propagate_solution` raises a KeyError for any that the Suffix lacks.
    """
    return [
        constraint
        for constraint in sensitivity.constraints
        if constraint not in sensitivity.duals
        and hasattr(constraint.model(), "component_scaling_factor_map")
    ]


def fill(suffixes: dict[str, Any], values: dict[str, Any]) -> None:
    """What an earlier solve left in them would not belong to the point just loaded."""
    for name, suffix in suffixes.items():
        suffix.clear()
        suffix.update(values.get(name, {}))
