"""The path that a run has on record, and noticing when a resumed run leaves it.

A run is a series of legs, each one start of the driver. Only the last leg is retraced. Those
before it are inherited: their points count as spent, and the driver starts from the best.
"""

from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.core.program import Vector
from pyomo_fle.evaluation.journal.index import Span
from pyomo_fle.evaluation.keys import Key, place_key

Place = Span | bytes
"""Where a line is in the file, or the line itself if this process made it."""


class PathLeft(Stop):
    """Ends a leg, and not the run. Being a `Stop`, it passes through any driver."""

    def __init__(self) -> None:
        super().__init__(Status.ERROR, "The resumed run left its recorded path.")


class Trail:
    """It holds no points, which stay in the file until a leg inherits them."""

    def __init__(self) -> None:
        self.leg = 1
        self._points: dict[int, Key] = {}
        """Of the present leg, by number. Deleted lines and unfinished points leave gaps."""
        self._lines: list[tuple[int, int, Place]] = []
        self._budgets: list[tuple[int, int, int]] = []

    def add(self, leg: int, number: int, x: Vector, place: Place) -> None:
        self._lines.append((leg, number, place))
        if leg == self.leg:
            self._points.setdefault(number, place_key(x))

    def add_budget(self, leg: int, after: int, budget: int) -> None:
        self._budgets.append((leg, after, budget))

    def budget_after(self, evaluations: int) -> int | None:
        """The budget that the present leg had at that point, as far as it is on record."""
        for leg, after, budget in reversed(self._budgets):
            if leg == self.leg and after <= evaluations:
                return budget
        return None

    def begin(self, leg: int) -> None:
        self.leg = leg
        self._points.clear()

    def check(self, number: int, x: Vector, must_pay: bool) -> None:
        if number in self._points and (must_pay or self._points[number] != place_key(x)):
            raise PathLeft

    def check_unrecorded(self, number: int) -> None:
        """Before a black box runs for the evaluation of this number."""
        if number in self._points:
            raise PathLeft

    @property
    def length(self) -> int:
        """How many evaluations are on record, in all legs."""
        return len(self._lines)

    def places(self, before_leg: float) -> list[Place]:
        in_order = sorted(self._lines, key=lambda line: line[:2])
        return [place for leg, _, place in in_order if leg < before_leg]
