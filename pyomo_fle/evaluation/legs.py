"""What happens before a driver starts and after it stops, where there are earlier runs.

A leg is one start of the driver from the records alone. A resumed run needs another if it leaves
its recorded path.
"""

import logging
from dataclasses import replace

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem
from pyomo_fle.evaluation.evaluator import Evaluator
from pyomo_fle.evaluation.journal.journal import Journal
from pyomo_fle.evaluation.journal.trail import PathLeft

logger = logging.getLogger("pyomo_fle")

# What a driver concludes must speak for all that the run has paid for.
_VERDICTS = (Status.CONVERGED, Status.LOCALLY_INFEASIBLE)


def begin(evaluator: Evaluator) -> Problem:
    """The problem for a driver that is about to start, from the best point that is known."""
    ledger, journal = evaluator.ledger, evaluator.ledger.journal
    ledger.clear()
    if journal is not None:
        ledger.take_up(journal.earlier)
    for note in evaluator.rows.take_up():
        if note not in evaluator.notes:
            evaluator.note(note)
    if not ledger.limits.budget:
        raise Stop(Status.BUDGET_SPENT, "No black box ran, since max_evaluations is 0.")
    if journal is not None and journal.trail.leg > 1:
        _count_earlier_legs(evaluator, journal)
    elif evaluator.table:
        _choose_start(evaluator, journal)
    ledger.inherit()
    return _from_the_best(evaluator)


def settle(evaluator: Evaluator, stop: Stop) -> Stop | Problem:
    """A verdict may rest on a row of `runs` only once the simulator has confirmed it.

    Gives the end, or else the problem on which the driver must start again.
    """
    rows, best = evaluator.rows, evaluator.best
    if best is None or stop.status not in _VERDICTS:
        return stop
    evaluator.step = StepKind.PROBE
    try:
        if stop.status is Status.CONVERGED and rows.place_of_unconfirmed(best):
            evaluator.samples([best.x], resample=True)
    except Stop as limit:
        if rows.place_of_unconfirmed(best):
            limit.minima = stop.minima
            return limit
    if not rows.review(best, evaluator.noise):
        return stop
    evaluator.step = StepKind.START
    try:
        if (x := rows.runner_up()) is not None:
            evaluator.samples([x])
    except Stop as limit:
        return limit
    return _from_the_best(evaluator)


def turns_at(evaluator: Evaluator, stop: Stop) -> bool:
    """If `stop` shows that the recorded path was left, get ready for the next leg."""
    journal = evaluator.ledger.journal
    if journal is None:
        return False
    early = stop.status in _VERDICTS and evaluator.spent < journal.archive.last_number
    if not (early or isinstance(stop, PathLeft)):
        return False
    journal.begin_leg()
    evaluator.step, evaluator.noise = StepKind.START, None
    evaluator.iterations.clear()
    return True


def _from_the_best(evaluator: Evaluator) -> Problem:
    problem, guard = evaluator.ranking.problem, evaluator.ledger.knowledge.guard
    known = {sample.x.tobytes(): sample for sample in evaluator.table if not sample.failed}
    evaluator.known = [each for each in known.values() if guard.allows(each.x)]
    return problem if evaluator.best is None else replace(problem, start=evaluator.best.x)


def _choose_start(evaluator: Evaluator, journal: Journal | None) -> None:
    """The journal's best point opens the history. The user's start may be better still."""
    ledger, problem = evaluator.ledger, evaluator.ranking.problem
    if journal is not None and journal.better_start is not None:
        evaluator.value(journal.better_start)
    elif journal is not None and journal.earlier and all(each.failed for each in journal.earlier):
        logger.warning(
            "All %d points of the journal's earlier runs failed. To try them again, delete their "
            "lines there.",
            len(journal.earlier),
        )
    if ledger.knowledge.guard.allows(start := problem.written(problem.start)):
        ledger.at_start = True
        evaluator.value(start)
    ledger.at_start = False


def _count_earlier_legs(evaluator: Evaluator, journal: Journal) -> None:
    evaluator.ledger.count_as_spent(journal.earlier_legs())
    evaluator.rows.review(evaluator.best, None)
    evaluator.note(
        f"The resumed run is not on its recorded path. The {evaluator.spent} evaluations on "
        "record count as spent, and the search goes on from the best of them."
    )
    evaluator.entered()
