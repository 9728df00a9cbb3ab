"""The results that a journal held when it was opened."""

from dataclasses import dataclass, field

from pyomo_fle.evaluation.calls import Loss, Result
from pyomo_fle.evaluation.journal.lines import Record, from_json
from pyomo_fle.evaluation.keys import Key, key_of


@dataclass(eq=False)
class Archive:
    """Results are found by their keys alone, so none can be stale.

    The run being resumed also finds its own by evaluation number. That brings back each re-sample
    of a noisy call, in its place, whatever the order in which workers finished.
    """

    timeout: float | None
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

    def add(self, evaluation: Record, own: bool) -> None:
        number = evaluation["number"]
        if own:
            self.last_number = max(self.last_number, number)
        for call in evaluation["calls"]:
            key = key_of(call["box"], [from_json(item) for item in call["arguments"]])
            result = call.get("failure") or tuple(map(float, call["outputs"]))
            self.calls.setdefault(key, result)
            if own:
                self._own_calls.setdefault((number, key), result)
        lost = evaluation.get("lost")
        if lost is not None and not self._deserves_more_time(lost["timeout"]):
            point, loss = bytes.fromhex(lost["point"]), Loss(lost["reason"], lost["timeout"])
            self.losses.setdefault(point, loss)
            if own:
                self._own_losses.setdefault((number, point), loss)

    def _deserves_more_time(self, allowed_then: float | None) -> bool:
        return allowed_then is not None and (self.timeout is None or self.timeout > allowed_then)
