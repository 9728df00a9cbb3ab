"""Optional dependencies, imported on use."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, first: str = "") -> Any:
    """Import a module, or raise an error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which cannot be imported ({error}). {first}"
            f'In a clone of pyomo-fle, run: pip install ".[{extra}]"'
        ) from error
