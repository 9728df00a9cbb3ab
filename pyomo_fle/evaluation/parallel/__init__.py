"""Running points away from the solving thread: in local processes, or on an executor."""
