import json
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_fle.core.program import BlackBox, CallSite
from pyomo_fle.evaluation.journal.lines import from_json, to_json
from pyomo_fle.evaluation.keys import Keys, describe, key_of

CONSTANTS = st.one_of(
    st.floats(allow_nan=False), st.integers(), st.text(), st.none(), st.lists(st.integers())
)


def key(*arguments, varying=(), name="f"):
    sites = [CallSite(0, varying, range(1))]
    return Keys(SimpleNamespace(boxes=[BlackBox(name, None)], sites=sites)).of(0, arguments)


@given(st.floats(allow_nan=False), st.lists(CONSTANTS, max_size=4))
def test_a_key_survives_the_journal(number, constants):
    arguments = (number, *constants)
    text = json.dumps([to_json(describe(item)) for item in arguments], allow_nan=False)
    assert key_of("f", list(map(from_json, json.loads(text)))) == key(*arguments, varying=(0,))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ((0.0, 1.0), (-0.0, 1.0)),
        ((0.0, "a"), (-0.0, "a")),
        ((1.0, 2), (1.0, np.float64(2))),
        ((1.0, "text", "text"), (1.0, "text", "".join(["te", "xt"]))),
        ((1.0, {8, 0}), (1.0, {0, 8})),
        ((1.0, np.arange(4)[::2]), (1.0, np.array([0, 2]))),
    ],
)
def test_equal_arguments_have_one_key_at_any_site(one, other):
    assert key(*one, varying=(0,)) == key(*other)


def test_different_calls_have_different_keys():
    calls = [(), (0.0,), (0.0, 0.0), (None,), ("",), ("0.0",), (5e-324,), (2**53,), (2**53 + 1,)]
    calls += [("a", "b"), ("ab", ""), ("a", 0.0), (0.0, "a"), ([1],), ((1,),), (Path("a"),)]
    calls += [(np.zeros((2, 1)),), (np.zeros((1, 2)),), ({"a": 1},), ({"a": 2},)]
    calls += [(threading.Lock(),), (threading.Lock(),)]
    keys = {key(*arguments, name=name) for arguments in calls for name in "fg"}
    assert len(keys) == 2 * len(calls)
