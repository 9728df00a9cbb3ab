"""Finding out why the model mispredicts: noise, a kink, or a ripple."""

import numpy as np

from pyomo_fle.engine.adaptive.fit import Fit
from pyomo_fle.engine.adaptive.linalg import length
from pyomo_fle.engine.adaptive.neighbourhood import Neighbourhood
from pyomo_fle.engine.adaptive.texture import has_kink, ripple
from pyomo_fle.engine.search import Search

# The first look comes after this many evaluations per variable, and later ones ever more rarely.
_FIRST_LOOK, _LEAST_EVALUATIONS = 2.0, 12
_BACK_OFF = 1.5
# The model's mean error, as a share of the values' spread.
_SUSPICIOUS, _HOPELESS = 0.3, 0.5
_MEMORY = 6
_PATIENCE = 8

# A ripple is sought within this many units, once the region has shrunk to half of that.
_RIPPLE_REACH = 0.04
# It matters if it is above this share of the recent gain.
_RIPPLE_MATTERS = 0.01

# Noise is measured again once it shows in the fit and the value has fallen to this share.
_NOISE_SHOWS = 0.02
_FALLEN = 0.2


class Diagnosis:
    """Each look costs a few evaluations, so it waits for a reason."""

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self._near, self._noise = neighbourhood, neighbourhood.noise
        self._round = len(neighbourhood.units) + 1
        self._next_look = max(_FIRST_LOOK * self._round, _LEAST_EVALUATIONS)
        self._surprise = 0.4
        self._ripple_found_at = np.inf

    def note(self, surprise: float | None) -> None:
        if surprise is not None:
            self._surprise += (min(surprise, 1.0) - self._surprise) / (_MEMORY + self._round / 2)

    def is_due(self) -> bool:
        evaluations = self._near.evaluations
        if evaluations < self._next_look or not (self._surprise > _SUSPICIOUS or self.zoomed_in):
            return False
        self._next_look = _BACK_OFF * evaluations
        return True

    def is_hopeless(self) -> bool:
        patient = self._near.evaluations < _PATIENCE * self._round
        return self._surprise > _HOPELESS and not patient and not self._noise.present

    def finds_noise(self, search: Search) -> bool:
        """Measure again, if noise may have been hidden in a much larger value."""
        noise = self._noise
        if not noise.rounded and abs(search.value) > 1e-4 * abs(noise.measured_at):
            return False
        noise.measure(search, self._near.observed(search))
        return noise.level > 0

    def finds_kink(self, search: Search) -> bool:
        if self._surprise <= _SUSPICIOUS or self._noise.present:
            return False
        self._near.move_to_lowest(search)
        region = self._near.region
        return has_kink(search, region.radius * region.axes @ search.random_direction())

    def finds_ripple(self, search: Search, recent_gain: float) -> bool:
        """If one matters, treat it as noise, and widen the region to see past it."""
        tried_here = self._ripple_found_at - search.value < self._noise.last_ripple * 10
        if self._noise.present or self._noise.stated or tried_here:
            return False
        return self._measure_ripple(search, recent_gain)

    def keep_noise_current(self, search: Search, fit: Fit) -> None:
        noise = self._noise
        fallen = abs(search.value) < _FALLEN * abs(noise.measured_at)
        if noise.rippled:
            self._ripple_found_at = search.value
        if not (noise.level and fallen and fit.noise > _NOISE_SHOWS):
            return
        if noise.rippled:
            self._measure_ripple(search, 0.0)
        else:
            noise.measure(search, self._near.observed(search))

    @property
    def zoomed_in(self) -> bool:
        return self._near.typical_radius < _RIPPLE_REACH / 2

    def _measure_ripple(self, search: Search, recent_gain: float) -> bool:
        region = self._near.region
        direction = region.axes @ search.random_direction()
        radius = _RIPPLE_REACH / length(direction / self._near.units)
        level = ripple(search, radius * direction)
        if level <= _RIPPLE_MATTERS * recent_gain or has_kink(search, radius * direction):
            self._noise.forget_ripple()
            return False
        self._noise.assume_ripple(level, search.value)
        region.radius = max(region.radius, radius / 2)
        return True
