import pytest

from tests.evaluation.support import ROOT

CELL = f"""
import sys; sys.path.insert(0, {str(ROOT)!r})
import pyomo_fle
pyomo_fle.minimize(lambda x: x @ x, [0.0], max_evaluations=1)
sys.modules["pyomo_fle.evaluation.progress"]._DELAY_SECONDS = 0.0
assert pyomo_fle.minimize(lambda x: (x[0] - 1) ** 2, [0.0]).success
assert not pyomo_fle.minimize(lambda x: float("nan"), [0.0]).success
"""


@pytest.mark.slow
def test_the_bar_ends_green_on_success_and_red_on_failure():
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "ipywidgets"))
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CELL)])
    nbclient.NotebookClient(notebook, timeout=120).execute()
    widgets = notebook.metadata.widgets["application/vnd.jupyter.widget-state+json"]["state"]
    states = [widget["state"] for widget in widgets.values()]
    assert [state["bar_style"] for state in states if "bar_style" in state] == ["success", "danger"]
