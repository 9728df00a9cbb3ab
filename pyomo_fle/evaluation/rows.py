"""The rows of the option `runs` within one run: believed, until the simulator says otherwise."""

import logging
import math
from collections import Counter

import numpy as np

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.program import Vector
from pyomo_fle.core.runs import Row, Runs
from pyomo_fle.evaluation.calls import Loss, Result
from pyomo_fle.evaluation.keys import Key, point_key
from pyomo_fle.evaluation.ledger import Ledger
from pyomo_fle.evaluation.recall import LookUp, Recalled, recall

logger = logging.getLogger("pyomo_fle")

# Six digits of the inputs and the outputs explain a difference of this share of an output, or of
# the second share of its usual size.
_ROUNDING, _ROUNDING_NEAR_ZERO = 1e-4, 1e-6
# Two draws hardly ever differ by more standard deviations.
_NOISE_LEVELS = 6


class Rows:
    def __init__(self, runs: Runs, ledger: Ledger) -> None:
        self.pending: list[Vector] = []
        """The points without a result yet."""
        self.summary = ""
        """How many rows there are of each kind. Empty without any."""
        self._runs, self._ledger, self._knowledge = runs, ledger, ledger.knowledge
        self._problem = ledger.knowledge.problem
        self._places: dict[Sample, str] = {}
        self._failures: set[Key] = set()

    def take_up(self) -> list[str]:
        """Enter them in the ledger, and give the notes for the log."""
        knowledge, counts = self._knowledge, Counter[str]()
        self.pending, self._places = [], {}
        for row in self._runs.rows:
            sample = self._believe(row)
            if sample is None:
                self.pending.append(row.x)
                counts["without a result yet"] += 1
            elif self._ledger.table.holds(row.x):
                counts["in the journal too"] += 1
            else:
                self._places[sample] = row.place
                usable = knowledge.guard.objection(row.x) or "with values"
                counts["failed" if sample.failed else usable] += 1
        self._ledger.take_up(self._places)
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        if counts and not self.summary:
            self.summary = f"Earlier runs: {kinds}.{self._best_in_words()}"
            self._warn_if_the_best_is_barred()
        notes = [self.summary] * bool(counts) + list(self._runs.notes)
        for note in notes:
            logger.info("%s", note)
        return notes

    def place_of_unconfirmed(self, sample: Sample | None) -> str | None:
        """Which row the sample's values come from, if the simulator has not run that point."""
        if sample is None or self._claimed(sample.x) is None or self._real(sample.x) is not None:
            return None
        alike = (at for row, at in self._places.items() if _same(row.outputs, sample.outputs))
        return self._places.get(sample) or next(alike, "several rows")

    def review(self, best: Sample | None, noise: float | None) -> bool:
        """Withdraw all rows if the simulator gave other values than those that `best` rests on."""
        if best is None or (claimed := self._claimed(best.x)) is None:
            return False
        real = self._real(best.x)
        if real is None or _same(real.sample.outputs, best.outputs):
            return False
        is_row = best in self._places or _same(claimed.outputs, best.outputs)
        row = best if is_row else claimed
        disagrees = self._disagree(row, real.sample, noise)
        if disagrees:
            self._warn(row, real)
            self.summary = (
                "The earlier runs were set aside, since the simulator disagreed with one."
            )
        # Under noise, an estimate that repeats have made is better than the first of them.
        if disagrees or is_row:
            self._withdraw()
        return disagrees or is_row

    def runner_up(self) -> Vector | None:
        """The best withdrawn row, if it claims to beat all real runs. One error spoils no table."""
        ranking, best = self._ledger.ranking, self._ledger.incumbent.sample
        for row in sorted(self._places, key=ranking.key):
            if row.failed or (best is not None and not ranking.is_better(row, best)):
                break
            if self._knowledge.guard.allows(row.x) and self._real(row.x) is None:
                return row.x
        return None

    def _best_in_words(self) -> str:
        ranking, problem = self._ledger.ranking, self._problem
        if len(problem.objectives) != 1 or not problem.has_objective:
            return ""
        for row in sorted(filter(ranking.is_feasible, self._places), key=ranking.key):
            if self._knowledge.guard.allows(row.x):
                value = problem.sign * row.objective
                return f" The best feasible one has {problem.objectives[0].name} = {value:.6g}."
        return ""

    def _warn_if_the_best_is_barred(self) -> None:
        """Wrong units bar every row, and a user expects at least the table's best result."""
        best = min(self._places, key=self._ledger.ranking.key, default=None)
        if best is None or best.failed:
            return
        if objection := self._knowledge.guard.objection(best.x):
            logger.warning(
                "The best row of `runs` (%s) cannot be loaded, since it is a point %s. The search "
                "only learns from it. If that is a surprise, check the column's units, and the "
                "model's limits. %s",
                self._places[best],
                objection,
                self.summary,
            )

    def _believe(self, row: Row) -> Sample | None:
        knowledge, archive = self._knowledge, self._knowledge.archive
        if row.failure is not None:
            key = point_key(self._problem.program, knowledge.keys, row.x)
            knowledge.lost[key] = Loss(row.failure)
            self._failures.add(key)
            return Sample(row.x, math.nan)
        claims: dict[Key, Result] = {}

        def look_up(site: int, key: Key) -> Result | None:
            if archive is not None and (real := archive.earlier_call(key)) is not None:
                return real
            places = self._problem.program.sites[site].outputs
            outputs = tuple(row.outputs[places.start : places.stop].tolist())
            return None if any(map(math.isnan, outputs)) else claims.setdefault(key, outputs)

        point = self._recall(row.x, look_up)
        for key, outputs in claims.items():
            knowledge.claims.setdefault(key, outputs)
        return None if point is None else point.sample

    def _claimed(self, x: Vector) -> Sample | None:
        """The point as the table has it, or None if the table holds none of its calls."""
        claims = self._knowledge.claims
        if not claims:
            return None
        point = self._recall(x, lambda _, key: claims.get(key) or self._knowledge.real(key))
        return point.sample if point and not claims.keys().isdisjoint(point.results) else None

    def _real(self, x: Vector) -> Recalled | None:
        return self._recall(x, lambda _, key: self._knowledge.real(key))

    def _recall(self, x: Vector, look_up: LookUp) -> Recalled | None:
        return recall(self._problem, self._knowledge.keys, x, look_up)

    def _disagree(self, row: Sample, real: Sample, noise: float | None) -> bool:
        if real.failed:
            return True
        if noise and abs(row.objective - real.objective) <= _NOISE_LEVELS * noise:
            return False
        valued = [np.nan_to_num(each.outputs) for each in self._places if not each.failed]
        usual = np.median(np.abs(valued), axis=0) if valued else 0.0
        explained = _ROUNDING * np.abs(real.outputs) + _ROUNDING_NEAR_ZERO * usual
        return bool((np.abs(row.outputs - real.outputs) > explained).any())

    def _warn(self, row: Sample, real: Recalled) -> None:
        found = f"failed: {real.failure}"
        if not real.sample.failed:
            sizes = np.maximum(np.abs(row.outputs), np.abs(real.sample.outputs))
            at = int(np.nan_to_num(np.abs(row.outputs - real.sample.outputs) / sizes).argmax())
            name, values = (
                self._problem.output_names[at],
                (real.sample.outputs[at], row.outputs[at]),
            )
            found = f"gave {values[0]:.7g} for {name!r}, and not {values[1]:.7g}"
        logger.warning(
            "The table in `runs` and the simulator disagree. At %s the simulator %s. It wins, "
            "and the search goes on without the table. Unless the simulator is noisy, check the "
            "table's units, and which version of the simulator made it.",
            self._places.get(row, "the best row"),
            found.rstrip("."),
        )

    def _withdraw(self) -> None:
        """Leave in the ledger only what really ran."""
        kept = []
        for sample in self._ledger.table.samples:
            if sample not in self._places and self._claimed(sample.x) is None:
                kept.append(sample)
            elif (real := self._real(sample.x)) is not None:
                kept.append(real.sample)
        self._knowledge.claims.clear()
        for key in self._failures:
            self._knowledge.lost.pop(key, None)
        self._ledger.keep_only(kept)


def _same(outputs: Vector, others: Vector) -> bool:
    return np.array_equal(outputs, others, equal_nan=True)
