"""The Full-Eval step for exact outputs: difference the boxes, then minimise the surrogate."""

from enum import Enum, auto

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured.boxes import DIFFERENCE_STEP, Record
from pyomo_fle.engine.structured.roughness import is_rough
from pyomo_fle.engine.structured.subproblem import Proposal, Subproblem
from pyomo_fle.engine.structured.workspace import GOOD_RATIO, POOR_RATIO, Workspace

# The share of its predicted gain that a step must make.
_ACCEPTABLE = 1e-3
# A step without new differences is tried if it promises this share of the gain before it.
_WORTH_A_TRY = 0.1
_RETRIES = 3
# Idle workers try the step for these multiples of the radius.
_OTHER_RADII = (0.25, 3.0, 0.05)
_AT_THE_RIM = 0.9
_MARGIN_SHRINK = 0.1
_SHRINK_AT_AN_EDGE = 0.9
_SHRINK_WHEN_LOST, _LOSSES = 0.1, 3

# Steps shrink with about this order, so one of `tolerance ** (1 / order)` is the last that matters.
_ORDER = 1.6
# So many gains in a row end the search, each below this power of the tolerance, in relative terms.
_TRIFLES, _TRIFLE_POWER = 3, 1.5
_LEAST_RESTORATION = 1e-5
# Poor steps shorter than this are examined. So many rough ones mean kinks, ripples or noise.
_SHORT_STEP, _ROUGH_STEPS = 0.02, 3


class State(Enum):
    MOVING = auto()
    STATIONARY = auto()
    """The model, with slopes measured here, has nothing more to gain."""
    STALLED = auto()
    """The model promises gains that do not come, even on short steps."""


