"""One run of gradients: the bundle and the metric that it learns, until it stalls."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_fle.core.program import Vector
from pyomo_fle.engine.numerics.linalg import length
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.steps.gradient.bundle import Bundle
from pyomo_fle.engine.steps.gradient.differences import Differences
from pyomo_fle.engine.steps.gradient.direction import Direction, best_direction
from pyomo_fle.engine.steps.gradient.first_metric import first_metric
from pyomo_fle.engine.steps.gradient.frame import Frame, Trial, is_short
from pyomo_fle.engine.steps.gradient.line_search import Found, search_line
from pyomo_fle.engine.steps.gradient.metric import Metric
from pyomo_fle.engine.steps.gradient.projection import VariableProjection, is_narrow
from pyomo_fle.engine.steps.gradient.walls import WallFollower

# Gradients in a row that may bring no gain. Kinks get one more for each variable, up to a limit.
_PATIENCE, _MOST_PATIENCE = 3, 20
# An effect counts once it is this many times its error.
_CLEAR = 10.0
_PENALTY_CHANGES = 3
# A step that makes less than this share of its gain is bent along the constraints.
_WORTH_BENDING = 0.25


class Linearisation(NamedTuple):
    at: Trial
    jacobian: Table


class Descent:
    def __init__(
        self,
        frame: Frame,
        start: Trial,
        radius: float,
        differences: Differences,
        hessian: Table | None,
    ) -> None:
        """The first step is `radius` long, unless the `hessian` or earlier polls know better."""
        self._frame, self._radius, self._differences, self._hessian = (
            frame,
            radius,
            differences,
            hessian,
        )
        self._kinks, self._tolerance = frame.context.kinks, frame.context.tolerance
        self._bundle, self._walls = Bundle(len(start.point)), WallFollower(frame)
        self.metric: Metric | None = None
        self.latest: Linearisation
        self.weights = np.eye(1, len(start.record.values))[0]
        """Of the objective and of each constraint in the Lagrangian."""
        self.gain = math.inf
        # A gradient is paid for only when the next step needs it.
        self._pending: Trial | None = start
        self._anchor: Linearisation
        self._anchored_on: object = None
        self._push = np.zeros(len(start.point))
        self._on_kink, self._idle, self._searches = False, 0, 0
        self._floor: VariableProjection | None = None

    def resume(self, centre: Trial) -> None:
        """Go on from a point that another step found."""
        self._pending, self._idle = centre, 0

    def advance(self) -> bool:
        """Take gradients and search, until the iterate moves or the descent stalls."""
        frame = self._frame
        while self._pending and self._idle <= self._patience():
            at, self._pending = self._pending, None
            metric = self._learn(at, self.metric) if self.metric else self._begin(at)
            found = self._search(metric) if metric else None
            if found is None:
                break
            self._pending = found.telling
            self._idle = 0 if self._is_progress(found.best) else self._idle + 1
            if found.best:
                dried_up = (
                    frame.centre.value - found.best.value <= frame.context.gain.worth_pursuing
                )
                frame.move(found.best)
                if dried_up:
                    self._steps_aside()
                return True
            if len(self._bundle) == 1 and at.record is frame.centre.record:
                # Differences taken right on a kink mix its sides, and make a false cut.
                self._bundle = Bundle(len(at.point))
        return self._steps_aside()

    def _steps_aside(self) -> bool:
        lower = self._floor.lower_aside() if self._floor else None
        if lower is not None:
            self._frame.move(lower)
            self.resume(lower)
        return lower is not None

    def _patience(self) -> int:
        size = len(self._frame.units)
        return min(_PATIENCE + size, _MOST_PATIENCE) if self._kinks.crossing else _PATIENCE

    def _begin(self, at: Trial) -> Metric | None:
        frame = self._frame
        self.latest = self._anchor = Linearisation(at, self._differences.first_jacobian(at))
        frame.pieces.weigh(self.latest.jacobian[: len(self.weights)], at.record.values)
        gradient = self._add_cut()
        self.metric = first_metric(frame, at, gradient, self._radius, self._hessian)
        return self.metric

    def _add_cut(self) -> Vector:
        (at, jacobian), frame = self.latest, self._frame
        factors = frame.pieces.factors[frame.pieces.at(at.record.values).argmax()]
        gradient: Vector = factors @ jacobian[: len(factors)]
        self._bundle.add(
            frame.centre if at.record is frame.centre.record else frame.trial(at.record), gradient
        )
        return gradient

    def _learn(self, at: Trial, metric: Metric) -> Metric:
        kinked = self._kinks.crossing or (self._on_kink and self._kinks.found)
        self.latest = Linearisation(
            at, self._differences.jacobian(at, metric, self.gain, kinked=kinked)
        )
        self._add_cut()
        before, weights = self._anchor, self.weights
        # Searches that found nothing are all compared with the gradient that they started from.
        if self._frame.centre.record is not self._anchored_on:
            self._anchor, self._anchored_on = self.latest, self._frame.centre.record
        step = at.point - before.at.point
        old, new = (weights @ each.jacobian[: len(weights)] for each in (before, self.latest))
        rise = float(weights @ (at.record.values - before.at.record.values))
        error = _CLEAR * self._differences.error_along(step, at)
        if self._kinks.is_suspected(rise, (float(step @ old), float(step @ new)), error):
            start, outputs = before.at.record.x, np.zeros(len(at.record.outputs))
            self._kinks.look(start, at.record.x - start, np.append(weights, outputs))
        change = new - old + self._walls.take_turn()
        metric.update(step, change, damped=bool(weights[1:].any()))
        if self._on_kink and self._kinks.found:
            metric.round_off()
        return metric

    def _search(self, metric: Metric) -> Found | None:
        """None means that the model promises nothing worth an evaluation."""
        frame = self._frame
        direction = self._direction(metric)
        at, jacobian = self.latest
        for _ in range(_PENALTY_CHANGES if len(frame.pieces) > 1 else 0):
            stale = frame.pieces.weigh(jacobian[: len(self.weights)], at.record.values)
            stale |= frame.pieces.keep_above(frame.context.aim.safeguard.least_prices)
            if not (stale or frame.pieces.adapt(self._shares(direction)[0])):
                break
            self._bundle.revalue(frame)
            self._add_cut()
            direction = self._direction(metric)
        self.weights = self._shares(direction) @ frame.pieces.factors
        self.gain, self._push = direction.gain, direction.resistance
        if not self._matters(direction.step, direction.gain):
            return None
        cuts = direction.weights[: len(self._bundle)]
        self._bundle.mark_used(cuts)
        self._on_kink = bool(cuts[:-1].any() and np.count_nonzero(direction.weights) > 1)
        if followed := self._walls.follow(direction):
            return followed
        floor, hasty = self._valley_floor(metric), len(self._bundle) > 1
        found = search_line(
            frame, self._with_second_order_correction(metric, direction), hasty=hasty, floor=floor
        )
        return self._walls.explain(direction, found)

    def _valley_floor(self, metric: Metric) -> VariableProjection | None:
        """It is sought once, when a narrow valley has outlasted the learning of the metric."""
        frame, self._searches = self._frame, self._searches + 1
        if self._kinks.found or frame.context.noise.of_rows.any():
            return None
        if self._floor is None and self._searches > len(frame.units) and is_narrow(metric):
            self._floor = VariableProjection(frame)
            # Long steps along the floor need its slope far more exactly than short ones did.
            self._differences.central |= self._floor.is_known
        return self._floor

    def _direction(self, metric: Metric, lifts: Vector | float = 0.0) -> Direction:
        """The bundle's cuts, and then each piece at the latest gradient, raised by `lifts`."""
        frame, bundle, centre = self._frame, self._bundle, self._frame.centre
        rows, gaps = (
            bundle.gradients,
            bundle.safe_gaps(centre, metric, _CLEAR * self._differences.error(centre)),
        )
        if len(frame.pieces) > 1:
            at, jacobian = self.latest
            slopes = frame.pieces.factors @ jacobian[: len(self.weights)]
            heights = frame.pieces.at(centre.record.values) + lifts
            rows = np.vstack([rows, slopes])
            gaps = np.append(
                gaps + max(heights.max() - centre.value, 0.0),
                max(heights.max(), centre.value) - heights,
            )
            # Away from the centre the latest gradient may belong to another side of a kink.
            if at.record is not centre.record:
                gaps[len(bundle) + frame.pieces.at(at.record.values).argmax()] += gaps[
                    len(bundle) - 1
                ]
        return best_direction(frame, metric, rows, gaps, self._push)

    def _shares(self, direction: Direction) -> Vector:
        """Each piece's part in a step."""
        pieces, count = self._frame.pieces, len(self._bundle)
        if len(pieces) == 1:
            return np.ones(1)
        tops = [pieces.at(trial.record.values).argmax() for trial in self._bundle.trials]
        shares = (
            np.bincount(tops, direction.weights[:count], len(pieces)) + direction.weights[count:]
        )
        return np.asarray(shares / (shares.sum() or 1.0))

    def _with_second_order_correction(self, metric: Metric, direction: Direction) -> Direction:
        """Correct for the curvature of the constraints, if that spoils the whole step."""
        frame, centre = self._frame, self._frame.centre
        if len(frame.pieces) == 1 or length(direction.step) > 1:
            return direction
        (trial,) = frame.evaluate([centre.point + direction.step])
        heights = frame.pieces.at(trial.record.values)
        if not (centre.value - trial.value < _WORTH_BENDING * direction.gain and heights.argmax()):
            return direction
        count = len(self.weights)
        rest = (
            trial.record.values
            - centre.record.values
            - self.latest.jacobian[:count] @ direction.step
        )
        bend = self._direction(metric, frame.pieces.factors[:, 1:] @ rest[1:]).step - direction.step
        return direction._replace(bend=bend) if length(bend) < length(direction.step) else direction

    def _is_progress(self, best: Trial | None) -> bool:
        centre = self._frame.centre
        return best is not None and self._matters(
            best.point - centre.point, centre.value - best.value
        )

    def _matters(self, step: Vector, gain: float) -> bool:
        centre, context = self._frame.centre, self._frame.context
        least = self._differences.error(centre)
        if len(context.space.edge):
            least += context.gain.across_an_edge(self._differences.steepest, self._tolerance)
        if not self._kinks.crossing:
            least = max(least, context.gain.negligible)
        return least < gain < math.inf and not is_short(step, centre.point, self._tolerance)
