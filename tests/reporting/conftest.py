import pytest

from pyomo_fle.reporting import figures


@pytest.fixture
def no_plots(monkeypatch):
    """They take most of a page's time."""
    monkeypatch.setattr(figures, "missing", lambda: "No plots.")
