import math
from fractions import Fraction
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.base.external import PythonCallbackFunction

from tests.model.support import bowl, model_with, problem_of, run


def box_of(external):
    m = model_with()
    m.f = external
    return problem_of(m, m.f(m.x, m.y)).program.boxes[0]


@pytest.mark.parametrize(
    "value", [2, np.float32(2), np.int8(2), np.array(2.0), np.array([[2]]), [2.0], Fraction(2)]
)
def test_anything_that_is_one_number_is_accepted(value):
    outputs = box_of(pyo.ExternalFunction(lambda *_: value)).function((0.0, 0.0))
    assert outputs == (2,) and type(outputs[0]) is float


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (None, "None"),
        ("2.0", "'2.0'"),
        (np.ones(3), r"array.*black_box"),
        ((1, 2), r"\(1, 2\).*black_box"),
        (1j, "1j"),
        (np.complex128(1j), ".*1j"),
    ],
)
def test_anything_else_is_named(value, shown):
    with pytest.raises(TypeError, match=f"'f' returned {shown}"):
        box_of(pyo.ExternalFunction(lambda *_: value)).function((0.0, 0.0))


def test_a_masked_value_is_a_failure():
    assert math.isnan(box_of(pyo.ExternalFunction(lambda *_: np.ma.masked)).function((0, 0))[0])


def test_gradient_callback():
    external = pyo.ExternalFunction(function=bowl, gradient=lambda args, fixed: [args[1], 7])
    assert box_of(external).gradient((1.0, 2.0)) == [[2, 7]]
    assert box_of(pyo.ExternalFunction(bowl)).gradient is None


def test_fgh_callback_gets_a_list_and_the_order():
    seen = []

    def fgh(args, order, fixed):
        seen.append((args, order))
        return sum(args), [1, 1] if order else None, None

    box = box_of(pyo.ExternalFunction(fgh=fgh))
    assert (box.function((1.0, 2.0)), box.gradient((1.0, 2.0))) == ((3,), [[1, 1]])
    assert seen == [([1, 2], 0), ([1, 2], 1)]


def test_fgh_callback_without_derivatives_gives_nan():
    box = box_of(pyo.ExternalFunction(fgh=lambda args, order, fixed: (1.0, None, None)))
    assert np.isnan(box.gradient((1.0, 2.0))).all()


def test_fgh_callback_must_return_three_things():
    with pytest.raises(TypeError, match=r"'f' returned 1\.0.*gradient"):
        box_of(pyo.ExternalFunction(fgh=lambda *_: 1.0)).function((0.0, 0.0))


def test_a_subclass_evaluates_in_its_own_way():
    class Doubled(PythonCallbackFunction):
        def _evaluate(self, args, fixed, fgh):
            return 2 * super()._evaluate(args, fixed, fgh)[0], None, None

    assert box_of(Doubled(bowl)).function((0.0, 2.0)) == (2,)


def test_boxes_have_distinct_names_and_know_their_origin():
    m = model_with("x", f=partial(bowl, 1))
    loose = [pyo.ExternalFunction(bowl) for _ in range(2)]
    problem = problem_of(m, m.f(m.x) + loose[0](m.x, 1) + loose[1](m.x, 1))
    assert [box.name for box in problem.program.boxes] == ["f", "bowl", "bowl #2"]
    assert {box.origin for box in problem.program.boxes} == {"bowl"}


def test_the_origin_lies_behind_a_wrapper_that_imitates_partial():
    class Wrapper:
        def __init__(self):
            self.func = bowl

        def __call__(self, *arguments):
            return self.func(*arguments)

    assert box_of(pyo.ExternalFunction(Wrapper())).origin == "bowl"


def test_a_clone_compiles():
    m = model_with(f=bowl)
    m.cost = pyo.Objective(expr=m.f(m.x, m.y))
    assert run(problem_of(m.clone()), 0, 0).objective == 41
