"""An integer Var reaches its box as an `int`, which is the same call as the equal float."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from pyomo_fle.core.program import BlackBox, Values
from tests.evaluation.support import ask
from tests.plain import problem_of

POINTS = [[2**60, 0.5], [3, 0.5], [-0.0, 0], [0, 0], [2**61, 0.5], [3, 0.5]]


def problem_with(cast, calls, *constants):
    problem = problem_of(None, [0, 0])
    problem.program.boxes[0] = BlackBox("f", lambda call: calls.append(call) or (call[0] * 1.0,))
    problem.program.run = lambda x, call: Values(
        call(0, (cast(x[0]), float(x[1]), *constants))[0], (), ()
    )
    return problem


@pytest.mark.parametrize("constants", [(), ("text",)])
@pytest.mark.parametrize("threads", [False, True])
def test_ints_are_cached_journalled_and_sent_to_workers(tmp_path, threads, constants):
    calls = []
    with ThreadPoolExecutor(2) as executor:
        options = {"journal": tmp_path / "j", "executor": executor if threads else None}
        for cast in (int, int, float):
            values, _ = ask(problem_with(cast, calls, *constants), POINTS, **options)
            assert values == [[x[0] for x in POINTS]]
    assert [type(call[0]) for call in calls] == [int] * 4
