"""What the formatted fields of a program's input files ask of the model."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo_fle.core.fields import Digits, Field
from pyomo_fle.model.graph import Node
from pyomo_fle.model.rows import Row, linear_form
from pyomo_fle.model.statement import Statement
from pyomo_fle.model.variables import Variable

_WITHOUT_FORMAT = "write the field without a format, which gives it every digit"
# A value that moves by this little, relatively, when it is written was only off as a float.
_ROUNDING = 1e-13
# A share of a range that lands on a number with all its digits.
_INSIDE = (3 - math.sqrt(5)) / 2
# An integer without a bound may get this far.
_FAR = 1_000_001.0
# By combining last digits, a search can meet an equality about this much finer than their step.
_FINER = 100


def limit_digits(statement: Statement) -> None:
    """Confine each continuous Var to the values that all its fields hold."""
    graph = statement.graph
    for box, field, node in _fields(statement):
        variable = statement.free.get(node)
        if field.digits is None or graph.is_constant(node):
            continue
        if variable is None:
            raise ValueError(
                f"The field {field} of {box!r} is given an expression, but with a format it takes "
                f"a bare Var or a constant. Make that quantity a Var, or {_WITHOUT_FORMAT}."
            )
        if variable.lattice is None:
            variable.digits = field.digits & (variable.digits or Digits())


def check_fields(statement: Statement, tolerance: float) -> None:
    """Refuse what the fields cannot hold, once the bounds are settled."""
    graph = statement.graph
    for box, field, node in _fields(statement):
        if graph.is_constant(node):
            _check_text(field, graph.details[node], f"An argument of {box!r} does not fit")
        elif variable := statement.free.get(node):
            _check_variable(box, field, variable)
    if any(variable.digits for variable in statement.free.values()):
        for row in statement.rows:
            if row.is_equality and graph.linear[row.body]:
                _check_linear_equality(statement, row)
            elif row.is_equality:
                _check_nonlinear_equality(statement, row, tolerance)


def _fields(statement: Statement) -> Iterator[tuple[str, Field, Node]]:
    graph = statement.graph
    for call in statement.calls.values():
        box = graph.boxes[graph.details[call]]
        for position, field in box.fields:
            yield box.name, field, graph.arguments[call][position]


def _check_variable(box: str, field: Field, variable: Variable) -> None:
    fault = f"The Var {variable.name!r} can take a value that {box!r} cannot be given"
    values = _telling_values(variable)
    for value in values:
        _check_text(field, variable.typed(value), fault)
    if variable.lattice is None or field.digits is None:
        return
    if not all(map(math.isfinite, variable.bounds)):
        values.append(variable.nearest(_FAR))
    for value in values:
        if not math.isclose(field.digits.nearest(value), value, rel_tol=_ROUNDING):
            raise ValueError(
                f"{fault}: the field {field} would round {variable.typed(value)!r}, which is in "
                f"its domain. Narrow the bounds, give the field more digits, or {_WITHOUT_FORMAT}."
            )


def _check_text(field: Field, value: Any, fault: str) -> None:
    try:
        field.text(value)
    except ValueError as error:
        raise ValueError(f"{fault}. {error}") from None


def _telling_values(variable: Variable) -> list[float]:
    """Allowed values among which the widest, and those with the most digits, are likely to be."""
    (lower, upper), lattice = variable.bounds, variable.lattice
    values = [start := variable.start(), lower, upper]
    if lattice is None:
        values += lower + _INSIDE * (upper - lower), start + _INSIDE * (abs(start) or 1.0)
    else:
        steps = start + lattice.step, lower + lattice.step, upper - lattice.step
        values += lattice.catalogue or steps
    return [variable.nearest(v) for v in values if math.isfinite(v) and lower <= v <= upper]


def _check_linear_equality(statement: Statement, row: Row) -> None:
    for node in linear_form(statement.graph, row).terms:
        if statement.free[node].digits:
            raise ValueError(
                f"The linear equality {row.name!r} cannot be kept, because a field with a format "
                f"rounds the Var {statement.free[node].name!r}. State it as an inequality, put an "
                f"Expression in the place of another of its Vars, or {_WITHOUT_FORMAT}."
            )


def _check_nonlinear_equality(statement: Statement, row: Row, tolerance: float) -> None:
    """Without a run, its body can only be taken to change in proportion to its variables."""
    variables = [statement.free.get(node) for node in statement.graph.reach([row.body])]
    continuous = [variable for variable in variables if variable and not variable.lattice]
    if not continuous:
        return
    finest = min(continuous, key=_relative_step)
    step = _relative_step(finest) * (abs(row.lower) or 1.0)
    if step > _FINER * tolerance:
        raise ValueError(
            f"The equality {row.name!r} cannot be kept to the feasibility_tolerance of "
            f"{tolerance:g}, because fields with a format round all its Vars. A last digit of "
            f"{finest.name!r} may move it by {step:.0e}. State it as a range that wide, raise "
            f"that option to as much, or {_WITHOUT_FORMAT}."
        )


def _relative_step(variable: Variable) -> float:
    size = abs(variable.start()) or 1.0
    return variable.digits.spacing(size) / size if variable.digits else 0.0
