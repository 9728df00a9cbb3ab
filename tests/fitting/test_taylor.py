"""The expansion's slopes are as good as it says."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_fle.fitting import taylor


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 4), st.sampled_from([0, 1e-10, 1e-6, 1e-3]))
def test_the_error_of_the_slopes_is_within_a_few_of_its_estimate(seed, size, noise):
    rng = np.random.default_rng(seed)
    count = 12 * (size + 1)
    steps = rng.standard_normal((count, size)) * 10 ** rng.uniform(-7, 0, (count, 1))
    rates, phases = rng.standard_normal((20, size)), rng.uniform(0, 6, 20)
    values = np.sin(steps @ rates.T + phases) - np.sin(phases)
    values += noise * rng.standard_normal(values.shape)
    expansion = taylor.expand(steps, values, np.eye(size), 1e-15)
    error = np.linalg.norm(expansion.slopes(values) - rates * np.cos(phases)[:, None])
    estimate = expansion.amplitude(values, 1e-15) * np.linalg.norm(expansion.slope_errors())
    assert error < 4 * estimate
    assert estimate < 300 * np.sqrt(noise + 1e-15)


def test_steps_along_a_line_show_no_plane():
    steps = np.outer(np.linspace(-1, 1, 20), [1.0, 2.0])
    assert taylor.expand(steps, steps[:, :1], np.eye(2), 1e-15) is None


def test_the_likelihoods_gradient():
    rng = np.random.default_rng(0)
    steps = rng.standard_normal((15, 2))
    likelihood = taylor._Likelihood(steps, np.eye(2), np.exp(steps), 1e-15)
    logs = np.array([1.0, 0.5, -4.0])
    differences = [
        likelihood.at(logs + h)[0] - likelihood.at(logs - h)[0] for h in 1e-5 * np.eye(3)
    ]
    assert likelihood.with_gradient(logs)[1] == pytest.approx(
        np.divide(differences, 2e-5), rel=1e-4
    )
