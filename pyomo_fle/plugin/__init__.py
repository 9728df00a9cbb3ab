"""The ways in, which are Pyomo's two solver interfaces and `minimize`, and the way back."""
