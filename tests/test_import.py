import subprocess
import sys

import pytest

import pyomo_fle

SLOW_OR_OPTIONAL = {"cyipopt", "dask", "loky", "matplotlib", "pandas", "pint", "scipy", "tqdm"}


def test_importing_loads_nothing_slow_or_optional():
    code = (
        "import sys, pyomo.environ; before = set(sys.modules); import pyomo_fle; "
        "print(*set(sys.modules) - before)"
    )
    added = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pyomo_fle" in added
    assert not SLOW_OR_OPTIONAL & {name.partition(".")[0] for name in added}


def test_the_public_names():
    functions = ["black_box", "compare", "minimize", "program", "report", "suggest"]
    assert pyomo_fle.__all__ == ["__version__", *functions]


@pytest.mark.slow
def test_a_worker_imports_pyomo_only_for_a_black_box_that_does():
    def box(x):
        if x[0] == 0:
            return float(bool({"pyomo", "scipy"} & set(sys.modules)))
        import pyomo.environ as pyo

        registered = "fle" in pyo.SolverFactory
        return registered + pyomo_fle.minimize(lambda y: 2.0, [0], max_evaluations=1).fun

    result = pyomo_fle.minimize(box, [0], method="pds", max_evaluations=2, evaluation_timeout=60)
    assert [row.objective for row in result.history] == [0, 3]
