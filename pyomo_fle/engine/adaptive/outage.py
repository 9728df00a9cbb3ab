"""Telling a black box that has stopped working from one that fails in places."""

import math

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.search import Search

_TRIES = 6


def require_working(search: Search) -> None:
    """Raise `Stop` if the iterate, which once had a value, now fails time after time."""
    if all(math.isnan(search.gateway.value(search.x, resample=True)) for _ in range(_TRIES)):
        raise Stop(
            Status.ERROR,
            "The black box has stopped working: it now fails even at the best point. "
            "Check what it depends on, such as a licence or a disk, and solve again.",
        )
