"""The planning step: from the table of runs to the points that are most worth running next."""
