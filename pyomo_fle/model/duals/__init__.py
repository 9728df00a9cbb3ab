"""The active constraints at a solution, and their duals. No black box runs.

All of it works on the model as the user stated it, with every Var and every row, so whatever the
compiler eliminated needs no way back.

1. `linearisation` chains the exact algebra through the boxes' slopes, in the variables' `sizes`.
2. `multipliers` solves the KKT conditions of the active rows, by `least_squares`.
3. `ambiguity` finds the duals that rest on a slope which nobody knows.
4. `analysis` puts these together as a `sensitivity`.
"""
