"""The parts of `run.py`: problems, solvers, runs, scores and the report."""
