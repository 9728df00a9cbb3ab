"""What the structured steps share: the iterate, the points paid for and the trust region."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Arguments, Outputs, Vector
from pyomo_fle.engine.search import Search
from pyomo_fle.engine.structured import matrices, verdicts
from pyomo_fle.engine.structured.boxes import Archive, Deviations, Point, Record
from pyomo_fle.engine.structured.edge import Cut, Edge
from pyomo_fle.engine.structured.layout import Layout
from pyomo_fle.engine.structured.matrices import Mask
from pyomo_fle.engine.structured.merit import Goal, Merit
from pyomo_fle.engine.structured.newton import Duals
from pyomo_fle.engine.structured.open_bounds import OpenBounds
from pyomo_fle.engine.structured.polytope import Polytope
from pyomo_fle.engine.structured.stencil import Stencil
from pyomo_fle.engine.structured.subproblem import Proposal, Region, Subproblem
from pyomo_fle.engine.structured.surrogate import Surrogate, Wiring

FIRST_RADIUS = 0.3
_LARGEST_RADIUS = 10.0
# How many times a violation outweighs the objective, each in its own scale.
_FIRST_STIFFNESS = 1e4
# Shares of the predicted gain.
POOR_RATIO, GOOD_RATIO = 0.1, 0.7
_EXACT_WITHIN = 0.05
_SHRINK, _GROW, _GROW_FAST = 0.5, 2.0, 4.0
_SHORTEST_WITH_ALTERNATIVES = 1e-3
# After so many failures in a row, the centre gets so many tries to show that it still works.
_SUSPICIOUS_FAILURES, _OUTAGE_TRIES = 12, 5
_FUTILE_REPAIRS = 2
# The next step aims inside a wall by this multiple of how far the last one went beyond it.
_WALL_MARGIN = 2.0
_ON_THE_CUT = 1e-6
_RECORDS_PER_INPUT = 30
_LEAST_RECORDS = 300


class Workspace:
    def __init__(
        self,
        search: Search,
        polytope: Polytope,
        units: Vector,
        sample: Sample,
        feasibility_tolerance: float,
    ) -> None:
        self.feasibility_tolerance = feasibility_tolerance
        self.search, self.polytope, self.least_units = search, polytope, units
        self.layout = Layout(search.problem)
        self.limits = Goal(search.problem.nonlinear.lower, search.problem.nonlinear.upper)
        self.margins = np.zeros(len(self.limits.lower))
        """How far inside the limits the steps aim, to be on the safe side."""
        self.walls = np.zeros(len(self.limits.lower), bool)
        """The constraints beyond which the model had no value: bounds of defined variables."""
        self.merit = Merit(self.goal, np.zeros(len(self.goal.lower)))
        self.radius, self.stiffness = FIRST_RADIUS, _FIRST_STIFFNESS
        self.noise: Deviations | None = None
        """Of each output, while values are fitted by regression rather than slopes exactly."""
        self._failures_in_a_row = self._futile_repairs = 0
        self.duals: Duals | None = None
        self._scales: Vector | None = None
        self.edge = Edge(self.layout.feeds_a_box)
        self.open_bounds = OpenBounds(polytope, self.layout.feeds_a_box, units)
        self.cut: Cut | None = None
        self._wiring = Wiring(self.layout)
        self.surrogate = Surrogate(self._wiring, [])
        inputs = max((len(group.rows) for group in self.layout.groups), default=0)
        self.records: deque[Record] = deque(maxlen=max(_RECORDS_PER_INPUT * inputs, _LEAST_RECORDS))
        self.centre = self.record(sample)
        self.path = [sample.x]

    @property
    def goal(self) -> Goal:
        return self.limits.tightened(self.margins) if self.margins.any() else self.limits

    @property
    def units(self) -> Vector:
        problem = self.search.problem
        sizes = np.minimum(np.abs(self.centre.x), problem.upper - problem.lower)
        return self.open_bounds.narrowed(np.maximum(self.least_units, sizes), self.centre.x)

    @property
    def binding(self) -> Mask:
        """The nonlinear constraints that held the latest step back, and the equalities."""
        equal: Mask = self.limits.lower == self.limits.upper
        if self.duals is None:
            return equal
        return np.logical_or(equal, self.duals.weights[self.layout.constraints])

    def distance(self, x: Vector) -> float:
        """From the centre, in units, in the variable that moves most."""
        return matrices.largest((x - self.centre.x) / self.units)

    def reach(self, x: Vector) -> float:
        """The same among the variables that the trust region holds."""
        return matrices.largest(((x - self.centre.x) / self.units)[self.layout.feeds_a_box])

    def evaluate(
        self, points: Sequence[Vector], base: Record | None = None, *, resample: bool = False
    ) -> list[Record]:
        samples = self.search.gateway.samples(points, resample=resample)
        records = [self.record(sample, base) for sample in samples]
        if self._failures_in_a_row >= _SUSPICIOUS_FAILURES:
            self.rule_out_outage()
        return records

    def rule_out_outage(self) -> None:
        """After failures, raise `Stop` unless the centre still has a value: they prove nothing."""
        if self._failures_in_a_row and not self.centre.sample.failed:
            for _ in range(_OUTAGE_TRIES):
                if not self.search.gateway.samples([self.centre.x], resample=True)[0].failed:
                    break
            else:
                raise verdicts.outage()
        self._failures_in_a_row = 0

    def record(self, sample: Sample, base: Record | None = None) -> Record:
        """A failed sample gives NaN throughout, and is not kept."""
        layout, (rows, columns) = self.layout, self.layout.algebra.shape
        if len(sample.outputs) < layout.output_count or (
            sample.failed and not len(sample.constraints)
        ):
            self.open_bounds.note(sample.x, failed=True)
            if not self.open_bounds.may_explain(sample.x):
                self.edge.failures.append(sample.x)
            self._failures_in_a_row += 1
            return Record(sample.x, np.full(columns, np.nan), np.full(rows, np.nan), sample)
        point = self.lift(sample.x, sample.outputs)
        point.rows[0], point.rows[layout.constraints] = sample.objective, sample.constraints
        record = Record(sample.x, point.columns, point.rows, sample, base)
        self.records.append(record)
        self.open_bounds.note(sample.x, failed=False)
        self._failures_in_a_row = 0
        return record

    def lift(self, x: Vector, outputs: Vector) -> Point:
        layout, known = self.layout, outputs.tolist()

        def recall(site: int, _arguments: Arguments) -> Outputs:
            places = layout.sites[site].outputs
            return tuple(known[places.start : places.stop])

        columns = layout.algebra.lift(x, recall)
        return Point(x, columns, layout.algebra.values(columns))

    def is_feasible(self, sample: Sample) -> bool:
        return not sample.failed and sample.violation <= self.feasibility_tolerance

    def is_barred(self, record: Record) -> bool:
        """Whether a violated constraint may be why the point has no value."""
        return record.sample.failed and bool((self.limits.violations(record) > 0).any())

    def keep_clear(self, trial: Record) -> None:
        """Learn from a step where the model has no value: beyond a limit, or beyond an edge."""
        if trial.sample.failed and self.open_bounds.may_explain(trial.x):
            return
        if not self.is_barred(trial):
            self.edge.note_step(failed=trial.sample.failed, on_cut=self.on_cut(trial.x))
        else:
            beyond = matrices.finite(self.limits.violations(trial))
            self.walls |= beyond > 0
            wider = np.maximum(_WALL_MARGIN * beyond, self.margins + beyond)
            self.margins = np.where(beyond > 0, wider, self.margins)

    def resize(self, ratio: float, length: float) -> None:
        """Adapt the radius to the share of its predicted gain that a step of this length made."""
        if not ratio >= POOR_RATIO:
            radius = _SHRINK * min(length, self.radius)
        else:
            growth = _GROW_FAST if abs(1 - ratio) < _EXACT_WITHIN else _GROW
            radius = max(_SHRINK * self.radius, length * (growth if ratio >= GOOD_RATIO else 1))
        self.radius = min(radius, _LARGEST_RADIUS)

    def informs(self, record: Record) -> bool:
        """Whether every box that ran at the centre ran there too."""
        outputs = self.layout.outputs
        return not (
            np.isnan(record.columns[outputs]) > np.isnan(self.centre.columns[outputs])
        ).any()

    def move(self, record: Record) -> None:
        self.centre = record
        self.path.append(record.x)
        self.search.move(record.x, record.sample.objective)

    def stencil(self) -> Stencil:
        return Stencil(self.layout, self.polytope, self.centre, self.units)

    def fit(self) -> Surrogate:
        layout, columns = self.layout, self.centre.columns
        archive = Archive([*self.records, self.centre], self.centre)
        sizes = layout.column_sizes(columns, self.units)
        partials = matrices.convert(layout.algebra.jacobian(columns), layout.dense)
        units = matrices.finite(matrices.row_norms(matrices.scaled(partials, columns=sizes)))
        units = np.where(units > 0, units, 1.0)
        models = [
            archive.fit(group, units[group.rows], self.noise, earlier)
            for group, earlier in zip_longest(layout.groups, self.surrogate.models)
        ]
        self.surrogate = Surrogate(self._wiring, models)
        return self.surrogate

    def subproblem(self) -> Subproblem:
        return Subproblem(self.fit(), self.polytope, self.goal, self.centre.x, self.units)

    def propose(self, subproblem: Subproblem) -> Proposal:
        """Minimise the surrogate, and adopt the multipliers and the merit that this gives."""
        if self._scales is not None:
            subproblem.keep_scales(self._scales)
        self._scales = subproblem.scales
        self.find_cut(self.radius)
        proposal = subproblem.solve(self._region(self.radius), self.stiffness, self.duals)
        self.duals, self.merit = proposal.duals, proposal.merit
        return proposal

    def _region(self, radius: float) -> Region:
        return Region(radius, self.units, self.cut, self.open_bounds.limits(self.centre.x))

    def offer_repair(self, subproblem: Subproblem) -> None:
        """Try to make the centre feasible through the variables that feed no box, such as slacks.

        That costs no evaluation, and gives an early stop a feasible point to load.
        """
        x, held = self.centre.x, self.layout.feeds_a_box
        if held.all() or not held.any() or self.is_feasible(self.centre.sample):
            return
        if self._futile_repairs >= _FUTILE_REPAIRS:
            return
        bounds = np.where(held, x, -np.inf), np.where(held, x, np.inf)
        end = subproblem.solve(Region(1.0, self.units, None, bounds), self.stiffness, None).end
        feasible = matrices.largest(self.limits.violations(end)) <= self.feasibility_tolerance
        self._futile_repairs += not feasible
        if feasible and np.array_equal(end.x[held], x[held]):
            self.search.gateway.samples([end.x])

    def alternatives(
        self, subproblem: Subproblem, proposal: Proposal, multiples: Sequence[float]
    ) -> list[Point]:
        """For idle workers, the steps that other radii give, where they may differ."""
        length = self.reach(proposal.end.x)
        if length < _SHORTEST_WITH_ALTERNATIVES:
            return []
        wanted = [multiple for multiple in multiples if multiple < 1 or 2 * length > self.radius]
        return [
            subproblem.solve(self._region(multiple * length), self.stiffness, self.duals).end
            for multiple in wanted[: self.search.gateway.width - 1]
        ]

    def find_cut(self, radius: float) -> Cut | None:
        working = (record.x for record in self.records if record.base is None)
        self.cut = self.edge.cut(self.centre.x, working, self.units, radius)
        return self.cut

    def on_cut(self, x: Vector) -> bool:
        """Whether the edge of a failing region is what stops a step at `x`."""
        cut = self.cut
        return cut is not None and bool(cut.limit - cut.normal @ x <= _ON_THE_CUT * self.radius)

    def nearest_feasible(self, target: Vector, radius: float) -> Point:
        """The point nearest to `target` that the latest surrogate takes for feasible."""
        x, units = self.polytope.project(target), self.units
        if not len(self.goal.lower):
            return self.surrogate.at(x)
        goal = replace(self.goal, target=target, units=units)
        subproblem = Subproblem(self.surrogate, self.polytope, goal, x, units)
        return subproblem.solve(Region(radius, units), self.stiffness / radius, None).end
