"""The kinds of iteration. Each is one object, whose `take` returns a `Report`."""
