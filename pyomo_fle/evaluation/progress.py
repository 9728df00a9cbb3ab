"""A progress bar for solves that keep a person waiting."""

import sys
import warnings
from typing import Any

_DELAY_SECONDS = 3.0
_REFRESH_SECONDS = 0.2
# No estimate of the time left: most runs converge well inside their budget.
_FORMAT = "{n_fmt}/{total_fmt} evaluations |{bar}| {desc}"


def _is_watched() -> bool:
    """Whether this is a notebook, or a terminal from which no output is piped away."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    try:
        return sys.stdout.isatty() and sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


class Progress:
    def __init__(self, budget: int, wanted: bool) -> None:
        self.enabled = wanted and _is_watched()
        self._budget = budget
        self._due = _DELAY_SECONDS
        self._bar: Any = None

    def show(
        self,
        elapsed: float,
        evaluations: int,
        best: float | None,
        failures: int,
        front_size: int = 0,
    ) -> None:
        if not self.enabled or elapsed < self._due:
            return
        self._due = elapsed + _REFRESH_SECONDS
        if self._bar is None:
            self._bar = self._new_bar()
        value = "none" if best is None else f"{best:.7g}"
        standing = f"front of {front_size}" if front_size else f"best {value}"
        clock = self._bar.format_interval(elapsed)
        self._bar.n = evaluations
        self._bar.set_description_str(f"{standing}, {failures} failed, {clock}")

    def clear(self) -> None:
        """Make way for a line of text."""
        if self._bar is not None:
            self._bar.clear()

    def close(self, evaluations: int, succeeded: bool) -> None:
        if self._bar is None:
            return
        self._bar.n = evaluations
        if succeeded:
            # A notebook's widget turns red if it is closed short of its total, and else green.
            self._bar.total = evaluations
            if hasattr(self._bar, "container"):
                self._bar.container.children[1].max = evaluations
                self._bar.leave = True
        self._bar.close()

    def _new_bar(self) -> Any:
        with warnings.catch_warnings():
            # A notebook without ipywidgets gets a text bar, which needs no warning.
            warnings.simplefilter("ignore")
            from tqdm.auto import tqdm

        return tqdm(total=self._budget, bar_format=_FORMAT, leave=False, dynamic_ncols=True)
