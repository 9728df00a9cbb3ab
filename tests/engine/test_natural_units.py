"""Variables may be tiny, huge, far from zero, or range over decades."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import least_squares

from pyomo_fle import minimize
from tests.engine.grey import simulated
from tests.engine.support import model_around, solved
from tests.models import solve


def spectrum(height, place, width, middle):
    return height * np.exp(-0.5 * ((middle + np.linspace(-50, 50, 51) - place) / width) ** 2)


@pytest.mark.parametrize(("middle", "scatter"), [(5000, 0), (5000, 0.02), (-8e4, 0), (1e6, 0.02)])
def test_a_narrow_peak_far_from_zero_is_fitted_from_its_residuals(middle, scatter):
    errors = scatter * np.random.default_rng(0).standard_normal(51)
    data, start = spectrum(1, middle + 7, 4, middle) + errors, [1.5, middle + 7.0, 3.0]
    model, residuals, _ = simulated(lambda *p: spectrum(*p, middle) - data, 51, start)
    model.cost = pyo.Objective(expr=sum(each**2 for each in residuals))
    least = 2 * least_squares(lambda p: spectrum(*p, middle) - data, start).cost
    assert solve(model, max_evaluations=300).objective == approx(least, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize(
    ("middle", "start"),
    [(5000, (0.8, 5005, 5)), (5000, (2, 5005, 5)), (600, (1.2, 609, 3)), (2e5, (0.7, 200004, 6))],
)
def test_a_narrow_peak_far_from_zero_is_fitted_from_one_number(middle, start):
    data = spectrum(1, middle + 7, 4, middle)
    assert minimize(lambda p: np.sum((spectrum(*p, middle) - data) ** 2), start).fun < 1e-8


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("seed", range(2))
def test_an_exponent_that_starts_at_zero_beside_huge_variables_is_not_taken_for_noise(noise, seed):
    kelvin, rng = np.linspace(600, 650, 10), np.random.default_rng(seed)

    def rates(factor, energy, exponent):
        return factor * (kelvin / 600) ** exponent * np.exp(-energy / 8.314 / kelvin)

    def misfit(p):
        with np.errstate(over="ignore", invalid="ignore"):
            return 1e-3 + np.sum((rates(*p) - rates(1e10, 1.2e5, 1.0)) ** 2)

    def measured(p):
        return misfit(p) * (1 + noise * rng.normal())

    assert misfit(minimize(measured, [1e10, 1e5, 0], seed=seed, max_evaluations=500).x) < 2e-3


@pytest.mark.parametrize(("size", "width"), [(1e9, 1), (1e5, 1e-6), (1, 1e-9)])
def test_a_narrow_dip_beside_a_start_at_zero_is_found_in_noise(size, width):
    rng = np.random.default_rng(0)

    def cost(x):
        return 2 + (x[0] / size - 2) ** 2 - math.exp(-((x[1] / width - 1) ** 2) / 4)

    assert cost(minimize(lambda x: cost(x) * (1 + 1e-3 * rng.normal()), [size, 0]).x) < 1.05


OUTPUTS = {
    "exact": lambda values, rng: values,
    "rounded": lambda values, rng: [float(f"{each:.6g}") for each in values],
    "noisy": lambda values, rng: values + 1e-3 * rng.standard_normal(len(values)),
}


@pytest.mark.parametrize("kind", OUTPUTS)
def test_a_rate_that_starts_at_zero_is_found_dozens_of_decades_below_its_neighbours(kind):
    times, rng = np.linspace(0.1, 3, 8), np.random.default_rng(0)

    def misses(density, rate):
        return density / (1 + rate * density * times) / (2e19 / (1 + 2 * times)) - 1

    model, outputs, _ = simulated(
        lambda *p: OUTPUTS[kind](misses(*p), rng), 8, [1e19, 0], (0, None)
    )
    model.cost = pyo.Objective(expr=sum(each**2 for each in outputs))
    solve(model)
    assert model.x[1].value * 1e19 == approx(1, rel=0.02)


@pytest.mark.parametrize("upper", [None, 1e8])
def test_a_force_that_starts_at_zero_grows_until_it_is_heard_above_the_noise(upper):
    rng = np.random.default_rng(0)

    def cost(x):
        return 1 + (x[0] - 2) ** 2 + (x[1] / 1e6 - 1) ** 2

    bounds = [(0, 5), (0, upper)]
    result = minimize(lambda x: cost(x) * (1 + 1e-3 * rng.normal()), [1, 0], bounds=bounds)
    assert cost(result.x) < 1.02


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_rounding_among_huge_first_residuals_excuses_no_later_gain(seed):
    frequencies = np.logspace(4, 9, 6)

    def impedance(series, parallel, capacitance):
        return series + parallel / (1 + 1j * frequencies * parallel * capacitance)

    def misses(*p):
        shares = impedance(*p) / impedance(40, 2e5, 5e-11) - 1
        return OUTPUTS["rounded"]([*shares.real, *shares.imag], None)

    model, outputs, _ = simulated(misses, 12, [0, 1e5, 0])
    for variable, upper in zip(model.x.values(), [1e4, 1e7, 1e-8], strict=True):
        variable.bounds = 0, upper
    model.cost = pyo.Objective(expr=sum(each**2 for each in outputs))
    result = solve(model, seed=seed, max_evaluations=600)
    assert result.objective < 1e-9


@pytest.mark.parametrize("seed", range(2))
def test_a_fixed_cost_that_jumps_on_beside_the_start_is_not_taken_for_rounding(seed):
    def cost(x):
        return 1e5 * (x[0] > 0) + x[0] + 2e4 + 100 * (x[1] - 30) ** 2

    bounds = [(0, 1e3), (0, 200)]
    result = minimize(lambda x: float(f"{cost(x):.6g}"), [0, 10], bounds=bounds, seed=seed)
    assert result.fun == approx(2e4, rel=1e-4)
    assert not result.noise or result.noise < 10


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_fit_that_falls_by_twenty_decades_is_not_optimal_on_the_way(seed):
    volts = np.linspace(0.3, 0.7, 9)

    def current(saturation, thermal, leak):
        return saturation * np.expm1(volts / thermal) + leak * volts

    def misses(*p):
        data = current(1e-12, 0.035, 1e-7) * (1 + 0.02 * np.cos(4 * np.arange(9)))
        return OUTPUTS["rounded"](current(*p) / data - 1, None)

    model, outputs, _ = simulated(misses, 9, [1e-10, 0.02, 0])
    model.x[0].bounds, model.x[1].bounds = (0, None), (0.01, 0.1)
    model.cost = pyo.Objective(expr=sum(each**2 for each in outputs))
    result = solve(model, seed=seed)
    assert (result.termination_condition, result.objective < 1e-2) == ("optimal", True)


@pytest.mark.parametrize("heat_capacity", [4.184e-3, 41.84, 4184.0, 4.184e7])
def test_a_duty_that_starts_at_zero_is_found_in_any_unit(heat_capacity):
    def unconverted(temperature, volume):
        rate = 3.132e9 * math.exp(-43000 / 8.314 / temperature) * volume
        return (math.sqrt(1 + 400 * rate) - 1) / (2 * rate)

    watt, model = heat_capacity / 4184, pyo.ConcreteModel()
    model.duty = pyo.Var(initialize=0, bounds=(0, 2e5 * watt))
    model.temperature = pyo.Var(initialize=303.15, bounds=(298.15, 323.15))
    model.volume = pyo.Var(initialize=1.5e-3, bounds=(1e-4, 0.1))
    model.reactor = pyo.ExternalFunction(unconverted)
    model.heater = pyo.Constraint(expr=heat_capacity * (model.temperature - 303.15) == model.duty)
    model.purity = pyo.Constraint(expr=model.reactor(model.temperature, model.volume) <= 10)
    model.cost = pyo.Objective(expr=1e-6 * model.duty / watt + 100 * model.volume)
    assert solve(model).objective == approx(0.3402947, rel=1e-4)


@pytest.mark.parametrize(
    "misfit",
    [
        lambda x: (1e4 * x[0] * x[1] - 1) ** 2 + (np.exp(-x).sum() - 1.0001) ** 2,
        lambda x: (1e5 * x[0] * x[1] - 1) ** 2 + (x[1] - 3) ** 2,
        lambda x: (x[0] / 1e3 - 1) ** 2 + (x[0] * x[1] - 2e-3) ** 2,
    ],
    ids=["exponentials", "hyperbola", "one grows too"],
)
def test_a_variable_may_shrink_by_decades_on_the_way(misfit):
    result = minimize(misfit, [1, 1])
    assert result.success
    assert result.fun < 1e-10


@pytest.mark.parametrize(
    ("exponents", "start", "bounds"),
    [
        ([7, -9], [1, 1e-3], [(1e-3, 1e12), (1e-12, 1)]),
        ([-5, 3], [1e2, 1e8], [(1e-8, 1e2), (1, 1e8)]),
        ([2, -20], [1e5, 1e-12], [(1e-1, 1e6), (1e-25, 1e-10)]),
    ],
)
def test_bounds_that_span_decades_cost_few_evaluations(exponents, start, bounds):
    def misfit(x):
        misses = np.log10(x) - exponents
        return misses @ misses + misses.sum() ** 2

    result = minimize(misfit, start, bounds=bounds, max_evaluations=150)
    assert result.success
    assert result.fun < 1e-10


@pytest.mark.parametrize(("start", "least"), [([1e-60, 1], None), ([0, 0, 0], 1e-100)])
def test_a_start_that_is_all_but_zero_is_left(start, least):
    bounds = [(least, 3)] * len(start)
    assert minimize(lambda x: np.sum((x - 1) ** 2), start, bounds=bounds).fun < 1e-8


def poles(x):
    cost = (x[0] - 2) ** 2 + (x[1] - 2) ** 2 + (1.2 + np.tan(x[2])) ** 2
    return cost, x[1] ** 3 - x[0], x[0] ** 3 - x[1]


@pytest.mark.parametrize("start", [(3, 3, 0), (0.5, 0.5, np.pi / 2), (2, 0.5, -np.pi / 2)])
def test_a_pole_on_a_bound_has_no_lasting_effect(start):
    bounds = [(-5, 10), (-5, 10), (-np.pi / 2, np.pi / 2)]
    result, x = solved(model_around(poles, start, bounds, limits=2))
    assert result.objective == approx(poles(x)[0], rel=1e-9)
    assert result.objective == approx(2, abs=1e-5)


@pytest.mark.parametrize("call", [1, 2, 9])
def test_a_huge_value_at_one_point_has_no_lasting_effect(call):
    def spiked(x):
        is_spike = len(model.seen) >= call and np.array_equal(x, model.seen[call - 1])
        return 1e30 if is_spike else 5 + np.cosh(x - [1, 2]).sum()

    model = model_around(spiked, [0, 0])
    result, x = solved(model)
    assert result.termination_condition == "optimal"
    assert (result.objective, x) == (approx(7), approx([1, 2], abs=1e-3))
