"""Finding out why the model mispredicts: noise, a kink, or a ripple."""

import math
from itertools import cycle

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.adaptive.fit import Fit
from pyomo_fle.engine.adaptive.linalg import length
from pyomo_fle.engine.adaptive.neighbourhood import Neighbourhood
from pyomo_fle.engine.adaptive.texture import has_kink, wobble
from pyomo_fle.engine.search import Search

# When each look first comes, in multiples of n + 1 evaluations, and how that time then grows.
_FIRST_KINK_LOOK, _KINK_BACK_OFF = 2.0, 1.6
_FIRST_RIPPLE_LOOK, _RIPPLE_BACK_OFF = 10.0, 1.7
_NOISE_BACK_OFF = 1.3
_LEAST_EVALUATIONS = 8

# The model's running error, as a share of the values' spread.
_FIRST_SURPRISE, _SUSPICIOUS, _HOPELESS = 0.4, 0.3, 0.5
_MEMORY = 6
_PATIENCE = 8
# After so many kinks in a row, no other explanation is sought.
_CERTAIN = 2
# After so many lines without one, only a new ripple is checked for kinks.
_CLEAN_ENOUGH = 2

# A ripple is sought at these distances in turn, once the region has shrunk so far, all in units.
_RIPPLE_REACHES = (0.08, 0.03, 0.15)
_ZOOMED_IN = 0.02
# It matters if it is above this share of the recent gain,
_RIPPLE_MATTERS = 0.01
# is not sought while the last line wobbled by less than this share of that gain,
_UNSEEN = 0.003
# and is sought again only after a gain of this many times its size.
_PAST_THE_RIPPLE = 10.0

# Noise is measured again once it shows in the fit and the value has fallen to this share.
_NOISE_SHOWS, _FALLEN = 0.02, 0.2
# It is also measured again once the fit finds this many times as much.
_LOUDER = 10.0
# After a fall to this share, noise may surface that was lost in the roundoff.
_FALLEN_FAR = 1e-4


class _Schedule:
    def __init__(self, first: float, back_off: float) -> None:
        self._next, self._back_off = max(first, _LEAST_EVALUATIONS), back_off

    def is_due(self, evaluations: int) -> bool:
        due = evaluations >= self._next
        if due:
            self._next = self._back_off * evaluations
        return due


