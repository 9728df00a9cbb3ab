"""The test for a discrete variable that improves the objective without end."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.engine import verdicts
from pyomo_fle.engine.search.integers.candidate import Candidate
from pyomo_fle.engine.search.integers.moves import Moves
from pyomo_fle.engine.search.integers.trials import Trials
from pyomo_fle.engine.space.lattice import FARTHEST

# Values have no floor if the last doubling gains at least this share of what so many before it did
# on average.
_NO_FLOOR, _DOUBLINGS = 0.5, 20


def rule_out_runaway(trials: Trials, moves: Moves, here: Candidate) -> None:
    """Raise `Stop` if the ranks have gone as far as floats can count, and still gain as before."""
    problem, lattice = trials.run.problem, trials.lattice
    bounds = np.where(
        here.ranks > 0, problem.upper[lattice.indices], problem.lower[lattice.indices]
    )
    gone = np.isinf(bounds) & (np.abs(here.ranks) > FARTHEST / 4)
    if not (gone.any() and trials.judge.is_feasible(here)):
        return
    running = np.abs(here.ranks) > FARTHEST**0.75
    behind = (lattice.clip(here.ranks / 2.0 ** (running * back)) for back in (1, 1 + _DOUBLINGS))
    glances = trials.glance([moves.toward(here, ranks, here.x) for ranks in behind], StepKind.PROBE)
    near, far = (trials.follow(glance, None, np.inf).sample.objective for glance in glances)
    if near - here.sample.objective >= _NO_FLOOR * (far - near) / _DOUBLINGS > 0:
        raise verdicts.unbounded(problem.names[lattice.indices[gone.argmax()]])
