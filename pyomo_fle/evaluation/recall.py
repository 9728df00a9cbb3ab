"""Valuing a point under today's algebra, from results that are on record."""

from collections.abc import Callable
from typing import NamedTuple

from pyomo_fle.core.gateway import Sample
from pyomo_fle.core.problem import Problem
from pyomo_fle.core.program import Arguments, Outputs, PointFailed, Vector
from pyomo_fle.evaluation.calls import Result, sample_at
from pyomo_fle.evaluation.keys import Key, Keys, place_key

LookUp = Callable[[int, Key], Result | None]
"""From a site and the key of its call to the result, if that is on record."""


class Recalled(NamedTuple):
    sample: Sample
    failure: str | None
    results: dict[Key, Result]
    """Of all its calls."""


class _Unrecorded(Exception):
    pass


def recall(problem: Problem, keys: Keys, x: Vector, look_up: LookUp) -> Recalled | None:
    """None if the model makes a call there that is not on record."""
    # With no black box, the point itself is what the cache remembers.
    used: dict[Key, Result] = {} if problem.program.sites else {place_key(x): ()}

    def call(site: int, arguments: Arguments) -> Outputs:
        key = keys.of(site, arguments)
        result = look_up(site, key)
        if result is None:
            raise _Unrecorded
        used[key] = result
        if isinstance(result, str):
            raise PointFailed(result)
        return result

    try:
        return Recalled(*sample_at(problem, x, call), used)
    except _Unrecorded:
        return None
