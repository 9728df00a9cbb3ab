"""The Full-Eval step for exact outputs: difference the boxes, then minimise the surrogate."""

from enum import Enum, auto

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured.boxes import DIFFERENCE_STEP, Record
from pyomo_fle.engine.structured.subproblem import Proposal
from pyomo_fle.engine.structured.workspace import GOOD_RATIO, Workspace

# The share of its predicted gain that a step must make.
_ACCEPTABLE = 1e-3
_MARGIN_SHRINK = 0.1
_AT_THE_EDGE = 0.9
# A step without new differences is tried if it promises this share of the gain before it.
_WORTH_A_TRY = 0.1
_RETRIES = 3
# A step this many tolerances long, on measured slopes, leaves an error of about one tolerance.
_LAST_STEP = 1e3


class State(Enum):
    MOVING = auto()
    STATIONARY = auto()
    """The model, with slopes measured here, has nothing more to gain."""
    STALLED = auto()
    """The model promises gains that do not come, even on the shortest steps."""


class DifferenceStep:
    kind = StepKind.FULL
    name = "model"

    def __init__(self, work: Workspace, tolerance: float) -> None:
        self.state = State.MOVING
        self._work, self._tolerance = work, tolerance
        self.flat = False
        """No output moved in the latest differences."""
        self._differenced: Record | None = None
        self._before: Record | None = None
        """The centre before the latest step, if the model predicted that step well."""

    def take(self, search: Search) -> bool:
        work, self.state = self._work, State.MOVING
        work.noisy = False
        if self._before is not None and self._coast(self._before):
            return True
        self.difference()
        proposal = work.propose(work.subproblem())
        length = work.distance(proposal.end.x)
        negligible = not proposal.gain > proposal.merit.rounding(proposal.start)
        inside = work.reach(proposal.end.x) < _AT_THE_EDGE * work.radius
        short = length <= _LAST_STEP * self._tolerance and inside and proposal.settled
        success = not negligible and self._try(proposal)
        if negligible or (short and work.is_feasible(work.centre.sample)):
            self.state = State.MOVING if self._drop_margins(proposal) else State.STATIONARY
        elif work.radius < self._tolerance:
            self.state = State.STALLED
        return success

    def _drop_margins(self, proposal: Proposal) -> bool:
        """Tell whether a margin still kept the step from a limit, and narrow it."""
        work = self._work
        binding = proposal.duals.weights[work.layout.constraints] != 0
        if work.limits.target is not None or not (work.margins[binding] > self._tolerance).any():
            return False
        work.margins = work.margins * _MARGIN_SHRINK**2
        return True

    def difference(self) -> None:
        """Measure the slopes at the centre, trying elsewhere for points that fail."""
        work = self._work
        if self._differenced is work.centre:
            return
        self._differenced, stencil = work.centre, work.stencil()
        directions = stencil.directions
        for attempt in range(_RETRIES + 1):
            if not len(directions):
                break
            points = stencil.points(directions, DIFFERENCE_STEP * (1 + attempt / 4))
            records = work.evaluate(points, work.centre)[: len(directions)]
            if not attempt:
                outputs = work.centre.sample.outputs
                self.flat = all(
                    np.array_equal(r.sample.outputs, outputs, equal_nan=True) for r in records
                )
            directions = -directions[[not work.informs(record) for record in records]]

    def _coast(self, before: Record) -> bool:
        """Try a step on the slopes as the latest points corrected them: it costs one point."""
        work, self._before = self._work, None
        if not work.layout.groups:
            return False
        proposal = work.propose(work.subproblem())
        gained = proposal.merit(before) - proposal.merit(work.centre)
        if not proposal.gain > _WORTH_A_TRY * gained > 0:
            return False
        if work.distance(proposal.end.x) <= _LAST_STEP * self._tolerance:
            return False
        radius = work.radius
        success = self._try(proposal)
        work.radius = max(work.radius, radius)
        return success

    def _try(self, proposal: Proposal) -> bool:
        work, merit = self._work, proposal.merit
        (trial,) = work.evaluate([proposal.end.x])
        ratio = (merit(work.centre) - merit(trial)) / proposal.gain
        work.keep_clear(trial)
        work.resize(ratio, work.reach(trial.x) or work.distance(trial.x))
        self._before = work.centre if ratio >= GOOD_RATIO else None
        if ratio >= _ACCEPTABLE:
            work.move(trial)
            work.margins = work.margins * _MARGIN_SHRINK
        return ratio >= _ACCEPTABLE
