"""The search over integers and choices: moves on the lattice, and descents between them."""
