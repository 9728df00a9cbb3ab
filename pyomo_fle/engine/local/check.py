"""The final check, which stands before every `optimal`.

The last model only suggests where to look. Values alone decide.
"""

import math

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.program import Vector
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.evidence.lines import ROUNDOFF
from pyomo_fle.engine.evidence.noise import LUCK
from pyomo_fle.engine.evidence.tables import Regime
from pyomo_fle.engine.local.face import Face
from pyomo_fle.engine.local.polls import Bracket, Polls, lowest_of_parabolas
from pyomo_fle.engine.local.repair import Repair
from pyomo_fle.engine.local.roughness import is_rough
from pyomo_fle.engine.local.valley import untangled, walk_valley
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.numerics import matrices
from pyomo_fle.engine.numerics.linalg import length, squared_norms
from pyomo_fle.engine.numerics.matrices import Table
from pyomo_fle.engine.space.point import Point
from pyomo_fle.engine.steps import survey
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.steps.gain import LEAST_MOVE

# A poll aims at a rise of this many gains that count, and is resized until it shows about that.
_AIMED_RISE, _LENGTHENING = 3.0, 4.0
# In units.
_NEAR, _WIDE, _LONGEST = 1e-3, 0.03, 10.0
# Linear rows can bar the scan from a variable whose unit is decades too small, but not an exit.
_LONGEST_EXIT = 1e5
# A place is calm if repeats there scatter this many times less than the noise at the iterate.
_CALMER = 8.0
# Over this many units, a smooth output follows its slopes to within this share.
_ACROSS, _AGREEMENT = 1e-7, 0.02
_LEADS, _UNTANGLINGS = 2, 3


