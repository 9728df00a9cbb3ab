"""The `scaling_factor` Suffix, whose entries scale a component to about 1."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.base.suffix import SuffixFinder

from pyomo_fle.core.program import Vector


class Scaling:
    def __init__(self, model: Any) -> None:
        self._finder = SuffixFinder("scaling_factor", context=model)

    def factor(self, component: Any, absent: float = 1.0) -> float:
        given = None if component is None else self._finder.find(component)
        if given is None:
            return absent
        try:
            factor = abs(float(given))
        except (TypeError, ValueError):
            factor = math.nan
        if not (0 < factor < math.inf and 1 / factor < math.inf):
            kind = component.ctype.__name__
            raise ValueError(
                f"The scaling_factor of the {kind} {component.name!r} is {given!r}. "
                f"Give 1 divided by the {kind}'s typical size."
            )
        return factor

    def factors(self, components: Iterable[Any]) -> Vector | None:
        """1 for a component without one, and None if all are 1."""
        factors = np.array([self.factor(component) for component in components], float)
        return None if (factors == 1).all() else factors

    def units(self, variables: Iterable[Any]) -> Vector | None:
        """Typical sizes: NaN for a Var without a factor, and None if no Var has one."""
        units = 1 / np.array([self.factor(var, math.nan) for var in variables], float)
        return None if np.isnan(units).all() else units