class DifferenceStep:
    kind = StepKind.FULL
    name = "model"

    def __init__(self, work: Workspace, tolerance: float) -> None:
        self.state = State.MOVING
        self.flat = False
        """No output moved in the latest differences."""
        self.blind = False
        """All of them failed."""
        self.at_edge = False
        """A failing region holds the iterate back."""
        self.stumbled = False
        """Some short step was predicted badly."""
        self.rough_steps = 0
        self.last_step: float = tolerance ** (1 / _ORDER)
        self._work, self._tolerance = work, tolerance
        self._first_value, self._trifles = work.centre.sample.objective, 0
        self._losses = 0
        self._differenced: Record | None = None
        self._before: Record | None = None
        """The centre before the latest step, if the model predicted that step well."""

    def take(self, search: Search) -> bool:
        work, self.state, rough_steps = self._work, State.MOVING, self.rough_steps
        work.noise = None
        if self._before is not None and self._coast(self._before):
            return True
        self._difference()
        subproblem = work.subproblem()
        work.offer_repair(subproblem)
        proposal = work.propose(subproblem)
        negligible = not proposal.gain > proposal.merit.rounding(proposal.start)
        stuck = negligible or work.distance(proposal.end.x) < self.last_step < work.radius / 2
        if (
            stuck
            and not (proposal.settled or proposal.duals.elastic)
            and work.radius > self._tolerance
        ):
            return self._recover()
        inside = work.reach(proposal.end.x) < _AT_THE_RIM * work.radius and proposal.settled
        last = inside and work.distance(proposal.end.x) <= self.last_step
        last |= self._is_creeping(proposal, subproblem.scales[0])
        self.at_edge = work.on_cut(proposal.end.x)
        self._losses *= not proposal.settled
        success = not negligible and self._try(proposal, subproblem)
        last &= work.is_feasible(work.centre.sample)
        if negligible or last or ((inside or stuck) and _is_compromise(proposal)):
            self.state = State.MOVING if self._drop_margins() else State.STATIONARY
        elif work.radius < self._tolerance or (
            self.rough_steps > rough_steps and self.rough_steps % _ROUGH_STEPS == 0
        ):
            self.state = State.STALLED
        return success

    def _recover(self) -> bool:
        """The subproblem lost its way. If that goes on, a branch makes a kink in the algebra."""
        work = self._work
        work.radius, work.duals = work.radius * _SHRINK_WHEN_LOST, None
        self._losses += 1
        if self._losses % _LOSSES == 0:
            self.state = State.STALLED
            self.rough_steps += 1
        return False

    def _difference(self) -> None:
        """Measure the slopes at the centre, trying elsewhere for points that fail."""
        work = self._work
        if self._differenced is work.centre:
            return
        self._differenced, stencil = work.centre, work.stencil()
        directions, outputs = stencil.directions, work.centre.sample.outputs
        self.flat = len(directions) > 0
        for attempt in range(_RETRIES + 1):
            if not len(directions):
                break
            points = stencil.points(directions, DIFFERENCE_STEP * (1 + attempt / (_RETRIES + 1)))
            records = work.evaluate(points, work.centre)
            informative = [work.informs(record) for record in records]
            self.flat &= not any(
                informs and (np.abs(record.sample.outputs - outputs) > 0).any()
                for informs, record in zip(informative, records, strict=True)
            )
            directions = -directions[np.logical_not(informative[: len(directions)])]
        self.blind = 0 < len(directions) == len(stencil.directions)

    def _coast(self, before: Record) -> bool:
        """Try a step on the slopes as the latest points corrected them: it costs one point."""
        work, self._before = self._work, None
        if not work.layout.groups:
            return False
        subproblem = work.subproblem()
        work.offer_repair(subproblem)
        proposal = work.propose(subproblem)
        gained = proposal.merit(before) - proposal.merit(work.centre)
        if not proposal.gain > _WORTH_A_TRY * gained > 0:
            return False
        if work.distance(proposal.end.x) <= self.last_step or _is_compromise(proposal):
            return False
        radius = work.radius
        success = self._try(proposal, subproblem)
        work.radius = max(work.radius, radius)
        return success

    def _try(self, proposal: Proposal, subproblem: Subproblem) -> bool:
        work, merit = self._work, proposal.merit
        ends = [proposal.end, *work.alternatives(subproblem, proposal, _OTHER_RADII)]
        trials = work.evaluate([end.x for end in ends])
        gains = np.nan_to_num([merit(work.centre) - merit(trial) for trial in trials], nan=-np.inf)
        best = int(gains.argmax()) if gains.max() > 0 else 0
        trial = trials[best]
        ratio = gains[best] / abs(merit(proposal.start) - merit(ends[best]))
        work.keep_clear(trial)
        if trial.sample.failed and work.on_cut(trial.x):
            # The failure moves the cut, which is enough to shorten the next step.
            work.radius *= _SHRINK_AT_AN_EDGE
            return False
        if ratio < POOR_RATIO and not trial.sample.failed:
            self._examine(trial)
        work.resize(ratio, work.reach(trial.x) or work.distance(trial.x))
        self._before = work.centre if ratio >= GOOD_RATIO else None
        if ratio >= _ACCEPTABLE:
            work.move(trial)
            work.margins = work.margins * _MARGIN_SHRINK
        return bool(ratio >= _ACCEPTABLE)

    def _examine(self, trial: Record) -> None:
        """Spend a point on finding out why a short step did badly."""
        work, length = self._work, self._work.reach(trial.x)
        measured = self._differenced is work.centre
        if measured and DIFFERENCE_STEP**0.75 < length < _SHORT_STEP and not self._trifles:
            self.stumbled = True
            self.rough_steps += is_rough(work, [trial], share=1 / 2)

    def _is_creeping(self, proposal: Proposal, objective_scale: float) -> bool:
        """In a degenerate minimum the steps stay long, though they gain nothing that matters."""
        total = abs(self._first_value - self._work.centre.sample.objective)
        trifle = self._tolerance**_TRIFLE_POWER * min(objective_scale, total)
        self._trifles = self._trifles + 1 if proposal.gain <= trifle else 0
        return self._trifles >= _TRIFLES

    def _drop_margins(self) -> bool:
        """Tell whether a margin still kept the step from a limit, and narrow it."""
        work = self._work
        entering = work.limits.target is not None
        if entering or not (work.margins[work.binding] > self._tolerance).any():
            return False
        work.margins = work.margins * _MARGIN_SHRINK**2
        return True


def _is_compromise(proposal: Proposal) -> bool:
    """The constraints cannot be met, and their violation hardly falls any more."""
    before, after = (proposal.merit.penalty(point) for point in (proposal.start, proposal.end))
    return proposal.duals.elastic and before > 0 and before - after <= _LEAST_RESTORATION * before
