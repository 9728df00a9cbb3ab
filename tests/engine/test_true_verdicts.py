"""`unbounded` needs evidence, repeatable values are facts, and an easy run ends soon."""

import numpy as np
import pytest
from pytest import approx

from pyomo_fle import minimize
from tests.engine.support import TOLERANCE, model_around, solved


@pytest.mark.parametrize(
    ("simulate", "size", "least"),
    [
        (lambda x: (x.sum(), -20 - x.min()), 10, -200),
        (lambda x: (x.sum(), np.abs(x).max() - 500), 3, -1500),
        (lambda x: (x[0] - 2 * x[1], np.abs(x).sum() - 1e4), 2, -2e4),
    ],
    ids=["least entry", "cube", "diamond"],
)
def test_a_kinked_constraint_bounds_a_linear_objective(simulate, size, least):
    result, _ = solved(model_around(simulate, np.zeros(size), limits=1), max_evaluations=2500)
    assert result.termination_condition != "unbounded"
    assert result.objective == approx(least, rel=5e-5)


@pytest.mark.parametrize(("origin", "seed"), [*((1200, s) for s in range(8)), (-300, 0), (4e4, 0)])
def test_a_power_law_with_a_shifted_exponent_is_fitted_and_not_called_unbounded(origin, seed):
    times = np.linspace(1.3, 1.7, 6)
    data = 0.8 * times**3.9 + 0.03 * np.cos(20 * times)

    def misfit(p):
        return np.sum((p[0] / 10 * times ** (p[1] - origin) - data) ** 2)

    result = minimize(misfit, [7, origin + 4], seed=seed)
    assert (result.termination, result.fun) == ("optimal", approx(0.00267783, rel=1e-4))


def trees(x):
    """Piecewise constant, as gradient-boosted trees are."""
    i, j = np.floor(20 * x).astype(int)
    leaves = np.random.default_rng([i, j]).normal(0, 0.05, 2)
    return np.array([-(i + j) / 20, (i * i + j * j) / 400 - 1]) + leaves


def printed(x):
    return np.round([(x[0] - 2) ** 2 + (x[1] - 1) ** 2, x @ x - 1], 2)


def looked_up(x):
    nearest = np.round(x * 8) / 8
    return -nearest[0] - 2 * nearest[1], nearest @ nearest - 1.3


@pytest.mark.slow
@pytest.mark.parametrize("start", [(0.2, 0.2), (1.0, 1.0)])
@pytest.mark.parametrize("stepped", [trees, printed, looked_up])
def test_stepped_outputs_end_at_the_best_feasible_point_with_its_own_values(stepped, start):
    result, x = solved(model_around(stepped, start, (0, 2), limits=1))
    cost, excess = stepped(x)
    assert excess <= TOLERANCE
    assert result.objective == approx(cost, rel=1e-12)
    assert result.objective <= min(r.objective for r in result.history if r.violation <= TOLERANCE)


@pytest.mark.parametrize(("wobble", "seed"), [*((1e-6, seed) for seed in range(4)), (1e-5, 0)])
def test_faint_noise_and_a_distant_cliff_do_not_end_the_run_early(wobble, seed):
    def burner(x):
        mixture, time, inlet, pressure = x
        flame = inlet + 2250 * mixture
        burnt = time * (pressure / 1e6) ** 0.5 * np.exp((flame - 1750) / 150)
        if burnt < 4e-3:  # Blown out.
            return 0, -500, 1750 - inlet
        error = wobble * np.sin(1e9 * (mixture + time + inlet / 1e3 + pressure / 1e6))
        pollutant = (1 + 100 * time) * np.exp((flame - 1750) / 120) * (1 + error)
        return pollutant, 2.5 / burnt + 30 * np.exp((flame - 1750) / 200) - 500, 1750 - flame

    bounds = [(0.35, 1), (1e-4, 0.1), (300, 800), (1e5, 2e6)]
    model = model_around(burner, [0.55, 0.05, 700, 5e5], bounds, limits=2)
    assert solved(model, seed=seed)[0].objective == approx(1.37612, rel=1e-3)


@pytest.mark.parametrize(
    ("size", "start"), [(6, 0.0), (10, 1.0), (12, 0.0), (16, -1.0), (20, 0.0), (40, 3.0)]
)
def test_a_plain_bowl_ends_within_twenty_gradients(size, start):
    result = minimize(lambda x: np.arange(1, size + 1) @ (x - 2) ** 2, np.full(size, start))
    assert result.success
    assert result.fun < 1e-10
    assert result.nfev <= 20 * (size + 1)
