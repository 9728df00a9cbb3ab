"""The global search: quick descents from many starts, and a whole one from the best."""
