"""A fit's part in the end of a run. Whatever goes wrong here, the solution has been paid for."""

import logging

import numpy as np

from pyomo_fle.core.fit import Fit
from pyomo_fle.core.gateway import Gateway
from pyomo_fle.core.options import PAPER_METHODS, Options, RunOptions
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.problem import Problem

logger = logging.getLogger("pyomo_fle")

_NUMERICAL = (ArithmeticError, ValueError, RuntimeError, MemoryError)


def measure_for_fit(gateway: Gateway, verdict: Stop, options: RunOptions) -> None:
    """After convergence, pay for what the errors still lack. The gateway may raise `Stop`."""
    ranking, best = gateway.ranking, gateway.best
    as_published = isinstance(options, Options) and options.method in PAPER_METHODS
    solved = verdict.status is Status.CONVERGED and best is not None and ranking.is_feasible(best)
    try:
        if solved and not as_published and ranking.problem.squares():
            # Imported on use, because it brings in SciPy.
            from pyomo_fle.fitting.errors import measure

            measure(ranking.problem, gateway, verdict.slopes)
    except _NUMERICAL as error:
        logger.warning("The runs for the fit's errors ended early, because of %r.", error)


def fit_at_the_end(problem: Problem, gateway: Gateway, stop: Stop) -> Fit | None:
    """From the runs already made."""
    try:
        if gateway.best is None or not problem.squares():
            return None
        from pyomo_fle.fitting.errors import estimate

        with np.errstate(all="ignore"):
            converged = stop.status is Status.CONVERGED
            return estimate(problem, gateway.best, gateway.table, stop.slopes, converged)
    except (*_NUMERICAL, KeyboardInterrupt) as error:
        logger.warning("The results have no `fit`, because of %r.", error)
        return None
