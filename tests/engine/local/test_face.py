import numpy as np
import pyomo.environ as pyo
from pytest import approx

from pyomo_fle.engine.local.face import Face
from tests.engine.local.support import local_model_at
from tests.engine.support import context_of, model_around

NORMALS = np.array([[0.6, 0.8, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 0, 1, 0]])
"""Outward: of a circle, a linear row and a bound, which all hold at the start."""


def simulate(x):
    return x.sum(), x[0] ** 2 + x[1] ** 2 - 1, x[4] - 100


def cornered(hessian=None, equality=False):
    model = model_around(simulate, [0.6, 0.8, 0.2, 1, 0], limits=2)
    body = model.x[1] + model.x[2]
    model.row = pyo.Constraint(expr=body == 1 if equality else body <= 1)
    model.x[3].setub(1)
    context = context_of(model)
    model = local_model_at(context, simulate, hessian, [2, 0])
    return Face(context, model), context, model


def test_directions_along_it_keep_all_that_holds_and_nothing_else():
    face, _, _ = cornered()
    along = face.along(np.eye(5))
    assert face.active.tolist() == [0]
    assert along @ NORMALS.T == approx(0, abs=1e-8)
    assert np.linalg.matrix_rank(along, tol=1e-6) == 2


def test_the_principal_directions_separate_the_curvature():
    hessian = np.diag([1.0, 2, 3, 4, 5]) + 1
    basis, curvatures = cornered(hessian)[0].principal(np.eye(5))
    assert basis @ basis.T == approx(np.eye(2))
    assert basis @ hessian @ basis.T == approx(np.diag(curvatures))
    assert basis @ NORMALS.T == approx(0, abs=1e-8)


def test_each_exit_leaves_one_inequality_inward_and_keeps_the_rest():
    exits, prices = cornered()[0].exits()
    assert np.sign(np.round(exits @ NORMALS.T, 6)).tolist() == (-np.eye(3)).tolist()
    assert prices[:, 0].tolist() == [0, 2, 2]


def test_an_equality_has_no_exit():
    exits, _ = cornered(equality=True)[0].exits()
    assert exits @ NORMALS[1] == approx([0, 0], abs=1e-8)


def test_a_correction_returns_to_the_curve_and_keeps_the_row_and_the_bound():
    face, context, model = cornered()
    (outside,) = context.archive.evaluate([context.iterate.centre.x + 1e-4 * np.eye(5)[0]])
    step = face.correction(outside, model.jacobian)
    assert -outside.bodies[0] / 10 < simulate(outside.x + step)[1] <= 1e-7
    assert NORMALS[1:] @ step == approx(0, abs=1e-12)
