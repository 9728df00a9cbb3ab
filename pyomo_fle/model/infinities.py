"""Numbers that are infinite or NaN where a finite one is needed, and the data behind them."""

import math
import numbers
from collections.abc import Iterator
from itertools import islice
from typing import Any

from pyomo.core import Param, Set, Var

from pyomo_fle.model.components import values_of
from pyomo_fle.model.operations import Op, as_float

_MOST_NAMES = 5


def spoils(op: Op, position: int, constant: float) -> bool:
    """Whether this constant operand leaves an operation without a finite value.

    An infinite one may stand for "no limit": in a comparison, in a `min` or as a divisor.
    """
    if op is Op.BRANCH or math.isfinite(constant):
        return False
    is_divisor = op is Op.QUOTIENT and position == 1
    is_never_largest = op is Op.MAXIMUM and constant < 0
    return math.isnan(constant) or not (op is Op.COMPARISON or is_divisor or is_never_largest)


def suspects(model: Any) -> str:
    """A sentence that names the model's Params, fixed Vars and Sets that are not finite, if any.

    It looks at them all, since Pyomo has often folded the one at fault into a plain number.
    """
    found = list(islice(_first_of_each(model), _MOST_NAMES))
    if not found:
        return ""
    return (
        f" In this model, {', and '.join(found)}. Infinity can stand only for an absent bound or "
        "limit: give a finite value elsewhere."
    )


def _first_of_each(model: Any) -> Iterator[str]:
    for component in model.model().component_objects((Param, Var)):
        kind = "Param" if component.ctype is Param else "fixed Var"
        faults = (f"the {kind} {n!r} is {f}" for n, v in values_of(component) if (f := _fault(v)))
        yield from islice(faults, 1)
    for members in model.model().component_data_objects(Set):
        if members.isfinite() and (fault := next(filter(None, map(_fault, members)), None)):
            yield f"a member of the Set {members.name!r} is {fault}"


def _fault(value: Any) -> str | None:
    if not isinstance(value, numbers.Real) or math.isfinite(as_float(value)):
        return None
    return "too large for a float" if isinstance(value, numbers.Rational) else str(value)
