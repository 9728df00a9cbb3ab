"""What a search of the lattice tells the user."""

from typing import NamedTuple

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.search.integers.candidate import Depth
from pyomo_fle.engine.search.integers.climb import Climb, Ground


class Answer(NamedTuple):
    sample: Sample
    verdict: Stop


def conclude(ground: Ground, climb: Climb) -> Answer:
    """The verdict on a climb that no move can take further. Its point is the one to be loaded."""
    trials, here = ground.trials, climb.here
    judge, run = trials.judge, trials.run
    trials.archive.rule_out_outage()
    if here.sample.failed:
        return Answer(here.sample, verdicts.no_value())
    descent = here.result and here.result.verdict
    if not (descent or judge.is_feasible(here)):
        nearest = run.gateway.best or here.sample
        return Answer(nearest, verdicts.locally_infeasible(run.problem, nearest))
    if trials.continuous and not descent:
        return Answer(here.sample, verdicts.feasible_but_stuck())
    sample, sentences = here.sample, [descent.message] if descent else []
    sentences.append(("" if descent else "Converged. ") + _of_neighbours(ground, climb))
    if here.result and trials.sees_all_noise:
        sample = here.result.sample
    elif judge.random:
        sample = judge.afresh(here)
    if judge.random:
        judge.report_noise()
        sentences.append(
            "Values of the discrete variables were compared by the means of repeats, under a "
            f"noise of about {judge.deviations[0]:.2g}."
        )
    run.gateway.nominate(sample, 0.0)
    slopes = descent.slopes if descent else None
    return Answer(sample, Stop(Status.CONVERGED, " ".join(sentences), slopes))


def _of_neighbours(ground: Ground, climb: Climb) -> str:
    tried, count = len(climb.tried), len(ground.moves.adjacent(climb.here))
    if not count:
        return "The linear constraints allow the discrete variables no other values."
    which = (
        f"No feasible adjacent value or swap of the discrete variables gains ({count} tried)"
        if tried == count
        else f"The discrete variables have {count} adjacent values and swaps, too many to try. "
        f"None of the {tried} most promising gains"
    )
    sentence = which + (
        ", even after the continuous variables follow." if ground.trials.continuous else "."
    )
    if given_up := sum(neighbour.depth is Depth.ABANDONED for neighbour in climb.tried):
        sentence += f" At {given_up} of them they were stopped when far behind."
    if failed := sum(neighbour.sample.failed for neighbour in climb.tried):
        sentence += f" The model has no value at {failed} of them."
    return sentence
