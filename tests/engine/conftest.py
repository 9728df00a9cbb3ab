import numpy as np
import pytest

_PARTS = {"evidence", "local", "models", "numerics", "space", "steps", "subproblem"}


@pytest.fixture(autouse=True)
def _parts_work_as_in_a_run(request):
    """A run silences NumPy's warnings, and the engine's parts rely on that."""
    with np.errstate(all="ignore" if request.path.parent.name in _PARTS else None):
        yield
