"""What a run inherits from the other runs in its journal."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csr_array

from pyomo_fle.core.problem import Constraints, Discrete
from pyomo_fle.core.program import Values
from pyomo_fle.evaluation import table
from tests.evaluation.support import Counted, ask, bowl, drive
from tests.models import Spy, model_of, solve
from tests.plain import problem_of

POINTS = [[0, 0], [1, 2.5], [3, 1], [1.5, 2]]


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def known_to(problem, **options):
    found = []
    outcome = drive(problem, lambda gateway: found.extend(gateway.known), **options)
    assert outcome.exception is None
    return [sample.x.tolist() for sample in found], found, outcome


def test_old_points_are_valued_under_todays_algebra_and_cost_no_budget(journal):
    ask(problem_of(bowl, [0, 0]), POINTS, journal=journal)
    box = Counted()
    problem = problem_of(box, [0, 0])
    plain = problem.program.run
    problem.program.run = lambda x, call: Values(
        plain(x, call)[0] + 7 * x[0], (), plain(x, call)[2]
    )
    points, samples, outcome = known_to(problem, journal=journal)
    assert points == POINTS
    assert [sample.objective for sample in samples] == [bowl(x) + 7 * x[0] for x in POINTS]
    assert [sample.outputs[0] for sample in samples] == list(map(bowl, POINTS))
    # Only the two candidates for the start were asked for.
    assert (outcome.evaluations, box.points) == (2, [])


@pytest.mark.parametrize(
    ("change", "allowed"),
    [
        ({"upper": np.array([2.0, 2.0])}, [0, 3]),
        ({"lattice": (Discrete(0), Discrete(1))}, [0, 2]),
        ({"lattice": (Discrete(0, 0.0, 1.5),)}, [0, 2, 3]),
        ({"lattice": (Discrete(1, catalogue=(0.0, 2.5)),)}, [0, 1]),
        (
            {
                "matrix": csr_array([[1.0, -1.0]]),
                "linear": Constraints(("row",), np.zeros(1), np.full(1, np.inf)),
            },
            [0, 2],
        ),
    ],
)
def test_only_points_that_are_allowed_today_are_loaded(journal, change, allowed):
    ask(problem_of(bowl, [0, 0]), POINTS, journal=journal)
    points, _, outcome = known_to(replace(problem_of(bowl, [0, 0]), **change), journal=journal)
    assert points == [POINTS[index] for index in allowed]
    assert all([*row.x.values()] in points for row in outcome.history)


def test_a_fractional_start_is_left_to_the_driver(journal):
    ask(problem_of(bowl, [0, 0]), POINTS, journal=journal)
    box = Counted()
    known_to(replace(problem_of(box, [0.5, 0]), lattice=(Discrete(0),)), journal=journal)
    assert not box.points


def test_a_replay_knows_only_what_was_there_before_it_began(journal):
    problem = problem_of(bowl, [0, 0])
    ask(problem, POINTS[:2], journal=journal)
    before = known_to(problem, journal=journal, seed=1)[0]
    ask(problem, POINTS[2:], journal=journal, seed=2)
    ask(problem, [*POINTS[:2], [9, 9]], journal=journal)
    assert known_to(problem, journal=journal, seed=1)[0] == before == POINTS[:2]


def test_the_order_of_finishing_does_not_show(journal):
    ask(problem_of(bowl, [0, 0]), POINTS, journal=journal)
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:2] + lines[:1:-1]))
    assert known_to(problem_of(bowl, [0, 0]), journal=journal, seed=1)[0] == POINTS


@pytest.mark.slow
def test_of_too_many_points_the_best_are_kept_in_bounded_memory(journal, monkeypatch):
    size, count = 300, 600
    problem = problem_of(np.sum, np.zeros(size))
    levels = np.random.default_rng(0).permutation(count)
    ask(problem, np.outer(levels, np.ones(size)), journal=journal)
    monkeypatch.setattr(table, "_MOST_FLOATS", 20 * (size + 1 + table._OVERHEAD_IN_FLOATS))
    tracemalloc.start()
    points = known_to(problem, journal=journal, seed=1)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [x[0] for x in points if x[0] < 10] == [level for level in levels if level < 10]
    assert len(points) <= 20
    assert peak < 8 * size * count / 2


@pytest.mark.slow
@pytest.mark.parametrize("where", ["price", "hidden price", "hidden limit"])
def test_a_finished_sweep_pays_nothing_again(journal, where):
    spy = Spy()

    def sweep():
        found = []
        for value in (2, 3, 5):
            model = model_of(spy)
            cost, x = model.cost.expr, model.x[0]
            # A run is recognised by its algebra where every output is 1, which hides these two.
            if where == "hidden limit":
                model.limit = pyo.Constraint(expr=value * (cost - 1) + x <= 4)
            else:
                model.cost.expr = cost + value * x * (
                    1 if where == "price" else (cost - 1) ** 2 * x
                )
            paid = len(spy.calls)
            result = solve(model, journal=journal, max_evaluations=40)
            found.append((result.objective, result.evaluations, len(spy.calls) - paid))
        return found

    first, second = sweep(), sweep()
    assert all(paid for _, _, paid in first)
    assert second == [(objective, count, 0) for objective, count, _ in first]
