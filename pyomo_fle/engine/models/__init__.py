"""The outputs of each group of black boxes near the iterate, and the exact algebra over them."""
