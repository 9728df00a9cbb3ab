"""The switch that tries other search paths must move what it should, and nothing else."""

import math

import numpy as np
import pytest

from tests.last_digits import MOST_ULPS, but_for_last_digits, move_every_box, moved
from tests.models import model_of, solve

VALUES = (np.random.default_rng(0).standard_normal(100) * np.logspace(-20, 20, 100)).tolist()


def test_values_move_a_little_repeatably_and_by_the_seed():
    first, again, other = ([moved(value, seed) for value in VALUES] for seed in (1, 1, 2))
    assert VALUES != first == again != other
    assert (np.abs(np.subtract(first, VALUES)) <= MOST_ULPS * np.spacing(np.abs(VALUES))).all()
    assert first == [but_for_last_digits(value) for value in VALUES]


def test_rounded_values_stay():
    rounded = [0.0, math.inf, 3 * 0.1, *np.float32(VALUES).tolist()]
    rounded += [float(f"{value:.8g}") for value in VALUES]
    assert [moved(value, 1) for value in rounded] == rounded


@pytest.mark.unmoved
def test_the_solver_sees_the_moved_values(monkeypatch):
    move_every_box(monkeypatch, 1)
    seen = [solve(model_of(math.exp, [x]), max_evaluations=1).objective for x in range(1, 6)]
    exact = [math.exp(x) for x in range(1, 6)]
    assert seen == [moved(value, 1) for value in exact] != exact
