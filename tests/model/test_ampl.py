import pickle
import shutil
import subprocess
from pathlib import Path

import pyomo.environ as pyo
import pytest

from tests.model.support import model_with, problem_of, run

HEADERS = Path("/usr/include/ampl-netlib-solvers")
SOURCE = """
#include "funcadd.h"

static real scaled_square(arglist *al) {
    real x = al->ra[0], scale = al->sa[0][0] == 'b' ? 10 : 1;
    if (x < 0) { al->Errmsg = "x is negative"; return 0; }
    if (al->derivs) al->derivs[0] = 2 * scale * (x - 2);
    return scale * (x - 2) * (x - 2);
}

void funcadd(AmplExports *ae) {
    addfunc("scaled_square", (rfunc)scaled_square, FUNCADD_STRING_ARGS, 2, 0);
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not (HEADERS.exists() and shutil.which("gcc")):
        pytest.skip("needs gcc and the package libamplsolver-dev")
    folder = tmp_path_factory.mktemp("ampl")
    (folder / "square.c").write_text(SOURCE)
    command = ["gcc", "-shared", "-fPIC", f"-I{HEADERS}", "square.c", "-o", "square.so"]
    subprocess.run(command, cwd=folder, check=True)
    return str(folder / "square.so")


def model_of(library, function="scaled_square", extra=()):
    m = model_with("x")
    m.f = pyo.ExternalFunction(library=library, function=function)
    m.cost = pyo.Objective(expr=m.f("big", m.x, *extra))
    return m


def test_value_and_gradient_survive_pickling(library):
    box = pickle.loads(pickle.dumps(problem_of(model_of(library)).program)).boxes[0]
    assert box.function(("big", 5.0)) == (90,)
    assert box.gradient(("big", 5.0)) == [[0, 60]]


def test_an_error_message_is_a_failure_and_not_zero(library):
    with pytest.raises(RuntimeError, match="x is negative"):
        run(problem_of(model_of(library)), -1)


def test_a_wrong_number_of_arguments_is_reported(library):
    with pytest.raises(TypeError, match="takes 2 arguments, not 3"):
        run(problem_of(model_of(library, extra=[1])), 1)


def test_an_unknown_function_is_refused(library):
    with pytest.raises(ValueError, match=r"'f' asks for 'cube'.*scaled_square"):
        problem_of(model_of(library, "cube"))


def test_a_missing_library_is_refused(tmp_path):
    with pytest.raises(ValueError, match="'f' cannot load"):
        problem_of(model_of(str(tmp_path / "absent.so")))
