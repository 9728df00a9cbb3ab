"""`black_box`: Pyomo expressions for a function with several outputs."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from types import GeneratorType
from typing import Any, NoReturn

from pyomo.common.numeric_types import nonpyomo_leaf_types
from pyomo.core.expr import ExternalFunctionExpression, NPV_ExternalFunctionExpression
from pyomo.core.expr.numvalue import NonNumericValue, NumericValue
from pyomo.core.pyomoobject import PyomoObject

from pyomo_fle.core.program import Arguments
from pyomo_fle.model.arguments import ExpressionList, is_container
from pyomo_fle.model.callables import CheckedFunction, name_of
from pyomo_fle.model.graph import PLAIN_TYPES


def black_box(
    function: Callable[..., Any] | None, outputs: int | Iterable[str], name: str | None = None
) -> Simulation:
    """Wrap a function with several outputs, so that it runs once per point.

    Calling the result with Vars, expressions and constants gives a Pyomo expression for each
    output, by position, by name or by unpacking::

        reactor = pyomo_fle.black_box(simulate, outputs=["cost", "purity"])
        out = reactor(m.temperature, m.flow)
        m.cost = pyo.Objective(expr=out.cost)
        m.pure = pyo.Constraint(expr=out["purity"] >= 0.99)

    Args:
        function: Takes the arguments as numbers. Returns a sequence or an array, or, if the
            outputs have names, a mapping. Arrays in a sequence, as in `(f, array)`, are flattened.
            None declares a box whose runs are made elsewhere, for `suggest` and the option `runs`.
        outputs: The number of outputs, or their names.
        name: What messages and journals call it. By default, the function's own name.
    """
    if function is None and not name:
        raise TypeError(
            "black_box needs a function, or else a name: black_box(None, outputs, name)."
        )
    if function is not None and not callable(function):
        raise TypeError(f"black_box needs a function, not {function!r}.")
    count, names = _count_and_names(outputs)
    return Simulation(CheckedFunction(function, str(name or name_of(function)), count, names))


def _count_and_names(outputs: Any) -> tuple[int, tuple[str, ...]]:
    if isinstance(outputs, numbers.Integral) and not isinstance(outputs, bool) and int(outputs) > 0:
        return int(outputs), ()
    ordered = isinstance(outputs, Iterable) and not isinstance(outputs, str | set | frozenset)
    names = tuple(outputs) if ordered else ()
    if names and all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
        return len(names), names
    raise ValueError(
        f"outputs must be a positive count or a list of distinct names, not {outputs!r}."
    )


class Simulation:
    """What `black_box` returns. Call it to get the expressions of its outputs."""

    def __init__(self, checked: CheckedFunction) -> None:
        self._checked = checked
        self._last: tuple[Arguments, dict[int, float]] = ((), {})

    def __call__(self, *arguments: Any) -> OutputExpressions:
        operands = tuple(map(_operand, _unpacked(arguments)))
        varies = any(isinstance(o, NumericValue) and o.is_potentially_variable() for o in operands)
        kind = ExternalFunctionExpression if varies else NPV_ExternalFunctionExpression
        positions = range(self._checked.count)
        expressions = [kind(operands, Output(self, position)) for position in positions]
        return OutputExpressions(expressions, self._checked.names)

    def __deepcopy__(self, memo: dict[int, Any]) -> Simulation:
        return self  # Clones of a model share the simulator, which may hold files or licences.

    def __repr__(self) -> str:
        outputs = list(self._checked.names) or self._checked.count
        return f"black_box({self._checked.name}, outputs={outputs})"

    def _value(self, arguments: Arguments, position: int) -> float:
        """For Pyomo's `value`. One run serves each output once, so a repeated read is fresh."""
        previous, unread = self._last
        value = unread.pop(position, None) if _same(previous, arguments) else None
        if value is None:
            unread = dict(enumerate(self._checked(arguments)))
            value = unread.pop(position)
            self._last = arguments, unread
        return value


@dataclass(frozen=True, eq=False)
class Output:
    """One output of a simulation, with the methods that Pyomo asks of an external function."""

    simulation: Simulation
    position: int
    # Pyomo's subsystem and incidence tools take any call for one into a compiled library.
    _library = None
    _function = "black_box"

    @property
    def checked(self) -> CheckedFunction:
        return self.simulation._checked

    @property
    def name(self) -> str:
        names = self.checked.names
        return f"{self.checked.name}[{names[self.position] if names else self.position}]"

    def getname(self, *_args: Any, **_options: Any) -> str:
        return self.name

    def evaluate(self, arguments: Iterable[Any]) -> float:
        values = (a() if isinstance(a, NonNumericValue) else a for a in arguments)
        return self.simulation._value(tuple(values), self.position)

    def evaluate_fgh(self, *_args: Any, **_options: Any) -> NoReturn:
        raise ValueError(
            f"Pyomo asked for a derivative of the black box {self.checked.name!r}, which has none. "
            "Solve the equation with 'fle': pass use_calc_var=False to "
            "solve_strongly_connected_components."
        )

    def get_units(self) -> None:
        return None

    def get_arg_units(self) -> None:
        return None


class OutputExpressions(ExpressionList):
    """The outputs of one call: `out[0]`, `out["cost"]`, `out.cost`, or `cost, purity = out`."""

    def __init__(self, expressions: Sequence[Any], names: Sequence[str]) -> None:
        self._expressions = expressions
        self._named = dict(zip(names, expressions, strict=False))

    def __len__(self) -> int:
        return len(self._expressions)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._expressions)

    def __getitem__(self, key: int | slice | str) -> Any:
        if not isinstance(key, str):
            return self._expressions[key]
        if key not in self._named:
            raise KeyError(self._unknown(key))
        return self._named[key]

    def __getattr__(self, name: str) -> Any:
        # Copying and unpickling look attributes up before there are any.
        if name not in vars(self).get("_named", ()):
            raise AttributeError(self._unknown(name) if "_named" in vars(self) else name)
        return self._named[name]

    def __repr__(self) -> str:
        return f"<outputs {list(self._named) or len(self)}>"

    def _unknown(self, name: str) -> str:
        known = f"the outputs are {list(self._named)}" if self._named else "they go by position"
        return f"There is no output {name!r}: {known}."


def _unpacked(arguments: Arguments) -> Iterator[Any]:
    for argument in arguments:
        yield from argument if isinstance(argument, GeneratorType) else (argument,)


def _operand(argument: Any) -> Any:
    if isinstance(argument, PyomoObject):
        return NonNumericValue(argument) if is_container(argument) else argument
    return argument if type(argument) in nonpyomo_leaf_types else NonNumericValue(argument)


def _same(first: Arguments, second: Arguments) -> bool:
    return len(first) == len(second) and all(
        one is other or (type(one) is type(other) and type(one) in PLAIN_TYPES and one == other)
        for one, other in zip(first, second, strict=True)
    )
