"""How far a model is trusted."""

POOR_RATIO, GOOD_RATIO = 0.1, 0.7
"""Shares of the predicted gain."""
_LARGEST = 10.0


class TrustRegion:
    """It alone sets the radius, which is in units of the variables."""

    def __init__(self, radius: float) -> None:
        self._radius, self._largest = radius, _LARGEST

    @property
    def radius(self) -> float:
        return self._radius

    def resize(self, factor: float) -> None:
        self._radius = min(factor * self._radius, self._largest)

    def make_room(self, travelled: float) -> None:
        """A search that has come this many units may take steps to match."""
        self._largest = _LARGEST * max(1.0, travelled)
