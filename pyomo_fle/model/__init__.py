"""Reads a Pyomo model into a Problem. The only code that knows Pyomo expressions.

`compiler` takes a model through these steps:

1. `statement` reads its `components` into one `graph`, with `reader` for the expressions.
2. `bounds` and `definitions` take rows and variables out, by `substitution`.
3. `program` lays the graph out as a `tape`. On demand, `algebra` cuts it into `smooth` rows.

After a solve, `duals` finds the active constraints and their duals.
"""
