"""The Full-Eval step on slopes: difference the boxes, and minimise the algebra over them."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.driver import Obstacle, Report
from pyomo_fle.engine.evidence.archive import Record
from pyomo_fle.engine.models.local import LocalModel
from pyomo_fle.engine.models.slopes import SlopeModels
from pyomo_fle.engine.numerics.matrices import largest
from pyomo_fle.engine.space.stencil import spread
from pyomo_fle.engine.steps.context import Context
from pyomo_fle.engine.subproblem.sqp import Proposal, Subproblem
from pyomo_fle.engine.subproblem.trust_region import GOOD_RATIO, POOR_RATIO, TrustRegion

# Shares of the predicted gain: enough to accept, and so close to all of it that the model is exact.
_ACCEPTABLE, _EXACT_WITHIN = 1e-3, 0.05
_SHRINK, _GROW, _GROW_FAST = 0.5, 2.0, 4.0
# A step without new differences is tried if it promises this share of the gain before it.
_WORTH_A_TRY = 0.1
# A difference that fails is tried again at these multiples.
_RETRIES = (-1.25, 1.5, -1.75)
# Idle workers try the step for these multiples of its length, unless it is shorter than this.
_OTHER_RADII, _SHORTEST_WITH_ALTERNATIVES = (0.25, 3.0, 0.05), 1e-3
_AT_THE_RIM = 0.9
_SHRINK_WHEN_LOST, _LOST_SOLVES = 0.1, 5
# Steps shrink so fast that after one of this power of the tolerance, the final check does the rest.
_LAST_STEP = 0.4
_LEAST_RESTORATION = 1e-5
# In units. On measured slopes, a smooth box does not spoil a shorter step.
_SHORT_STEP = 0.02
_PATIENCE = 3


class SlopesStep:
    kind = StepKind.FULL
    name = "slopes"

    def __init__(self, context: Context, radius: float) -> None:
        self._region = TrustRegion(radius)
        self._models = SlopeModels(context.space, context.archive)
        self._last_step: float = context.tolerance**_LAST_STEP
        self._differenced: Record | None = None
        self._before: Record | None = None
        """The centre before the latest step, if the model predicted that step well."""
        self._surveyed = len(context.archive.records) > context.space.dimension > 0
        self._latest_gain = np.float64(np.inf)
        self._lost_solves = self._futile_repairs = self._negligible_gains = 0

    def take(self, context: Context) -> Report:
        if coasted := self._coast(context):
            return coasted
        self._difference(context)
        subproblem, proposal = self._propose(context)
        space, radius, step = context.space, self._region.radius, proposal.end.x - proposal.start.x
        negligible = (
            not proposal.gain > proposal.merit.rounding(proposal.start) + context.gain.deviation
        )
        stuck = negligible or space.distance(step) < self._last_step < radius / 2
        if (
            stuck
            and not (proposal.settled or proposal.duals.elastic)
            and radius > context.tolerance
        ):
            return self._recover(context)
        inside = space.reach(step) < _AT_THE_RIM * radius and proposal.settled
        short = inside and space.distance(step) <= self._last_step
        # Gains that fall as fast as this one did leave this much for the steps to come.
        rest = proposal.gain * min(1.0, proposal.gain / self._latest_gain)
        last = (short and rest <= context.gain.worth_pursuing) or self._is_creeping(
            context, proposal
        )
        self._lost_solves *= not proposal.settled
        report = Report(False) if negligible else self._try(context, proposal, subproblem)
        last &= context.aim.meets(context.iterate.centre)
        ended = negligible or last or ((inside or stuck) and _is_compromise(proposal))
        if ended and not context.aim.approach_barriers():
            return Report(report.success, Obstacle.MINIMUM, proposal.gain, radius=radius)
        return report

    def local_model(self, context: Context) -> LocalModel:
        centre, differenced = context.iterate.centre, self._differenced
        measured = differenced is not None and (
            context.space.distance(centre.x - differenced.x)
            <= max(self._last_step, self._models.spacing)
        )
        return context.aim.local_model(self._models.surrogate, centre.x, measured=measured)

    def _propose(self, context: Context) -> tuple[Subproblem, Proposal]:
        aim, centre = context.aim, context.iterate.centre
        aim.allow_for_errors(context.noise.margins)
        subproblem = aim.subproblem(self._models.fit(centre), centre.x)
        self._offer_repair(context, subproblem)
        return subproblem, aim.propose(subproblem, aim.region(centre.x, self._region.radius))

    def _recover(self, context: Context) -> Report:
        """The subproblem lost its way. If that goes on, a branch makes a kink in the algebra."""
        self._region.resize(_SHRINK_WHEN_LOST)
        context.aim.forget_duals()
        self._lost_solves += 1
        obstacle = Obstacle.NOTHING if self._lost_solves % _LOST_SOLVES else Obstacle.ROUGHNESS
        return Report(False, obstacle, radius=self._region.radius)

    def _difference(self, context: Context) -> None:
        """Measure the slopes at the centre, trying elsewhere for points that fail."""
        space, archive, centre = context.space, context.archive, context.iterate.centre
        if self._differenced is centre:
            return
        self._differenced = base = centre
        steps = self._models.spacings(centre, context.noise.of_outputs) * space.directions(centre)
        inside, multiples = spread(space.polytope, centre.x, steps)
        if inside is not centre.x:
            (base,) = archive.evaluate([inside], base=centre)
        steps = steps * multiples[:, None]
        for multiple in (1.0, *_RETRIES) if base.informs(centre) else ():
            points = base.x + multiple * steps
            steps = steps[[not r.informs(centre) for r in archive.evaluate(points, base=base)]]

    def _coast(self, context: Context) -> Report | None:
        """Try a step on the slopes as the latest points give them: it costs one point."""
        before, surveyed, self._before, self._surveyed = self._before, self._surveyed, None, False
        if not context.space.layout.groups or (before is None and not surveyed):
            return None
        subproblem, proposal = self._propose(context)
        gained = 0.0 if before is None else proposal.merit(before) - proposal.merit(proposal.start)
        short = context.space.distance(proposal.end.x - proposal.start.x) <= self._last_step
        if not proposal.gain > _WORTH_A_TRY * gained >= 0 or short or _is_compromise(proposal):
            return None
        radius = self._region.radius
        report = self._try(context, proposal, subproblem)
        self._region.resize(max(radius / self._region.radius, 1.0))
        return report if report.success else None

    def _try(self, context: Context, proposal: Proposal, subproblem: Subproblem) -> Report:
        space, centre, merit = context.space, context.iterate.centre, proposal.merit
        ends = [proposal.end, *(p.end for p in self._alternatives(context, proposal, subproblem))]
        trials = context.archive.evaluate([end.x for end in ends])
        gains = np.nan_to_num([merit(centre) - merit(trial) for trial in trials], nan=-np.inf)
        best = int(gains.argmax()) if gains.max() > 0 else 0
        trial, ratio = trials[best], gains[best] / abs(merit(proposal.start) - merit(ends[best]))
        context.learn_from(trial)
        length = space.reach(trial.x - centre.x) or space.distance(trial.x - centre.x)
        self._resize(ratio, length)
        self._before = centre if ratio >= GOOD_RATIO else None
        if success := bool(ratio >= _ACCEPTABLE):
            context.iterate.move(trial)
            self._latest_gain = gains[best] if self._differenced is centre else self._latest_gain
            context.aim.approach_barriers()
        obstacle, surprise, radius = Obstacle.NOTHING, None, self._region.radius
        if space.edge.latest_failure is not None:
            obstacle = Obstacle.EDGE
        elif radius < context.tolerance:
            obstacle = Obstacle.ROUGHNESS
        elif self._differenced is centre and not (trial.failed or self._negligible_gains):
            surprise = float(ratio < POOR_RATIO and length < _SHORT_STEP)
        return Report(success, obstacle, surprise=surprise, radius=radius)

    def _resize(self, ratio: float, length: float) -> None:
        share = length / self._region.radius
        if not ratio >= POOR_RATIO:
            self._region.resize(_SHRINK * min(share, 1.0))
        else:
            growth = _GROW_FAST if abs(1 - ratio) < _EXACT_WITHIN else _GROW
            self._region.resize(max(_SHRINK, share * (growth if ratio >= GOOD_RATIO else 1)))

    def _alternatives(
        self, context: Context, proposal: Proposal, subproblem: Subproblem
    ) -> list[Proposal]:
        """For idle workers, the steps that other radii give, where they may differ."""
        x, aim = proposal.start.x, context.aim
        length = context.space.reach(proposal.end.x - x)
        wanted = [each for each in _OTHER_RADII if each < 1 or 2 * length > self._region.radius]
        count = (context.gateway.width - 1) * (length >= _SHORTEST_WITH_ALTERNATIVES)
        return [aim.solve(subproblem, aim.region(x, each * length)) for each in wanted[:count]]

    def _offer_repair(self, context: Context, subproblem: Subproblem) -> None:
        """Try to make the centre feasible through the variables that feed no box, such as slacks.

        That costs no evaluation, and gives an early stop a feasible point to load.
        """
        aim, centre, held = context.aim, context.iterate.centre, context.space.layout.feeds_a_box
        if held.all() or not held.any() or aim.meets(centre) or self._futile_repairs >= 2:
            return
        bounds = np.where(held, centre.x, -np.inf), np.where(held, centre.x, np.inf)
        region = aim.region(centre.x, 1.0)._replace(bounds=bounds)
        end = subproblem.solve(region, aim.stiffness, None).end
        self._futile_repairs += not aim.meets(end)
        if aim.meets(end) and not largest((end.x - centre.x)[held]):
            context.archive.glance([end.x])

    def _is_creeping(self, context: Context, proposal: Proposal) -> bool:
        """In a degenerate minimum the steps stay long, though they gain nothing that matters."""
        negligible = proposal.gain <= context.gain.negligible
        self._negligible_gains = self._negligible_gains + 1 if negligible else 0
        return self._negligible_gains >= _PATIENCE


def _is_compromise(proposal: Proposal) -> bool:
    """The constraints cannot be met, and their violation hardly falls any more."""
    before, after = (proposal.merit.penalty(point) for point in (proposal.start, proposal.end))
    return proposal.duals.elastic and before > 0 and before - after <= _LEAST_RESTORATION * before
