"""Turns each kind of external function into a BlackBox that pickles without the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyomo.core.base.external import AMPLExternalFunction, PythonCallbackFunction

from pyomo_fle.core.program import Arguments, BlackBox, Outputs
from pyomo_fle.model.ampl import ampl_box
from pyomo_fle.model.callables import Callbacks, Fgh, name_of, origin_of
from pyomo_fle.model.names import UniqueNames
from pyomo_fle.model.outputs import Output
from pyomo_fle.model.returns import one_number


@dataclass(frozen=True)
class _Subclass:
    """An ExternalFunction with its own way of evaluating. Only this kind keeps its model."""

    name: str
    external: Any

    def __call__(self, arguments: Arguments) -> Outputs:
        hidden = [self.external._fcn_id] * isinstance(self.external, PythonCallbackFunction)
        return (one_number(self.external.evaluate([*arguments, *hidden]), self.name),)


class Boxes:
    """Lists each black box of a model once, under a name of its own."""

    def __init__(self, boxes: list[BlackBox]) -> None:
        self._boxes = boxes
        self._indices: dict[int, int] = {}
        self._names = UniqueNames()

    def resolve(self, call: Any) -> tuple[int, int, Sequence[Any]]:
        """A call expression's box, the position of its output, and the user's arguments."""
        external = call._fcn
        if isinstance(external, Output):
            return self.index(external.checked, external.checked.box), external.position, call.args
        # Pyomo appends an id to the arguments of a Python callback.
        arguments = call.args[:-1] if isinstance(external, PythonCallbackFunction) else call.args
        return self.index(external, lambda: _external_box(external)), 0, arguments

    def index(self, source: object, make: Callable[[], BlackBox]) -> int:
        """The index of the box of `source`, which is made when it is first asked for."""
        if id(source) not in self._indices:
            box = make()
            self._indices[id(source)] = len(self._boxes)
            self._boxes.append(replace(box, name=self._names.take(box.name)))
        return self._indices[id(source)]


def _external_box(external: Any) -> BlackBox:
    name, kind = external.name, type(external)
    if kind is AMPLExternalFunction:
        return ampl_box(name, external._library, external._function)
    if kind is not PythonCallbackFunction:
        return BlackBox(name, _Subclass(name, external), origin=kind.__qualname__)
    if external.parent_block() is None:
        name = name_of(external._fcn if external._fgh is None else external._fgh)
    if external._fgh is not None:
        fgh = Fgh(name, external._fgh)
        return BlackBox(name, fgh, gradient=fgh.gradient, origin=origin_of(external._fgh))
    if not callable(external._fcn):
        raise ValueError(
            f"The ExternalFunction {name!r} was given {external._fcn!r}, which is not a function. "
            "Pass the function itself, without calling it."
        )
    callbacks = Callbacks(name, external._fcn, external._grad)
    gradient = None if external._grad is None else callbacks.gradient
    return BlackBox(name, callbacks, gradient=gradient, origin=origin_of(external._fcn))
