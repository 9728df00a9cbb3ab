"""The results that a journal held when it was opened."""

from dataclasses import dataclass, field

from pyomo_fle.evaluation.calls import Loss, Result
from pyomo_fle.evaluation.journal.entries import Entry
from pyomo_fle.evaluation.keys import Key


@dataclass(eq=False)
class Archive:
    """Results are found by their keys alone, so none can be stale.

    The leg being retraced also finds its own by evaluation number. That brings back each re-sample
    of a noisy call, in its place, whatever the order in which workers finished.
    """

    calls: dict[Key, Result] = field(default_factory=dict)
    """From all runs. The first result stands, so that later lines cannot change a replay."""
    losses: dict[Key, Loss] = field(default_factory=dict)
    last_number: int = 0
    _own_calls: dict[tuple[int, Key], Result] = field(default_factory=dict)
    _own_losses: dict[tuple[int, Key], Loss] = field(default_factory=dict)

    def own_call(self, number: int, key: Key) -> Result | None:
        return self._own_calls.get((number, key))

    def own_loss(self, number: int, point: Key) -> Loss | None:
        return self._own_losses.get((number, point))

    def add(self, entry: Entry, own: bool) -> None:
        if own:
            self.last_number = max(self.last_number, entry.number)
        for key, result in entry.results.items():
            self.calls.setdefault(key, result)
            if own:
                self._own_calls.setdefault((entry.number, key), result)
        if entry.lost is not None:
            point, loss = entry.lost
            self.losses.setdefault(point, loss)
            if own:
                self._own_losses.setdefault((entry.number, point), loss)

    def forget_own(self) -> None:
        """A new leg numbers its evaluations in its own way."""
        self.last_number = 0
        self._own_calls.clear()
        self._own_losses.clear()
