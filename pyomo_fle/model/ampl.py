"""Functions in compiled AMPL libraries. Pyomo's own call ignores the errors that they report."""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any

from pyomo.core.base.external import _ARGLIST, AMPLExternalFunction

from pyomo_fle.core.program import Arguments, BlackBox, Outputs


def ampl_box(name: str, library: str | None, function: str | None) -> BlackBox:
    """Loads the library now, so that a wrong path or name is refused before the search."""
    if library is None or function is None:
        raise ValueError(f"The ExternalFunction {name!r} needs both library= and function=.")
    try:
        known = _load(library)._known_functions
    except (OSError, AttributeError) as error:
        raise ValueError(
            f"The ExternalFunction {name!r} cannot load the AMPL library {library!r}: {error}. "
            "Give the full path of a library that exports funcadd_ASL."
        ) from None
    if function not in known:
        raise ValueError(
            f"The ExternalFunction {name!r} asks for {function!r}, which is not in {library!r}. "
            f"Choose one of {sorted(known)}."
        )
    compiled = _Compiled(library, function)
    return BlackBox(name, compiled, gradient=compiled.gradient, origin=function)


@cache
def _load(library: str) -> Any:
    external = AMPLExternalFunction(library=library)
    external.load_library()
    return external


@dataclass(frozen=True)
class _Compiled:
    """Holds names only, so that each worker loads the library for itself."""

    library: str
    function: str

    def __call__(self, arguments: Arguments) -> Outputs:
        return (self._run(arguments, order=0)[0],)

    def gradient(self, arguments: Arguments) -> list[list[float]]:
        _, record = self._run(arguments, order=1)
        places = record.at[: len(arguments)]  # negative for a string
        return [[record.derivs[place] if place >= 0 else 0.0 for place in places]]

    def _run(self, arguments: Arguments, order: int) -> tuple[float, Any]:
        pointer, _, arity, information, _ = _load(self.library)._known_functions[self.function]
        # A negative arity stands for at least -(arity + 1) arguments.
        if len(arguments) != arity if arity >= 0 else len(arguments) < -(arity + 1):
            wanted = arity if arity >= 0 else f"at least {-(arity + 1)}"
            raise TypeError(f"{self.function} takes {wanted} arguments, not {len(arguments)}.")
        record = _ARGLIST(arguments, order, None)
        record.funcinfo = information
        value = pointer(ctypes.byref(record))
        if record.Errmsg is not None:
            raise RuntimeError(f"{self.function}: {record.Errmsg.decode(errors='replace')}")
        return value, record
