"""Running the planner's points: in batches, or on each worker as soon as it is free."""

from collections.abc import Callable

import numpy as np

from pyomo_fle.core.gateway import Gateway, Iteration, Sample, StepKind
from pyomo_fle.engine.numerics.matrices import largest
from pyomo_fle.engine.planning.planner import Planner


def run_plan(
    planner: Planner,
    gateway: Gateway,
    *,
    asynchronous: bool = False,
    goes_on: Callable[[], bool] = lambda: True,
) -> None:
    """Return, with no point left running, once the budget is handed out, no new point is found,
    or `goes_on` declines another round."""
    # A point that needs no new call is free, so the budget alone might never end the loop.
    proposed = busy = 0
    while True:
        left = gateway.remaining if proposed < 2 * (gateway.spent + gateway.remaining) else 0
        count = min(gateway.idle if asynchronous else gateway.width, left)
        table, before = gateway.table, gateway.best
        points = planner.propose(table, gateway.running, count, left) if count and goes_on() else []
        proposed += len(points)
        gateway.step = StepKind.FULL if len(table) else StepKind.START
        if asynchronous:
            for point in points:
                gateway.submit(point)
            if not (busy := busy + len(points)):
                return
            busy -= len(gateway.collect())
        elif points:
            gateway.samples(points)
        else:
            return
        gateway.report(_iteration(before, gateway.best))


def _iteration(before: Sample | None, after: Sample | None) -> Iteration:
    move = np.zeros(1) if before is None or after is None else after.x - before.x
    return Iteration(StepKind.FULL, "plan", after is not before, largest(move))
