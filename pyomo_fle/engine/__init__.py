"""The mathematics, on NumPy and SciPy. It imports no Pyomo and does no I/O."""
