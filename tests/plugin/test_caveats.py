import pyomo.environ as pyo
import pytest

from tests.last_digits import but_for_last_digits
from tests.models import Spy, model_of, point, rosenbrock, solve


@pytest.mark.parametrize("constrained", [False, True])
def test_an_outage_is_an_error_that_keeps_the_best_point(constrained):
    def until_the_outage(x, y):
        if len(spy.calls) > 12:
            raise OSError("licence server down")
        return rosenbrock(x, y)

    spy = Spy(until_the_outage)
    model = model_of(spy)
    if constrained:
        model.slack = pyo.Constraint(expr=model.x[0] + model.x[1] <= 3)
    result = solve(model)
    assert result.termination_condition == "error" and "licence server down" in result.message
    assert but_for_last_digits(result.objective) == rosenbrock(*point(model)) <= 1


def test_a_box_that_ignores_its_arguments_is_pointed_out(caplog):
    result = solve(model_of(lambda x, y: 3.0))
    assert "same value at every point" in result.message and "same value" in caplog.text


def test_indices_passed_in_place_of_vars_are_pointed_out(caplog):
    model = model_of()
    model.cost.expr = model.f(*model.x) + model.x[0] ** 2
    solve(model)
    assert "*m.x.values()" in caplog.text


def test_a_limit_that_the_tolerance_swallows_is_pointed_out_if_it_cannot_be_met():
    model = model_of(lambda x, y: (x - 2) ** 2 + y**2)
    model.leak = pyo.Constraint(expr=1e-9 * (1 + model.x[0] ** 2) <= 1e-10)
    result = solve(model)
    assert result.termination_condition == "optimal"
    assert "'leak' misses its limit of 1e-10" in result.message
