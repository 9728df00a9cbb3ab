"""Finds the Params and fixed Vars whose values reach a black box.

The graph cannot tell, since it folds constants and merges equal ones. So this reads Pyomo's trees.
"""

import numbers
from collections.abc import Iterator
from typing import Any

from pyomo.core.expr.numvalue import NonNumericValue
from pyomo.core.pyomoobject import PyomoObject

from pyomo_fle.model.arguments import is_container
from pyomo_fle.model.components import expression_of, values_of
from pyomo_fle.model.operations import as_float
from pyomo_fle.model.statement import Statement


def settings_of(statement: Statement) -> dict[str, float | str]:
    """By name. A Var that its limits hold at one value counts as fixed."""
    held = {id(variable.var): value for variable, value in statement.held}
    settings: dict[str, float | str] = {}
    for leaf in _leaves(statement):
        for name, value in [(leaf.name, held[id(leaf)])] if id(leaf) in held else values_of(leaf):
            if isinstance(value, numbers.Real | str):
                settings[name] = value if isinstance(value, str) else as_float(value)
    return settings


def _leaves(statement: Statement) -> Iterator[Any]:
    """The components in the boxes' arguments, and in the definitions of the Vars there."""
    pending, seen = list(reversed(statement.original.box_arguments)), {}
    while pending:
        item = pending.pop()
        if isinstance(item, NonNumericValue):
            item = item.value
        if not isinstance(item, PyomoObject) or id(item) in seen:
            continue
        seen[id(item)] = item
        if id(item) in statement.definers:
            pending.append(expression_of(statement.definers[id(item)]))
        elif item.is_component_type() and (is_container(item) or not item.is_expression_type()):
            yield item
        elif item.is_expression_type():
            pending += reversed(item.args)
