"""The results that a journal held when it was opened, as one run sees them."""

from pyomo_fle.evaluation.calls import Loss, Result
from pyomo_fle.evaluation.journal.entries import Entry
from pyomo_fle.evaluation.journal.index import Index
from pyomo_fle.evaluation.keys import Key


class Archive:
    """Results are found by their keys alone, so none can be stale.

    The leg being retraced also finds its own by evaluation number. That brings back each re-sample
    of a noisy call, in its place, whatever the order in which workers finished.
    """

    def __init__(self, index: Index, begins: int, timeout: float | None) -> None:
        """`begins` is the offset of the run's first line."""
        self.last_number = 0
        standing = [each for each in reversed(index.losses) if each[2].stands(timeout)]
        self.losses = {point: loss for _, point, loss in standing}
        """From all runs."""
        self.earlier_losses = {point: loss for at, point, loss in standing if at < begins}
        self._index, self._begins = index, begins
        self._own_calls: dict[tuple[int, Key], Result] = {}
        self._own_losses: dict[tuple[int, Key], Loss] = {}

    def call(self, key: Key) -> Result | None:
        """From any run."""
        found = self._index.calls.get(key)
        return None if found is None else found[1]

    def earlier_call(self, key: Key, repeat: bool = False) -> Result | None:
        """From before this run began. A `repeat` is known only if all repeats then were exact."""
        index, begins = self._index, self._begins
        found = index.calls.get(key)
        if found is None or found[0] >= begins:
            return None
        if repeat and not index.repeats.get(key, begins) < begins <= index.noisy_from:
            return None
        return found[1]

    def own_call(self, number: int, key: Key) -> Result | None:
        return self._own_calls.get((number, key))

    def own_loss(self, number: int, point: Key) -> Loss | None:
        return self._own_losses.get((number, point))

    def add_own(self, entry: Entry) -> None:
        self.last_number = max(self.last_number, entry.number)
        for key, result in entry.results.items():
            self._own_calls.setdefault((entry.number, key), result)
        if entry.lost is not None:
            point, loss = entry.lost
            self._own_losses.setdefault((entry.number, point), loss)

    def forget_own(self) -> None:
        """A new leg numbers its evaluations in its own way."""
        self.last_number = 0
        self._own_calls.clear()
        self._own_losses.clear()
