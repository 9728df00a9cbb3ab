"""When the search has nothing left to try."""

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine.adaptive.noise import ROUNDOFF
from pyomo_fle.engine.convergence import confirm_convergence
from pyomo_fle.engine.search import Search

_IDLE_RESTARTS = 2
# A restart is idle if it gains less than these shares of the noise, or of tolerance * total gain.
_SHARE_OF_NOISE = 0.5
_SHARE_OF_TOLERANCE = 0.01


class Ending:
    """The run is over when it has stalled, and restarts at other scales gain nothing either."""

    def __init__(self, start_value: float, tolerance: float) -> None:
        self._start_value, self._tolerance = start_value, tolerance
        self._last_stall = float("inf")
        self._idle = 0

    def total_gain(self, search: Search) -> float:
        return self._start_value - search.value

    def is_idle(self, search: Search, noise: float) -> bool:
        """Whether nothing worth having was gained since the last stall."""
        negligible = max(
            _SHARE_OF_NOISE * noise,
            _SHARE_OF_TOLERANCE * self._tolerance * self.total_gain(search),
            ROUNDOFF * abs(search.value),
        )
        return self._last_stall - search.value <= negligible

    def stalled(self, search: Search, noise: float) -> None:
        """Count a stall, and raise `Stop` if it is the last."""
        self._idle = self._idle + 1 if self.is_idle(search, noise) else 0
        self._last_stall = min(self._last_stall, search.value)
        if self._idle < _IDLE_RESTARTS:
            return
        if noise:
            raise Stop(
                Status.CONVERGED,
                f"Converged: further progress is lost in the noise, estimated at {noise:.2g}.",
            )
        confirm_convergence(search, self._tolerance)