class FinalCheck:
    """Its report has `success` if it found a way on, and the obstacle `MINIMUM` if it is passed."""

    kind = StepKind.PROBE
    name = "check"

    def __init__(self, context: Context, model: LocalModel) -> None:
        self._context, self.model = context, model
        self._noise = context.gain.deviation if context.noise.present else 0.0
        self._face = Face(context, model)
        self._repair = Repair(context, model, self._face)
        self._polls: Polls
        self.is_uneven = False
        """Whether it met a ripple or steps, among which lower minima may lie close by."""

    @property
    def least_gain(self) -> float:
        """The least gain that counts, with what a failing edge hides."""
        gain = self._context.gain
        if not len(self._face.walls):
            return gain.least
        slopes = matrices.scaled(self.model.jacobian[:1], columns=self._face.units)
        slope = float(matrices.row_norms(slopes)[0])
        return gain.least + gain.across_an_edge(slope, gain.tolerance**0.75)

    @property
    def _negligible(self) -> float:
        return self._noise or self._context.gain.negligible

    @property
    def walls(self) -> Table:
        """The normals of those that the iterate lay against."""
        return self._face.walls

    def output_slopes(self) -> Table:
        """The model's, corrected by the short polls."""
        start, units = self._polls.start, self._face.units
        slopes: Table = matrices.convert(self.model.output_slopes, dense=True)
        short = [
            r
            for r in self._polls.records
            if r.informs(start) and 0 < length((r.x - start.x) / units) < 2 * _NEAR
        ]
        if self.model.measured or not short:
            return slopes
        steps = np.array([record.x - start.x for record in short])
        misses = matrices.finite(
            np.array([r.outputs - start.outputs for r in short]) - steps @ slopes.T
        )
        # The shortest polls see the least of the curvature.
        weights = 1 / squared_norms(steps / units)[:, None]
        return np.asarray(
            slopes
            + np.linalg.lstsq(steps / units * weights, misses * weights, rcond=None)[0].T / units
        )

    def confirms(self, slopes: Table, accuracy: float) -> bool:
        """Whether the outputs' slopes also hold across the constraints, where duals come from.

        The polls keep to the face, and leave it by one constraint at a time. A kink that crosses
        it shows only on a way that leaves them all at once, or on the far side.
        """
        context, start, units = self._context, self._context.iterate.centre, self._face.units
        exits, weights = self._face.exits()[0], np.abs(context.aim.output_weights(start))
        if not (len(exits) or len(self._face.active)) or context.gateway.remaining < 2:
            return True
        way = context.rng.uniform(1, 2, len(exits)) @ exits + context.rng.normal(0, 0.1, len(units))
        step = max(_ACROSS, accuracy) * units * way / length(way)
        errors = LUCK * context.noise.of_outputs + ROUNDOFF * np.abs(start.outputs)
        ends = [context.space.polytope.project(start.x + side * step) for side in (1, -1)]
        for record in context.archive.probe(ends):
            move = record.x - start.x
            miss = np.abs(matrices.finite(record.outputs - start.outputs - slopes @ move))
            allowed = (_AGREEMENT + LUCK * accuracy) * np.abs(slopes) @ np.abs(move) + errors
            if weights @ miss > weights @ matrices.finite(allowed):
                return False
        return True

    @property
    def poll_lengths(self) -> list[float]:
        """In units."""
        polls, space = self._polls, self._context.space
        return [each for r in polls.records if (each := space.distance(r.x - polls.start.x))]

    def take(self, context: Context) -> Report:
        iterate, face = context.iterate, self._face
        if self._moves_elsewhere():
            return Report(True, radius=_WIDE)
        if not context.aim.meets(iterate.estimate):
            return Report(False, Obstacle.CONSTRAINTS)
        polls = self._polls = Polls(context, self.model.multipliers)
        directions, curvatures = self._principal_directions()
        wide = self._poll_widely(directions)
        brackets = self._bracket(directions, curvatures, LEAST_MOVE * context.tolerance)
        if not self.model.measured or len(face.walls):
            self._poll_exits()
        if len(face.walls):
            self._poll_past_walls()
        rough = (
            wide is not None
            and not self._noise
            and is_rough(context, polls, wide, brackets, face.units)
        )
        stepped = (
            Regime.STEPPED in context.noise.regimes or context.jumps.height(iterate.centre.x) > 0
        )
        self.is_uneven = stepped or (rough and not context.kinks.found)
        # Parabolas say nothing across a kink, and the subproblem has solved the algebra's exactly.
        creased = rough or (self.model.measured and len(context.space.layout.kink_columns))
        brackets = brackets if creased else self._untangle(brackets)
        step, promise = lowest_of_parabolas(brackets, len(face.units))
        vertex = polls.rises(step[None])[0][0] if promise > self._negligible else None
        if not creased:
            walk_valley(polls, brackets, face.units, self.least_gain, noisy=self._noise > 0)
        self._follow_leads(vertex)
        unmoved = context.noise.random and iterate.estimate is polls.start
        if unmoved and any(map(self._challenge, polls.lowest(1, 0.0))):
            return Report(True, radius=survey.RADIUS)
        distance = context.space.distance(iterate.centre.x - polls.start.x)
        gain = self._gain(iterate.estimate, polls.start)
        if self._refutes(gain, distance):
            return Report(True, Obstacle.ROUGHNESS if rough else Obstacle.NOTHING, radius=distance)
        context.archive.rule_out_outage()
        if polls.records and all(record.failed for record in polls.records) and not len(face.walls):
            raise verdicts.surrounded()
        return Report(False, self._obstacle(brackets, rough), radius=_WIDE)

    def _refutes(self, gain: float, distance: float) -> bool:
        return gain > self.least_gain * self._context.gain.surcharge(distance)

    def _obstacle(self, brackets: list[Bracket], rough: bool) -> Obstacle:
        """Beside an edge of unknown tilt, or on rough ground, polls can miss the one way down."""
        space = self._context.space
        for bracket in brackets if not len(self._face.walls) else ():
            for record in bracket.records:
                near = space.distance(bracket.step) < _WIDE and not record.has_outputs
                if near and not space.open_bounds.may_explain(record.x):
                    space.edge.latest_failure = record.x
                    return Obstacle.EDGE
        return Obstacle.ROUGHNESS if rough else Obstacle.MINIMUM

    def _moves_elsewhere(self) -> bool:
        """Go onto the constraints or to a better point. Tell whether the model is left behind."""
        context, iterate = self._context, self._context.iterate
        facts = self._repair.with_facts(iterate.centre, iterate.estimate)
        iterate.move(*self._repair.corrected(iterate.centre, facts))
        # Under noise, polls are too coarse to win back what a long way to the constraints has cost.
        costly = abs(iterate.estimate.objective - facts.objective) > self.least_gain
        far = context.space.reach(iterate.centre.x - facts.x) > _WIDE
        repaired = bool(self._noise and (costly or far)) and context.aim.meets(iterate.estimate)
        return self.returns_to_best() or repaired

    def returns_to_best(self) -> bool:
        """Go back to a feasible point on record that is clearly better.

        Tell whether that is another place.
        """
        context, iterate, best = self._context, self._context.iterate, self._context.archive.best
        if best is not None and context.noise.random:
            striking = self._gain(best) > 2 * self.least_gain
            return striking and context.aim.meets(iterate.estimate) and self._challenge(best)
        if best is None:
            return False
        if context.aim.meets(iterate.estimate) and not self._gain(best) > self.least_gain:
            return False
        distance = context.space.distance(best.x - iterate.centre.x)
        elsewhere = distance > LEAST_MOVE * context.tolerance
        elsewhere = elsewhere or self._refutes(self._gain(best), distance)
        context.archive.keep([best])
        iterate.move(best)
        return elsewhere

    def _challenge(self, record: Record) -> bool:
        """Move to a point whose random value looked low, if repeats bear that out.

        Noise that is loud only at the iterate can hide a gain that is plain where values are calm.
        """
        context, weights = self._context, self._context.aim.output_weights(record)
        outputs, scatter = context.archive.repeat(record.x)
        mean = Point.of_outputs(context.space.layout, record.x, outputs)
        mean.values = context.excusing(mean.values, 1.0)
        deviation = length(weights * scatter)
        calm = _CALMER * deviation < self._noise and context.noise.stated is None
        least = LUCK * deviation if calm else self.least_gain
        if wins := context.aim.meets(mean) and self._gain(mean) > least:
            context.iterate.move(record, mean)
            if calm:
                context.noise.revise(scatter, record)
        return wins

    def _principal_directions(self) -> tuple[Table, Vector]:
        context, centre = self._context, self._context.iterate.centre
        directions = context.space.directions(centre)
        if not context.space.layout.feeds_a_box.all():
            directions = np.vstack([directions, context.rng.standard_normal(len(centre.x))])
        return self._face.principal(directions)

    def _bracket(self, directions: Table, curvatures: Vector, shortest: float) -> list[Bracket]:
        lengths = np.sqrt(2 * _AIMED_RISE * self.least_gain / np.abs(curvatures))
        lengths = np.nan_to_num(lengths, nan=_WIDE if self._noise else 0.0)
        longest = _LONGEST / _LENGTHENING**2 if self._context.gain.deviation else _NEAR
        lengths = np.minimum(np.maximum(lengths, shortest), longest)
        brackets: dict[int, Bracket] = {}
        pending, factors = np.arange(len(lengths)), np.ones(len(lengths))
        while len(pending):
            steps = directions[pending] * lengths[pending, None] * self._face.units
            brackets |= zip(pending.tolist(), self._polls.brackets(steps), strict=True)
            wanted = np.array([self._resizing(brackets[index].rises) for index in pending.tolist()])
            goes_on = (wanted != 1) & (wanted * factors[pending] != 1)
            factors[pending] = wanted
            lengths[pending] *= wanted
            within = (shortest <= lengths[pending]) & (lengths[pending] <= _LONGEST)
            pending = pending[goes_on & within]
        return list(brackets.values())

    def _untangle(self, brackets: list[Bracket]) -> list[Bracket]:
        """A model may have missed the floor of a valley, so that every poll climbs a wall."""
        polls, units = self._polls, self._face.units
        for _ in range(_UNTANGLINGS):
            if (steps := untangled(polls, brackets, units, self._context.rng)) is None:
                break
            lengths = np.sqrt(squared_norms(steps / units))
            brackets = self._bracket(steps / units / lengths[:, None], lengths**-2, ROUNDOFF)
        return brackets

    def _resizing(self, rises: Vector) -> float:
        """A model of noisy values rounds a kink off, so its polls can step right over the dip."""
        if self._is_level(rises):
            return _LENGTHENING
        is_steep = self._noise and rises.min() > _AIMED_RISE * _LENGTHENING**2 * self.least_gain
        return 1 / _LENGTHENING if is_steep else 1.0

    def _is_level(self, rises: Vector) -> bool:
        if self._noise:
            return bool(-self.least_gain < np.fmin.reduce(rises) < self.least_gain)
        return bool(np.fmin.reduce(np.abs(rises)) <= self._negligible)

    def _poll_exits(self) -> None:
        directions, multipliers = self._face.exits()
        distance = _WIDE if self._noise else self._context.tolerance**0.75
        pending = np.arange(len(directions))
        while len(pending) and distance <= _LONGEST_EXIT:
            steps = distance * directions[pending] * self._face.units
            rises = self._polls.rises(steps, multipliers[pending])[1]
            pending = pending[np.array([self._is_level(rise) for rise in rises[:, None]], bool)]
            distance *= _LENGTHENING**2

    def _poll_past_walls(self) -> None:
        """Walls are only a model. Stray failures can put up some that no edge stands behind."""
        context = self._context
        face = Face(context, self.model, walled=False)
        steps = face.along(context.space.directions(context.iterate.centre)) * face.units
        for distance in (_WIDE, _NEAR):
            self._polls.rises(distance * np.vstack([steps, -steps]), retry=False)

    def _poll_widely(self, directions: Table) -> Bracket | None:
        """Onward the way that the run came, and across all directions at once."""
        context, units = self._context, self._face.units
        x, path = context.iterate.centre.x, context.iterate.path
        if not len(directions):
            return None
        behind = next((p for p in reversed(path) if context.space.distance(x - p) > _WIDE), path[0])
        (onward,) = self._face.along(((x - behind) / units)[None])
        if length(onward) > context.tolerance and len(directions) > 1:
            self._polls.rises((_WIDE * onward * units / length(onward))[None])
        signs = context.rng.choice([-1, 1], len(directions))
        step = _WIDE / math.sqrt(len(directions)) * (signs @ directions) * units
        room = min(1.0, *(side[0] for side in context.space.polytope.rooms(x, step[None])))
        (wide,) = self._polls.brackets(max(room, _NEAR) * step[None])
        return wide

    def _follow_leads(self, vertex: Record | None) -> None:
        """Press on from the lowest polls, as long as that gains. A parabola's vertex needs none."""
        context, start = self._context, self._polls.start
        least = self.least_gain if context.noise.random else context.gain.negligible
        for record in self._polls.lowest(_LEADS, least):
            while self._adopts(record, least):
                gained = start.objective - context.iterate.estimate.objective
                far = (
                    context.space.distance(context.iterate.centre.x - start.x)
                    > _LONGEST / _LENGTHENING**2
                )
                if far or (self._noise and gained > self.least_gain) or record is vertex:
                    return
                further = start.x + _LENGTHENING * (context.iterate.centre.x - start.x)
                (record,) = context.archive.evaluate([context.space.polytope.project(further)])

    def _adopts(self, record: Record, least: float) -> bool:
        context, noise = self._context, self._context.noise
        # A violation that random noise explains is left for the next model to judge.
        values = context.excusing(record.values, LUCK)
        point = Point(context.space.layout, record.x, record.outputs, values)
        record, point = self._repair.corrected(record, point)
        if adopted := context.aim.meets(point) and self._gain(record) > least:
            context.iterate.move(record, point if noise.random else record)
        return adopted

    def _gain(self, point: Point, over: Point | None = None) -> float:
        """By default over the iterate. Violations have a price, so their tolerance is no gain."""
        estimate, limits = over or self._context.iterate.estimate, self._context.aim.limits
        excess = np.maximum(limits.violations(point) - limits.violations(estimate), 0.0)
        return (
            estimate.objective
            - point.objective
            - 2 * float(np.abs(self.model.multipliers) @ excess)
        )
