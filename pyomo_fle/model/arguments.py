"""Arguments of black boxes that are not numbers, and pass through as they are."""

from collections.abc import Iterable, Mapping, Sequence, ValuesView
from typing import Any

import numpy as np
from pyomo.core import Expression, Var
from pyomo.core.expr import identify_variables
from pyomo.core.pyomoobject import PyomoObject

from pyomo_fle.model.graph import PLAIN_TYPES


class ExpressionList:
    """Marks the containers of this package that hold expressions."""


def is_container(item: Any) -> bool:
    """Whether a Pyomo object is an indexed component, a Set or a Block, rather than a value."""
    if not item.is_component_type():
        return False
    return bool(item.is_indexed() or not (item.is_numeric_type() or item.is_logical_type()))


def hides_variables(argument: Any) -> bool:
    """Whether there are free Vars inside an argument, which would reach the box as objects."""
    pending, seen = [argument], {}
    while pending:
        item = pending.pop()
        if type(item) in PLAIN_TYPES or id(item) in seen:
            continue
        seen[id(item)] = item
        # `m.x.values()` is a map, which would be spent by looking inside.
        if isinstance(item, map | ExpressionList) or _is_free(item):
            return True
        pending += _members(item)
    return False


def _is_free(item: Any) -> bool:
    if not isinstance(item, PyomoObject) or not item.is_numeric_type() or is_container(item):
        return False
    return any(True for _ in identify_variables(item, include_fixed=False))


def _members(item: Any) -> Iterable[Any]:
    if isinstance(item, PyomoObject):
        return item.values() if isinstance(item, Var | Expression) and item.is_indexed() else ()
    if isinstance(item, Mapping):
        return item.values()
    if hasattr(item, "__array__"):
        return np.asarray(item).flat if getattr(item, "dtype", None) == np.dtype(object) else ()
    return (
        item
        if isinstance(item, Sequence | ValuesView) and not isinstance(item, str | range)
        else ()
    )