class Diagnosis:
    """Each look costs a few evaluations, so it waits for a reason, and comes ever more rarely."""

    def __init__(self, neighbourhood: Neighbourhood) -> None:
        self._kinks_found = self._clean_lines = 0
        self._near, self._noise = neighbourhood, neighbourhood.noise
        self._round = len(neighbourhood.units) + 1
        self._kink_looks = _Schedule(_FIRST_KINK_LOOK * self._round, _KINK_BACK_OFF)
        self._ripple_looks = _Schedule(_FIRST_RIPPLE_LOOK * self._round, _RIPPLE_BACK_OFF)
        self._noise_looks = _Schedule(0, _NOISE_BACK_OFF)
        self._reaches = cycle(_RIPPLE_REACHES)
        self._reach = math.nan
        self._surprise = _FIRST_SURPRISE
        self._clear_of_ripple = self._last_wobble = math.inf

    @property
    def kinked(self) -> bool:
        return self._kinks_found > 0

    @property
    def doubts_the_model(self) -> bool:
        return self.kinked or self._surprise > _HOPELESS

    def note(self, surprise: float | None) -> None:
        if surprise is not None:
            self._surprise += (min(surprise, 1.0) - self._surprise) / (_MEMORY + self._round / 2)

    def calls_for_gradients(self, search: Search, fit: Fit, recent_gain: float) -> bool:
        """Take the looks that are due, and tell whether the model should hand over."""
        near, noise = self._near, self._noise
        if noise.level:
            self._keep_noise_current(search, fit)
            return self.kinked and not noise.level
        suspicious = self._surprise > _SUSPICIOUS and self._kink_looks.is_due(near.evaluations)
        if suspicious and not self.finds_noise(search) and not noise.present:
            hopeless = self._surprise > _HOPELESS and near.evaluations > _PATIENCE * self._round
            if self._finds_kink(search) or hopeless:
                return True
        may_ripple = (
            near.typical_radius < _ZOOMED_IN and not self._last_wobble < _UNSEEN * recent_gain
        )
        if may_ripple and self._ripple_looks.is_due(near.evaluations):
            return not self.finds_ripple(search, recent_gain) and self.kinked
        return False

    def finds_noise(self, search: Search) -> bool:
        """Measure again, where the last table could not have shown the noise."""
        noise = self._noise
        now, then = abs(search.value), abs(noise.measured_at)
        if noise.rounded or now < _FALLEN_FAR * then or _FALLEN * now > then:
            noise.measure(search, self._near.observed(search))
        return noise.level > 0

    def finds_ripple(self, search: Search, recent_gain: float) -> bool:
        """If one matters, treat it as noise, and widen the region to see past it."""
        explained = self._noise.present or self._noise.stated or self._kinks_found >= _CERTAIN
        if explained or search.value > self._clear_of_ripple:
            return False
        self._reach = next(self._reaches)
        radius, reach = self._line(search)
        found = wobble(search, reach)
        self._last_wobble = found.size
        matters = found.ripple > _RIPPLE_MATTERS * max(recent_gain, 0.0)
        if not matters or self._is_kink_after_all(search, reach):
            return False
        self._noise.measure(search, self._near.observed(search))
        if self._noise.present:
            return True
        self._noise.assume_ripple(found.ripple, search.value)
        self._near.zoom_out(search, radius / 2)
        return True

    def _finds_kink(self, search: Search) -> bool:
        self._near.move_to_lowest(search)
        region = self._near.region
        reach = region.radius * region.axes @ search.random_direction()
        if not self.kinked and self._clean_lines < _CLEAN_ENOUGH:
            self._kinks_found = int(has_kink(search, reach))
            self._clean_lines += not self.kinked
        return self.kinked

    def _is_kink_after_all(self, search: Search, reach: Vector) -> bool:
        """Kinks wobble too. It takes two lines without one to overturn an earlier finding."""
        found = has_kink(search, reach) or (self.kinked and has_kink(search, self._line(search)[1]))
        self._kinks_found = self._kinks_found + 1 if found else 0
        self._clean_lines += not found
        return found

    def _keep_noise_current(self, search: Search, fit: Fit) -> None:
        noise = self._noise
        if noise.scattered and fit.noise_level > _LOUDER * noise.level:
            if self._noise_looks.is_due(self._near.evaluations):
                noise.measure(search, self._near.observed(search))
        elif noise.rippled:
            self._clear_of_ripple = search.value - _PAST_THE_RIPPLE * noise.level
            if self._ripple_looks.is_due(self._near.evaluations):
                self._measure_ripple_again(search)
        elif (
            noise.may_fade
            and fit.noise > _NOISE_SHOWS
            and abs(search.value) < _FALLEN * abs(noise.measured_at)
        ):
            noise.measure(search, self._near.observed(search))

    def _measure_ripple_again(self, search: Search) -> None:
        noise, reach = self._noise, self._line(search)[1]
        if self._clean_lines < _CLEAN_ENOUGH and self._is_kink_after_all(search, reach):
            noise.forget_ripple()
            return
        level = max(wobble(search, reach).ripple, noise.faded_level(search.value))
        noise.assume_ripple(level, search.value)

    def _line(self, search: Search) -> tuple[float, Vector]:
        """A random offset that follows the region's shape, and its length as a radius."""
        direction = self._near.region.axes @ search.random_direction()
        radius = self._reach / length(direction / self._near.units)
        return radius, radius * direction
