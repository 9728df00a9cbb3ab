"""Linear algebra and quadratic programs that know nothing of the search."""
