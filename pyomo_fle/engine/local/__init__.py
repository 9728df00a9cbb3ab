"""One descent: the switch rule, the stopping rule and the final check."""
