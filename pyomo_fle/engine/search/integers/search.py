"""The local search of a model with discrete variables: one climb, or more while infeasible."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import NoReturn

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine.local.descent import Run
from pyomo_fle.engine.search.basins.axes import Axes
from pyomo_fle.engine.search.basins.shares import Proposer
from pyomo_fle.engine.search.basins.starts import near_the_best
from pyomo_fle.engine.search.integers.climb import Climb, Ground
from pyomo_fle.engine.search.integers.conclusion import conclude
from pyomo_fle.engine.search.integers.lookout import Lookout
from pyomo_fle.engine.search.integers.ranges import Ranges

CHEAP = (Climb.follow_trend, Climb.poll)
SHORT = (*CHEAP, Climb.settle_if_promising)
OPENING = (*CHEAP, Climb.settle, Climb.follow_best_neighbours, Climb.look_out)
# The local search gives up looking for better ranks after so many fruitless tries in a row.
_PATIENCE = 6
# Each restart is from the best of so many times n + 1 random points.
_RESTARTS, _DRAWS = 3, 4


def search_lattice(run: Run) -> NoReturn:
    ground = Ground.of(run)
    first_climb(ground).run(*OPENING)
    _look_around(ground)
    climb = confirm(ground, Climb(ground, ground.trials.judge.leader), *CHEAP)
    raise conclude(ground, restart_while_infeasible(ground, climb)).verdict


def _look_around(ground: Ground) -> None:
    """On a lattice, ranks that no neighbour beats are many, and most are far from the best."""
    trials, judge, fruitless = ground.trials, ground.trials.judge, 0
    if judge.leader.sample.failed:
        return
    lookout = Lookout(trials, ground.moves, Ranges(trials, judge.leader.x))
    proposers: Iterator[Proposer] = cycle([Axes(), near_the_best, near_the_best])
    while fruitless < _PATIENCE:
        leader = judge.leader
        if (start := next(proposers)(lookout)) is not None:
            Climb(ground, lookout.candidate_at(start.point)).run(*SHORT)
        fruitless += 1
        if not trials.are_near(judge.leader.x, leader.x):
            Climb(ground, judge.leader).run(*CHEAP, Climb.settle)
            fruitless = 0


def restart_while_infeasible(ground: Ground, climb: Climb) -> Climb:
    for _ in range(_RESTARTS):
        if not ground.trials.judge.is_feasible(climb.here):
            climb = confirm(ground, _from_elsewhere(ground), *OPENING)
    return climb


def first_climb(ground: Ground) -> Climb:
    climb = Climb(ground, ground.trials.judge.leader)
    climb.sweep()
    return climb


def confirm(ground: Ground, climb: Climb, *moves: Callable[[Climb], None]) -> Climb:
    """Go on until the best point of the whole run withstands these moves and the final ones."""
    trials = ground.trials
    while True:
        climb.run(*moves, Climb.polish, Climb.follow_neighbours)
        trials.catch_up()
        if not trials.judge.beats(trials.judge.leader, climb.here):
            return climb
        climb = Climb(ground, trials.judge.leader)


def _from_elsewhere(ground: Ground) -> Climb:
    trials, leader, size = ground.trials, ground.trials.judge.leader, ground.trials.run.problem.size
    ranges, places = Ranges(trials, leader.x), trials.run.rng.random((_DRAWS * (size + 1), size))
    points = [ground.moves.toward(leader, *ranges.at(place)) for place in places]
    return Climb(ground, min(trials.glance(points, StepKind.START), key=trials.judge.standing))
