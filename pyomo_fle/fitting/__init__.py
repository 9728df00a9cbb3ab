"""What the runs say about a solution once it is found: slopes, and the errors of a fit."""
