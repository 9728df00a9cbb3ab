"""What a run tells of itself: the message of `optimal`, and the notes in the log."""

import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fle import black_box, minimize
from tests.engine.grey import variables
from tests.engine.support import model_around, solved


def bowl(x):
    return np.cosh(x - np.arange(1, len(x) + 1)).sum()


def test_optimal_says_how_many_polls_at_what_scale_gained_how_little():
    result, _ = solved(model_around(bowl, [0, 0, 0]))
    pattern = r"none of (\d+) polls .* at (\S+) to (\S+) times .* scales, gains more than (\S+)\.$"
    polls, shortest, longest, gain = map(float, re.search(pattern, result.message).groups())
    assert 2 * 3 <= polls < result.evaluations
    assert 0 < shortest < longest <= 10
    assert 0 < gain < 1e-6


def test_optimal_gives_the_violation_of_a_constrained_model():
    result, _ = solved(model_around(lambda x: (bowl(x), x @ x - 1), [0, 0], limits=1))
    assert float(re.search(r"violation is (\S+)\.", result.message)[1]) <= 1e-6


def test_optimal_gives_the_noise_that_hides_further_progress():
    rng = np.random.default_rng(0)
    result, _ = solved(model_around(lambda x: bowl(x) + rng.normal(0, 0.01), [0, 0]))
    assert 0.003 < float(re.search(r"noise.* about (\S+)\.", result.message)[1]) < 0.03


@pytest.mark.parametrize(
    ("fails", "against"),
    [
        (lambda x: x[1] > 1.5, ["x[1]"]),
        (lambda x: x[0] + x[2] > 3, ["x[0]", "x[2]"]),
        (lambda x: x[1] > 2.3, []),
    ],
    ids=["one", "two", "clear of it"],
)
def test_optimal_names_the_variables_that_lie_against_a_failing_region(fails, against):
    result, _ = solved(model_around(lambda x: math.nan if fails(x) else bowl(x), [0, 0, 0]))
    assert result.termination_condition == "optimal"
    assert ("black box fails" in result.message) == bool(against)
    assert re.findall(r"x\[\d\]", result.message) == against


def log_of(flawed, capsys):
    """Of a run on two boxes, one of them smooth."""
    model, x = variables([0, 0])
    (sound,) = black_box(lambda *x: [0.1 * bowl(np.array(x))], 1, name="sound")(*x)
    (other,) = black_box(lambda *x: [flawed(np.array(x))], 1, name="flawed")(*x)
    model.cost = pyo.Objective(expr=sound + other)
    pyo.SolverFactory("fle").solve(model, tee=True, options={"max_evaluations": 400})
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("flaw", "finding"),
    [
        (lambda x, rng: bowl(x) + rng.normal(0, 0.01), "has random noise"),
        (lambda x, rng: bowl(x) + 0.01 * math.sin(1e13 * (x @ [1, 0.7])), "has repeatable noise"),
        (lambda x, rng: round(bowl(x), 3), "is rounded"),
        (lambda x, rng: abs(x[0] - 0.7) + 3 * abs(x[1] - x[0] ** 2), "has a kink"),
    ],
    ids=["random", "repeatable", "rounded", "kink"],
)
def test_the_log_names_the_output_that_is_not_smooth_once(flaw, finding, capsys):
    rng = np.random.default_rng(0)
    log = log_of(lambda x: flaw(x, rng), capsys)
    (name,) = re.findall(rf"The output '(.*)' {finding}", log)
    assert "flawed" in name
    assert not re.search("The output '.*sound", log)


def test_the_log_tells_of_an_edge_and_its_direction(capsys):
    log = log_of(lambda x: math.nan if x[1] > 1.5 else bowl(x), capsys)
    assert set(re.findall("beyond an edge, in the direction of (.*)", log)) == {"'x[1]'."}


def test_the_log_of_smooth_boxes_has_no_finding(capsys):
    log = log_of(bowl, capsys)
    assert "Converged" in log
    assert not re.search("The output|edge", log)


def by_argument(function, start, sizes):
    minimize(function, start, x_scale=sizes, max_evaluations=8)


def by_suffix(function, start, sizes):
    model = model_around(function, start)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor.update(zip(model.x.values(), 1 / sizes, strict=True))
    solved(model, max_evaluations=8)


@pytest.mark.parametrize("run", [by_argument, by_suffix])
@pytest.mark.parametrize("sizes", [(1e-5, 1e-2), (30, 1e-4)])
def test_stated_sizes_set_the_first_moves_whatever_the_values_suggest(run, sizes):
    seen, sizes = [], np.array(sizes)
    run(lambda x: seen.append(x.copy()) or np.sum((x - 3) ** 2), [1, 1], sizes)
    moves = np.abs(np.array(seen) - 1).max(axis=0) / sizes
    assert np.log10(moves) == approx([-0.5, -0.5], abs=1.5)
