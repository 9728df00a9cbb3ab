"""Refuses a model that is too large, in a fraction of the time that reading it would take."""

from collections.abc import Iterable
from typing import Any

from pyomo.core.expr import ExternalFunctionExpression
from pyomo.core.pyomoobject import PyomoObject

from pyomo_fle.model.components import expression_of

MAX_OPERANDS = 5_000_000


def check_size(components: Iterable[Any]) -> None:
    """Count the operands of objectives and constraints, those of a shared expression once."""
    size, seen = 0, set[int]()
    is_branching: dict[type, bool] = {}
    for component in components:
        pending = [expression_of(component)]
        while pending:
            item = pending.pop()
            kind = type(item)
            if kind not in is_branching:
                is_branching[kind] = isinstance(item, PyomoObject) and item.is_expression_type()
            if not is_branching[kind]:
                continue
            operands = item.args or ()
            # The outputs of one `black_box` call share their arguments.
            identity = id(operands if kind is ExternalFunctionExpression else item)
            if identity in seen:
                continue
            seen.add(identity)
            pending += operands
            size += len(operands)
            if size > MAX_OPERANDS:
                raise ValueError(
                    f"{component.name!r} takes the model past {MAX_OPERANDS:,} operands, the most "
                    "that fle reads. Move the bulk of the algebra into a black box."
                )
