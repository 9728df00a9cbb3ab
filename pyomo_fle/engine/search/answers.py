"""What the search tells the user of a point that no move can take further."""

from typing import NamedTuple

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.search.candidate import Candidate, Depth
from pyomo_fle.engine.search.trials import Trials


class Answer(NamedTuple):
    """It stands until its candidate is beaten."""

    candidate: Candidate
    verdict: Stop | None = None
    """None if the candidate could not be confirmed."""
    sample: Sample | None = None
    """What is to be loaded, with that verdict."""


def has_converged(trials: Trials, end: Candidate) -> bool:
    if trials.continuous:
        return end.verdict is not None
    return trials.run.gateway.ranking.is_feasible(end.sample)


def success(trials: Trials, end: Candidate, neighbours: list[Candidate]) -> Answer:
    judge, descent, sample = trials.judge, end.verdict, end.sample
    if descent and not trials.lattice:
        return Answer(end, descent, sample)
    sentences = [descent.message if descent else "Converged."]
    sentences.append(_of_neighbours(trials, end, neighbours))
    if judge.is_needed:
        sample = judge.afresh(end)
        sentences.append(
            "Values of the discrete variables were compared by the means of repeats, under a "
            f"noise of about {judge.deviations[0]:.2g}."
        )
    slopes = descent.slopes if descent else None
    return Answer(end, Stop(Status.CONVERGED, " ".join(sentences), slopes), sample)


def failure(run: Run) -> Stop:
    if (best := run.gateway.best) is None:
        return verdicts.no_value()
    if run.gateway.ranking.is_feasible(best):
        return verdicts.feasible_but_stuck()
    return verdicts.locally_infeasible(run.problem, best)


def _of_neighbours(trials: Trials, end: Candidate, neighbours: list[Candidate]) -> str:
    tried, count = len(neighbours), len(trials.moves.adjacent(end))
    if not count:
        return "The linear constraints allow the discrete variables no other values."
    which = (
        f"No feasible adjacent value or swap of the discrete variables gains ({tried} tried)"
        if tried == count
        else f"The discrete variables have {count} adjacent values and swaps, too many to try. "
        f"None of the {tried} most promising gains"
    )
    sentence = which + (
        ", even after the continuous variables follow." if trials.continuous else "."
    )
    if given_up := sum(neighbour.depth is Depth.ABANDONED for neighbour in neighbours):
        sentence += f" At {given_up} of them they were stopped when far behind."
    if failed := sum(neighbour.sample.failed for neighbour in neighbours):
        sentence += f" The model has no value at {failed} of them."
    return sentence
