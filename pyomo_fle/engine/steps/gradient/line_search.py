"""A short search along a direction, from values alone."""

import math
from typing import NamedTuple

from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.steps.gradient.direction import Direction
from pyomo_fle.engine.steps.gradient.frame import Frame, Trial
from pyomo_fle.engine.steps.gradient.projection import VariableProjection

# Shares of the predicted gain: enough to accept, to go further, and to have met no new piece.
_SUFFICIENT = 1e-4
_EXTEND = 0.7
_AS_PREDICTED = 0.8
# A point that loses this many times the predicted gain is too far off to give a useful cut.
_WILD = 100.0
# Beyond a kink the rise is straight, so a shorter step loses much the same share.
_STRAIGHT = 0.7
_FIRST_SHRINK = (0.25, 0.5)
_SHRINK = (0.1, 0.5)
_STRETCH = (2.0, 3.0)
# The first failure may be a stray one, which is no reason to give up much of the step.
_AFTER_FAILURES = (0.7, 0.25, 0.25, 0.25, 0.25, 0.25)
_SMOOTH_STRETCH = (2.0, 30.0)
# A step to a parabola's vertex gains half of its prediction. One that is further off is refined.
_OFF_THE_VERTEX = 0.1
_WORTH_BISECTING = 2.5
_MOST_ROUNDS = 12
_LONGEST_STEP = 10.0
# The multiples of a length that run together when there are workers to spare.
_LADDER = (1.0, 0.4, 2.5, 0.15, 6.0, 0.05)


class Found(NamedTuple):
    best: Trial | None
    """The point to move to."""
    telling: Trial | None
    """Where the next gradient would teach most."""
    failed: Trial | None = None
    """The point that ended the search, if it and all beyond it failed."""


def search_line(
    frame: Frame, direction: Direction, *, hasty: bool, floor: VariableProjection | None = None
) -> Found:
    """Stretch a step that gains as predicted, and shrink one that does not gain.

    A search that finds nothing is not wasted, since its nearest point gives a new cut. So a
    `hasty` one shrinks the step only once.
    """
    line = _Line(frame, direction, floor)
    longest = _LONGEST_STEP * length(frame.context.space.units / frame.units)
    multiple: float | None = min(1.0, longest / length(direction.step))
    for _ in range(_MOST_ROUNDS):
        if not multiple:
            break
        line.evaluate([multiple * rung for rung in _LADDER[: frame.width]])
        multiple = line.longer() if line.best else line.shorter(hasty and not line.smooth)
    return line.found()


class _Line:
    """The points tried so far, by their multiples of the step."""

    def __init__(
        self, frame: Frame, direction: Direction, floor: VariableProjection | None
    ) -> None:
        self._floor = floor
        self.best, self._refined = 0.0, False
        self._frame, self.smooth = frame, not frame.context.kinks.found
        self._centre = frame.centre
        self._direction = direction
        self._working: dict[float, Trial] = {}
        self._failed: dict[float, Trial] = {}

    def evaluate(self, multiples: list[float]) -> None:
        step, bend = self._direction.step, self._direction.bend
        points = [self._centre.point + each * (step + each * bend) for each in multiples]
        trials = self._frame.evaluate(points)
        if self._floor is not None:
            trials = [self._floor.below(trial) for trial in trials]
        for multiple, trial in zip(multiples, trials, strict=True):
            (self._failed if trial.failed else self._working)[multiple] = trial
        gaining = [each for each in sorted(self._working) if self._share(each) > _SUFFICIENT]
        self.best = min(gaining, key=lambda each: self._working[each].value, default=0.0)

    def longer(self) -> float | None:
        """Where it is smooth, a few more points on the line are cheap beside a gradient."""
        share, tried = self._share(self.best), [*self._working, *self._failed]
        beyond = min((each for each in tried if each > self.best), default=None)
        if beyond is None and share >= _EXTEND:
            return self._interpolate(self.best, *(_SMOOTH_STRETCH if self.smooth else _STRETCH))
        if not self.smooth or self._failed:
            return None
        if beyond is not None and share >= _EXTEND:
            return math.sqrt(self.best * beyond) if beyond > _WORTH_BISECTING * self.best else None
        if not self._refined and abs(share - 1 / 2) > _OFF_THE_VERTEX:
            self._refined = True
            return self._interpolate(self.best, 1 / 2, 2.0)
        return None

    def shorter(self, hasty: bool) -> float | None:
        shortest = min([*self._working, *self._failed])
        if shortest in self._failed:
            shrink = _AFTER_FAILURES[len(self._failed) - 1 :]
            return shortest * shrink[0] if shrink else None
        if len(self._working) == 1:
            return self._interpolate(shortest, *(_FIRST_SHRINK if hasty else _SHRINK))
        share = self._share(shortest)
        straight = share < _STRAIGHT * self._share(sorted(self._working)[1])
        if straight or (hasty and share > -_WILD):
            return None
        return self._interpolate(shortest, *_SHRINK)

    def found(self) -> Found:
        best = self._working.get(self.best)
        beyond = self._next(self._working)
        if beyond is None:
            return Found(best, best, self._next(self._failed))
        if best and self.smooth:
            return Found(best, best)
        # A step that gained as predicted is still on a known piece, and the next one lies beyond.
        return Found(best, best if best and self._share(self.best) <= _AS_PREDICTED else beyond)

    def _next(self, trials: dict[float, Trial]) -> Trial | None:
        return trials.get(min((each for each in trials if each > self.best), default=math.inf))

    def _share(self, multiple: float) -> float:
        """The gain, as a share of the predicted one."""
        return (
            (self._centre.value - self._working[multiple].value) / self._direction.gain / multiple
        )

    def _interpolate(self, multiple: float, least: float, most: float) -> float:
        """The minimum of the parabola through a point, between two multiples of its distance."""
        share = self._share(multiple)
        return multiple * (min(max(0.5 / (1 - share), least), most) if share < 1 else most)
