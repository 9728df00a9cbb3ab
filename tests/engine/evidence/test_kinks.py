import math

import numpy as np
import pytest

from tests.engine.support import context_at

START, SPAN = np.array([-1.0]), np.array([2.0])
OBJECTIVE = np.array([1.0, 0])


@pytest.mark.parametrize(
    ("function", "kinked"),
    [
        (lambda t: 3 * t, False),
        (lambda t: math.cosh(t - 0.3), False),
        (lambda t: math.exp(12 * t), False),
        (lambda t: t * t + 0.01 * math.sin(70 * t), False),
        (lambda t: t * t + (t > 0.21), False),
        (lambda t: abs(t - 0.21) + t * t, True),
        (lambda t: 1e6 + max(math.exp(t), 1.4 - t), True),
        (lambda t: -1e-9 * abs(t + 0.6), True),
        (lambda t: np.abs(t - np.linspace(-1.01, 1, 16)).sum(), True),
    ],
    ids=["line", "smooth", "wall", "ripple", "jump", "abs", "max", "ridge", "many"],
)
def test_a_look_tells_a_kink_from_other_bends(function, kinked):
    kinks = context_at(lambda x: function(x[0]), [0]).kinks
    assert kinks.look(START, SPAN, OBJECTIVE) == kinks.found == kinked


def test_only_a_weighted_output_counts_and_the_note_names_it():
    context = context_at(lambda x: (x @ x, abs(x[0] - 0.21)), [0], limits=1)
    assert not context.kinks.look(START, SPAN, np.array([1.0, 0, 0, 0]))
    assert context.kinks.look(START, SPAN, np.array([1.0, 1, 0, 0]))
    name = context.space.problem.output_names[1]
    assert context.gateway.notes == [f"The output {name!r} has a kink."]


@pytest.mark.parametrize(
    ("rise", "error", "suspected"),
    [(0.6, 1e-6, True), (0.0, 1e-6, False), (0.6, 3.0, False)],
    ids=["misses", "matches", "within the error"],
)
def test_steps_whose_rises_miss_the_mean_slope_call_for_a_look(rise, error, suspected):
    context = context_at(sum, [0])
    context.archive.glance(np.arange(30.0)[:, None])
    calls = [context.kinks.is_suspected(rise, (-1.0, 1.0), error) for _ in range(30)]
    assert any(calls) == suspected
    assert not context.kinks.found


@pytest.mark.parametrize("sharp", [False, True])
def test_polls_all_around_overrule_a_look(sharp):
    kinks = context_at(lambda x: x[0] if sharp else abs(x[0] - 0.21), [0]).kinks
    kinks.look(START, SPAN, OBJECTIVE)
    kinks.settle(sharp=sharp)
    assert kinks.found == sharp
