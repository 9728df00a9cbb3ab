"""The wrappers in which users' functions travel to workers, which need not import Pyomo."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_fle.core.program import Arguments, BlackBox, NoFunction, Outputs, Vector
from pyomo_fle.model.returns import derivatives, one_number, several_numbers


@dataclass(frozen=True)
class Callbacks:
    """`ExternalFunction(function, gradient)`."""

    name: str
    function: Callable[..., Any]
    derivative: Any

    def __call__(self, arguments: Arguments) -> Outputs:
        value = self.function(*arguments)
        return (value if type(value) is float else one_number(value, self.name),)

    def gradient(self, arguments: Arguments) -> list[list[float]]:
        return [derivatives(self.derivative(list(arguments), None), self.name, len(arguments))]


@dataclass(frozen=True)
class Fgh:
    """`ExternalFunction(fgh=...)`."""

    name: str
    callback: Callable[..., Any]

    def __call__(self, arguments: Arguments) -> Outputs:
        return (one_number(self._triple(arguments, 0)[0], self.name),)

    def gradient(self, arguments: Arguments) -> list[list[float]]:
        return [derivatives(self._triple(arguments, 1)[1], self.name, len(arguments))]

    def _triple(self, arguments: Arguments, order: int) -> Sequence[Any]:
        result = self.callback(list(arguments), order, None)
        if not isinstance(result, tuple | list) or len(result) != 3:
            raise TypeError(
                f"The black box {self.name!r} returned {result!r}, but an fgh callback must "
                "return (value, gradient, hessian). The last two may be None."
            )
        return result


@dataclass(frozen=True, eq=False)
class CheckedFunction:
    """The part of a simulation that workers receive."""

    function: Callable[..., Any] | None
    name: str
    count: int
    names: tuple[str, ...]

    def __call__(self, arguments: Arguments) -> Outputs:
        if self.function is None:
            raise NoFunction(
                f"The black box {self.name!r} has no function, and would have to run. Get points "
                "to run elsewhere from pyomo_fle.suggest(model, runs), load the best finished run "
                "with the options `runs` and `max_evaluations=0`, or give black_box a function."
            )
        return several_numbers(self.function(*arguments), self.name, self.count, self.names)

    def box(self) -> BlackBox:
        box = BlackBox(self.name, self, self.count, output_names=self.names)
        if self.function is None:
            return replace(box, has_function=False)
        return replace(box, origin=origin_of(self.function))


class OfArray:
    """A function of one array, called with separate numbers."""

    def __init__(self, function: Callable[..., Any], extra: tuple[Any, ...]) -> None:
        # Named as in `functools.partial`, where a journal looks for the function's identity.
        self.func, self._extra = function, extra
        self._paid: dict[tuple[float, ...], Any] = {}

    def __call__(self, *x: float) -> Any:
        if self._paid and x in self._paid:
            return self._paid.pop(x)
        return self.func(np.array(x, dtype=float), *self._extra)

    def count_outputs(self, start: Vector) -> int:
        """Only a call can tell. Its result then serves the first evaluation."""
        x = tuple(start.tolist())
        self._paid[x] = self(*x)
        return int(np.size(self._paid[x]))


def name_of(function: Any) -> str:
    """A name for a function that is the same in every run."""
    function = _behind_partial(function)
    return str(getattr(function, "__name__", type(function).__name__))


def origin_of(function: Any) -> str:
    """The qualified name of the user's own code, behind any wrapper that declares itself."""
    function = inspect.unwrap(_behind_partial(function))
    return str(getattr(function, "__qualname__", type(function).__qualname__))


def _behind_partial(function: Any) -> Any:
    """The function inside a `functools.partial`, or inside a wrapper that imitates one."""
    while callable(getattr(function, "__dict__", {}).get("func")) or isinstance(function, partial):
        function = function.func
    return function
