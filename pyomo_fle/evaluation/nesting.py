"""Whether the code now running was called by a solve."""

from contextvars import ContextVar

inside_solve = ContextVar("inside_solve", default=False)
"""An inner solve shows no progress bar, and passes Ctrl-C on to the outer one."""
