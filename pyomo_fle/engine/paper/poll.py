"""The Low-Eval iteration: probabilistic direct search (the paper's Algorithms 3 and 6)."""

import numpy as np

from pyomo_fle.core.gateway import StepKind
from pyomo_fle.core.options import Expert
from pyomo_fle.core.program import Vector
from pyomo_fle.engine.driver import Report
from pyomo_fle.engine.paper.search import Search


class PollStep:
    kind = StepKind.LOW
    name = "poll"

    def __init__(self, constants: Expert) -> None:
        self.radius = constants.first_poll
        self._constants = constants

    def forcing(self) -> float:
        """The paper's rho(alpha): the decrease that a poll must achieve."""
        constants = self._constants
        return min(constants.forcing_cap, constants.forcing_factor * self.radius * self.radius)

    def take(self, search: Search) -> Report:
        trials = [search.problem.clip(search.x + self.radius * d) for d in _directions(search)]
        width, required = search.gateway.width, search.value - self.forcing()
        for first in range(0, len(trials), width):
            batch = trials[first : first + width]
            for trial, value in zip(batch, search.gateway.values(batch), strict=True):
                if value < search.value and value <= required:
                    search.move(trial, value)
                    self.radius *= self._constants.expansion
                    return Report(True)
        self.radius *= self._constants.contraction
        return Report(False)


def _directions(search: Search) -> list[Vector]:
    """A random direction and its negative along the active bounds, and one that leaves a bound."""
    x, problem = search.x, search.problem
    direction = search.random_direction()
    active = (x <= problem.lower) | (x >= problem.upper)
    if not active.any():
        return [direction, -direction]
    index = search.rng.choice(np.flatnonzero(active))
    inward = np.zeros(len(x))
    inward[index] = 1.0 if x[index] <= problem.lower[index] else -1.0
    if active.all():
        return [inward]
    direction = np.where(active, 0.0, direction) / np.linalg.norm(direction[~active])
    return [direction, -direction, inward]
