"""Points in the user's terms: Vars with their values."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core.staleflag import StaleFlagManager

from pyomo_fle.model.names import UniqueNames

Point = Sequence[tuple[Any, float]]


def by_name(point: Iterable[tuple[Any, float]]) -> dict[str, float]:
    """Vars of different models can share a name. The later ones then get a number."""
    names = UniqueNames()
    return {names.take(variable.name): value for variable, value in point}


def load(point: Point) -> None:
    """Write values into Vars. Pyomo then regards every other Var as stale."""
    StaleFlagManager.mark_all_as_stale()
    for variable, value in point:
        variable.set_value(value, skip_validation=True)
    StaleFlagManager.mark_all_as_stale(delayed=True)


class Loadable:
    """A point of the results, which can be written into a model."""

    def __init__(self, point: Point) -> None:
        self.x = by_name(point)
        self._point: Point | None = point

    def __getstate__(self) -> dict[str, Any]:
        # The Vars would take their model along, whose black boxes may not pickle.
        return {**vars(self), "_point": None}

    def load(self, model: Any = None) -> None:
        """Write the point into the Vars that were solved for, or by name into those of `model`."""
        if model is not None:
            load([(_var_named(model, name), value) for name, value in self.x.items()])
        elif self._point is not None:
            load(self._point)
        else:
            raise ValueError("A copied or unpickled point has no Vars. Call load(model).")


class Minimum(Loadable):
    """One local minimum, or maximum if the objective is maximised."""

    def __init__(self, objective: float, point: Point) -> None:
        super().__init__(point)
        self.objective = objective

    def __repr__(self) -> str:
        return f"Minimum(objective={self.objective!r}, x={self.x!r})"


def _var_named(model: Any, name: str) -> Any:
    variable = model.model().find_component(name)
    if variable is None or not variable.is_variable_type():
        raise ValueError(f"The model {model.name!r} has no Var named {name!r}.")
    return variable
