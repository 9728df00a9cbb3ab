"""Turns rows in one variable into bounds, and holds the variables that cannot move."""

from pyomo_fle.model.graph import Node
from pyomo_fle.model.rows import Row, infeasible, linear_form
from pyomo_fle.model.statement import Statement
from pyomo_fle.model.substitution import substitute

# Holding a variable can leave another row with one variable. Each round reads every row, so the
# rest of a long cascade stays as constraints.
_MOST_ROUNDS = 8


def settle_bounds(statement: Statement, tolerance: float) -> None:
    """Afterwards every free variable has room to move, and no row is constant."""
    for _ in range(_MOST_ROUNDS):
        statement.rows = [row for row in statement.rows if not _absorb(statement, row, tolerance)]
        if not _hold(statement, tolerance):
            return
    statement.rows = [
        row for row in statement.rows if not _absorb(statement, row, tolerance, as_bound=False)
    ]


def _absorb(statement: Statement, row: Row, tolerance: float, *, as_bound: bool = True) -> bool:
    """Check a constant row, or make a bound of a row. False if the row has to stay."""
    if not statement.graph.linear[row.body]:
        return False
    terms, constant = linear_form(statement.graph, row)
    if not terms:
        violation = max(row.lower - constant, constant - row.upper)
        if violation > tolerance:
            raise infeasible(
                f"The constraint {row.name!r} is violated by {violation:g}, "
                "and none of its variables can move."
            )
        return True
    if len(terms) == 1 and as_bound:
        [(node, slope)] = terms.items()
        statement.free[node].tighten(row, slope, constant)
        return True
    return False


def _hold(statement: Statement, tolerance: float) -> bool:
    constants: dict[Node, Node] = {}
    for node, variable in list(statement.free.items()):
        value = variable.only_value(tolerance)
        if value is not None:
            constants[node] = statement.graph.constant(variable.typed(value))
            statement.held.append((statement.free.pop(node), value))
    if constants:
        substitute(statement, constants, gates={})
    return bool(constants)
