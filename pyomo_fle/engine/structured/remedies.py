"""What to try when smooth boxes no longer explain the values: noise, ripples or kinks."""

from pyomo_fle.core.options import Options
from pyomo_fle.engine.adaptive.rule import Adaptive
from pyomo_fle.engine.driver import Step, alternate
from pyomo_fle.engine.structured.handover import HandoverStep
from pyomo_fle.engine.structured.noise import Noise
from pyomo_fle.engine.structured.regression_step import RegressionStep
from pyomo_fle.engine.structured.workspace import FIRST_RADIUS, Workspace

# The opaque method is of no use among many more variables than the boxes take.
_MOST_EXTRA_VARIABLES = 20
# Its penalties are tried in turn, until it ends at a feasible point.
_FIRMNESSES = (3.0, 30.0, 1e3)
# Otherwise kinks are smoothed over ever smaller spacings, down to this many tolerances.
_WIDEST_SMOOTHING, _SMOOTHING_SHRINK, _FINEST_SMOOTHING = 0.1, 0.1, 1e3


class Remedies:
    """Each method returns the step to go on with, or None if it has none left."""

    def __init__(
        self, work: Workspace, noise: Noise, fitted: RegressionStep, options: Options
    ) -> None:
        self._work, self._noise, self._fitted, self._options = work, noise, fitted, options
        self._firmnesses = list(_FIRMNESSES)
        self._smoothing = _WIDEST_SMOOTHING
        self.spent = False
        """Roughness has had its remedy."""

    def for_noise(self, *, strict: bool) -> Step | None:
        stated = self._options.noise
        if self.spent or stated == 0 or not self._work.layout.groups:
            return None
        found = self._noise.measure(strict=strict)
        return self.refit() if (self._noise.assume(stated) if stated else found) else None

    def refit(self) -> Step:
        self._work.radius = FIRST_RADIUS
        self._fitted.start_from_measurement()
        return self._fitted

    def for_roughness(self, *, kinked: bool) -> Step | None:
        if step := self.for_noise(strict=True):
            return step
        if self.spent:
            return None
        if self._options.noise != 0 and self._work.layout.groups and self._noise.measure_ripples():
            self.spent = True
            return self.refit()
        if not kinked:
            return None
        self.spent = True
        layout = self._work.layout
        if layout.groups and (~layout.feeds_a_box).sum() > _MOST_EXTRA_VARIABLES:
            return self.smoothing()
        return self.handover()

    def smoothing(self) -> Step | None:
        if self._smoothing < _FINEST_SMOOTHING * self._options.tolerance:
            return None
        self._work.radius = self._smoothing
        self._fitted.restart(self._smoothing, self._smoothing)
        self._smoothing *= _SMOOTHING_SHRINK
        return self._fitted

    def handover(self) -> Step | None:
        work, search, options = self._work, self._work.search, self._options
        if not search.problem.constraint_names:
            best = search.gateway.best or work.centre.sample
            search.move(best.x, best.objective)
            alternate(search, Adaptive(search.problem, options.tolerance, options.noise))
        if not self._firmnesses:
            return None
        return HandoverStep(work, options.tolerance, self._firmnesses.pop(0))
