import subprocess
import sys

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
    assert pyomo_fle.__all__ == ["__version__", "black_box", "compare", "minimize"]
