"""Measurements cost evaluations, so each kind comes ever more rarely."""

_LEAST_EVALUATIONS = 8


class Schedule:
    def __init__(self, first: float, back_off: float) -> None:
        self._next, self._back_off = max(first, _LEAST_EVALUATIONS), back_off

    def is_due(self, evaluations: int) -> bool:
        due = evaluations >= self._next
        if due:
            self._next = self._back_off * evaluations
        return due
