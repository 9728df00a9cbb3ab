"""A resumed run that asks for other points than it recorded, as on another processor."""

import itertools
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_fle.core.options import Options, parse
from pyomo_fle.core.outcome import Status, Stop
from pyomo_fle.run import run
from tests.evaluation.support import Counted, ask, drive, rows
from tests.models import Spy, model_of, needs_ipopt, solve
from tests.plain import problem_of


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture(params=["here", "threads"])
def place(request):
    with ThreadPoolExecutor(3) as executor:
        yield {"executor": executor} if request.param == "threads" else {}


class Walker:
    """A driver that strides downhill in threes. From `turn` on, its last digits differ."""

    def __init__(self, turn=np.inf, error=1e-9, end=-np.inf):
        self.turn, self.error, self.end = turn, error, end
        self.starts, self.known = [], []

    def __call__(self, problem, gateway):
        x = problem.start
        self.starts.append(x[0])
        self.known.append([sample.x[0] for sample in gateway.known])
        gateway.value(x)
        while x[0] > self.end:
            stride = 1 + self.error * (-x[0] >= self.turn)
            x = gateway.samples([x - stride * step for step in (1, 2, 3)])[-1].x
        raise Stop(Status.CONVERGED, "Done.")

    def run(self, box, **options):
        outcome = run(problem_of(box, [0]), self, parse(Options, options))
        assert outcome.exception is None
        return outcome


def slope():
    return Counted(lambda x: x[0])


def test_recorded_points_are_spent_and_the_search_goes_on_from_the_best(journal, place):
    box, walker = slope(), Walker(turn=3)
    first = Walker().run(box, journal=journal, max_evaluations=20, **place)
    second = walker.run(box, journal=journal, max_evaluations=30, **place)
    assert (second.evaluations, second.replayed, len(box.points)) == (30, 20, 30)
    assert rows(second.history)[:20] == rows(first.history)
    assert walker.starts == [0, -19]
    assert walker.known == [[], list(range(0, -20, -1))]
    assert second.best.objective == pytest.approx(-29)


def test_a_run_of_several_legs_is_retraced_exactly(journal, place):
    box = slope()
    for leg in range(3):
        walker = Walker(turn=3, error=leg * 1e-9)
        last = walker.run(box, journal=journal, max_evaluations=10 * (leg + 1), **place)
    again = walker.run(box, journal=journal, max_evaluations=30, **place)
    assert (rows(again.history), again.replayed, len(box.points)) == (rows(last.history), 30, 30)
    assert json.loads(journal.read_text().splitlines()[-1])["leg"] == 3


def test_a_finished_run_that_once_left_its_path_pays_nothing_again(journal):
    box = slope()
    Walker().run(box, journal=journal, max_evaluations=8)
    first = Walker(turn=0, end=-20).run(box, journal=journal)
    second = Walker(turn=0, end=-20).run(box, journal=journal)
    assert first.status is second.status is Status.CONVERGED
    assert len(box.points) == first.evaluations == second.replayed


@settings(max_examples=40, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 2), st.integers(1, 40)), max_size=5),
    st.booleans(),
)
def test_however_it_is_resumed_nothing_is_lost_or_paid_for_twice(resumes, threads):
    box, most = slope(), 0
    with tempfile.TemporaryDirectory() as directory, ThreadPoolExecutor(2) as executor:
        options = {"journal": Path(directory, "j"), "executor": executor if threads else None}
        for turn, error, budget in resumes:
            outcome = Walker(turn, error * 1e-9).run(box, max_evaluations=budget, **options)
            most = max(most, budget)
            assert outcome.evaluations == budget
            assert len(box.points) == len(set(box.points)) == most
            assert outcome.best.objective == min(box.points)[0]


def test_a_verdict_before_the_records_end_does_not_stand(journal):
    Walker().run(slope(), journal=journal, max_evaluations=20)
    walker = Walker(end=-5)
    outcome = walker.run(slope(), journal=journal)
    assert (walker.starts, outcome.evaluations, outcome.best.objective) == ([0, -19], 20, -19)


def test_a_point_that_filled_a_gap_is_inherited_but_not_called_replayed(journal, place):
    Walker().run(slope(), journal=journal, max_evaluations=20, **place)
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(line for line in lines if '"number":3,' not in line))
    box = slope()
    outcome = Walker(turn=6).run(box, journal=journal, max_evaluations=25, **place)
    assert (outcome.evaluations, outcome.replayed, len(box.points)) == (25, 19, 6)
    assert [row.objective for row in outcome.history[:20]] == list(range(0, -20, -1))


def test_failures_and_resamples_are_inherited_as_they_were(journal, caplog):
    draws = itertools.count()
    problem = problem_of(lambda x: 1 / int(x[0] - 1) + next(draws), [0])

    def script(gateway):
        gateway.values(np.array([[0.0], [1.0]]))
        gateway.values(np.zeros((2, 1)), resample=True)

    first = drive(problem, script, journal=journal)
    caplog.clear()
    values, second = ask(problem, [[0], [1], [5]], journal=journal)
    assert rows(second.history)[:4] == rows(first.history)
    assert (values[0][0], second.evaluations, second.failures) == (-1, 5, 1)
    assert len(caplog.messages) == 1


def test_max_iter_is_a_limit_and_resumes_the_same_run(journal):
    box = slope()
    Walker().run(box, journal=journal, max_iter=4)
    outcome = Walker().run(box, journal=journal, max_iter=6)
    assert (outcome.evaluations, outcome.replayed, len(box.points)) == (12, 8, 12)


def test_the_log_is_told(journal):
    problem, notes = problem_of(slope(), [0]), []
    ask(problem, [[0], [1], [2]], journal=journal)

    def script(gateway):
        gateway.values(np.array([[0.0], [5.0]]))
        notes.extend(gateway.notes)

    drive(problem, script, journal=journal)
    assert len(notes) == 1 and "The 3 evaluations on record count as spent" in notes[0]


def test_points_of_other_runs_are_not_spent(journal):
    Walker(turn=0, error=0.1).run(slope(), journal=journal, max_evaluations=50, seed=1)
    box = slope()
    Walker().run(box, journal=journal, max_evaluations=10)
    outcome = Walker(turn=0).run(box, journal=journal, max_evaluations=20)
    assert outcome.evaluations == 20
    assert 18 <= len(box.points) <= 20


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("fle", {}),
        ("fle", {"method": "original"}),
        pytest.param("fle.ipopt", {}, marks=needs_ipopt),
    ],
)
def test_each_driver_gains_after_its_values_change_in_the_last_digits(journal, solver, options):
    def attempt(error, budget):
        spy = Spy(lambda *x: scipy.optimize.rosen(x) * (1 + error))
        model = model_of(spy, [0] * 6)
        return solve(model, solver, journal=journal, max_evaluations=budget, **options), spy.calls

    first, _ = attempt(0.0, 60)
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:4] + lines[5:]))
    second, paid = attempt(1e-13, 200)
    assert second.termination_condition != pyo.TerminationCondition.error
    assert (second.replayed, second.evaluations) == (59, 59 + len(paid))
    assert second.objective < first.objective
    third, paid = attempt(1e-13, 200)
    assert (rows(third.history), paid) == (rows(second.history), [])
