"""The table of runs, and what the observer hears."""

import math

import numpy as np
import pytest

from pyomo_fle.core.options import Options, parse
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.run import run
from tests.evaluation.support import Counted, ask, drive
from tests.plain import problem_of


def slope(x):
    return x[0] if x[0] != 3 else math.nan


def column(*values):
    return np.array(values, float)[:, None]


def test_it_holds_earlier_runs_and_then_this_runs_points_as_a_replay_does(tmp_path):
    options, seen = {"journal": tmp_path / "j"}, []
    ask(problem_of(slope, [5]), column(5, 3, -9), **options)

    def script(gateway):
        gateway.values(column(2, 2, 5))
        gateway.values(column(2), resample=True)
        seen.append([(sample.x[0], sample.failed) for sample in gateway.table])

    bounded = problem_of(slope, [5], lower=0)
    assert drive(bounded, script, **options).best.x[0] == 2
    ask(problem_of(slope, [5]), column(7), seed=1, **options)
    drive(bounded, script, **options)
    assert seen == [[(5, False), (3, True), (-9, False), (2, False), (2, False)]] * 2


def test_what_earlier_runs_paid_for_leaves_the_budget_to_new_points(tmp_path):
    box, options = Counted(slope), {"journal": tmp_path / "j"}
    ask(problem_of(box, [0]), column(*range(10)), **options)
    _, outcome = ask(problem_of(box, [0]), column(*range(20)), seed=1, max_evaluations=5, **options)
    assert (outcome.evaluations, outcome.replayed) == (5, 1)
    assert box.points[10:] == [(10,), (11,), (12,), (13,)]


@pytest.mark.parametrize(("noise", "paid_again"), [(0, [(1,)]), (1e-3, [(0,), (1,)])])
def test_an_earlier_repeat_is_not_paid_again_if_it_was_exact(tmp_path, noise, paid_again):
    box = Counted(lambda x: x[0] + noise * len(box.points))

    def script(*repeats):
        return lambda g: (g.values(column(0, 1)), g.values(column(*repeats), resample=True))

    drive(problem_of(box, [0]), script(0), journal=tmp_path / "j")
    drive(problem_of(box, [0]), script(0, 1), journal=tmp_path / "j", seed=1)
    assert box.points[3:] == paid_again


@pytest.mark.parametrize("end", [Stop(Status.BUDGET_SPENT, ""), KeyboardInterrupt(), ValueError()])
def test_the_observer_hears_of_the_first_evaluation_and_of_the_loaded_point(end):
    heard = []

    def driver(problem, gateway):
        gateway.values(column(9, 8, 7))
        raise end

    def listener(_, evaluator):
        heard.append((evaluator.spent, evaluator.best.objective))

    outcome = run(problem_of(slope, [9]), driver, parse(Options, {}), listener)
    assert heard == [(1, pytest.approx(9)), (3, outcome.best.objective)]
    assert not outcome.iterations
