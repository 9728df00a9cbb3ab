"""Where the search may go: coordinates, units, bounds, linear rows and failing edges."""
