"""The global search over integers."""

import math

import numpy as np
import pytest

from tests.engine.grey import noisy
from tests.engine.test_integers import BINARY, mixed, real, solved, whole
from tests.last_digits import but_for_last_digits
from tests.models import point, solve


def wells(k, x):
    """Two minima: 1 at (2, -3), and 0 at (17, 3)."""
    return min(1 + (k - 2) ** 2 + (x + 3) ** 2, (k - 17) ** 2 + (x - 3) ** 2)


@pytest.mark.parametrize("other", [whole(-50, 50, -3), real(-5, 5, -3)])
def test_it_spends_its_budget_and_lists_distinct_minima(other):
    model, spy = mixed(wells, whole(0, 20, 2), other)
    result = solved(model, search="global", max_evaluations=500)
    assert 450 <= len(spy.calls) <= 500 and "Nothing is proven" in result.message
    assert [each.objective for each in result.minima] == pytest.approx([0, 1], abs=1e-4)
    assert point(model) == pytest.approx([17, 3], abs=1e-5)
    result.minima[1].load()
    assert point(model) == pytest.approx([2, -3], abs=1e-2)


@pytest.mark.slow
def test_a_finished_search_goes_on_from_its_journal_with_a_larger_budget(tmp_path):
    paid = []
    for budget in (300, 900, 900):
        model, spy = mixed(wells, whole(0, 20, 2), real(-5, 5, -3))
        solved(model, search="global", max_evaluations=budget, journal=tmp_path / "run")
        paid.append(spy.calls)
    first, second, third = paid
    assert 800 <= len(first) + len(second) <= 900
    assert not set(first) & set(second) and not third


def test_a_small_lattice_ends_when_nothing_is_left_to_try():
    table = np.random.default_rng(0).random((4, 4))
    model, spy = mixed(lambda a, b: table[a, b], whole(0, 3), whole(0, 3))
    assert solved(model, search="global").objective == but_for_last_digits(table.min())
    assert len(spy.calls) <= table.size + 2


@pytest.mark.slow
def test_every_start_keeps_the_linear_rows():
    def plant(*x):
        return np.dot([3, 1, 2, 5, 6, 4], x[:6]) + math.sin(3 * x[6]) + 0.1 * x[6]

    model, spy = mixed(plant, *[BINARY] * 6, real(0, 9, 8))
    x = model.x
    model.rows.add(x[0] + x[1] + x[2] == 1)
    model.rows.add(x[3] + x[4] + x[5] == 1)
    model.rows.add(x[6] >= 3 * x[1])
    solved(model, search="global", max_evaluations=600)
    assert point(model) == pytest.approx([0, 1, 0, 0, 0, 1, 3.654], abs=1e-3)
    assert all(sum(c[:3]) == sum(c[3:6]) == 1 and c[6] >= 3 * c[1] - 1e-9 for c in spy.calls)


def test_it_names_the_range_of_an_integer_without_bounds():
    model, _ = mixed(wells, whole(0, None, 2), real(-5, 5))
    assert "'x[0]' from 0 to " in solved(model, search="global", max_evaluations=400).message


def test_a_target_ends_it():
    model, _ = mixed(wells, whole(0, 20, 2), real(-5, 5, -3))
    assert "target" in solve(model, search="global", target=0.5).message
    assert point(model)[0] == 17


@pytest.mark.slow
@pytest.mark.parametrize("other", [whole(-9, 9, -3), real(-5, 5, -3)])
def test_under_random_noise(other):
    model, _ = mixed(noisy(wells, 0.05), whole(0, 20, 2), other)
    result = solved(model, search="global")
    assert point(model) == pytest.approx([17, 3], abs=0.3)
    assert result.objective == pytest.approx(wells(*point(model)), abs=0.06)


def test_a_larger_size_is_found_that_gains_only_with_far_fewer_units():
    def plant(size, count):
        return count * size**1.7 + 9 * size, 400 - count * size**2

    model, _ = mixed(plant, whole(1, 6, 1), whole(1, 500, 450), outputs=2)
    designs = (plant(size, math.ceil(400 / size**2)) for size in range(1, 7))
    result = solved(model, search="global", max_evaluations=600)
    assert result.objective == pytest.approx(min(cost for cost, _ in designs))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_descent_that_pauses_on_a_noisy_limit_keeps_its_gain(seed):
    def limited(k, x, y):
        return (k - 3) ** 2 + (x - 2) ** 2 + (y - 2) ** 2, x + y - 2

    box = noisy(limited, 1e-4, seed)
    model, spy = mixed(box, whole(0, 6, 0), real(-5, 5, -3), real(-5, 5, -3), outputs=2)
    solve(model, search="global", max_evaluations=200, seed=seed)
    safe = [cost for cost, excess in (limited(*call) for call in spy.calls) if excess < -5e-4]
    assert limited(*point(model))[0] <= min(safe) + 0.01
