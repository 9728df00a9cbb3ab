"""Spares worker processes the import of Pyomo, which would be most of their start-up time."""

import sys
from importlib import import_module
from typing import Any

WORKER_NAME = "pyomo-fle worker"


def in_worker_without_pyomo() -> bool:
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing is None or "pyomo" in sys.modules:
        return False
    return bool(multiprocessing.current_process().name == WORKER_NAME)


class Deferred:
    """Imports a module once one of its names is used, or once a black box imports Pyomo."""

    def __init__(self, module: str, names: list[str]) -> None:
        self._module, self._names = module, names
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pyomo.environ":
            import_module(self._module)

    def attribute(self, name: str) -> Any:
        if name not in self._names:
            raise AttributeError(f"module 'pyomo_fle' has no attribute {name!r}")
        return getattr(import_module(self._module), name)
