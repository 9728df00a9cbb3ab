"""Problems from outside Moré and Wild's set, with five of the faults that simulators have."""

import math
import zlib
from dataclasses import replace

import numpy as np

from suite import cutest
from suite.case import Case, Vector, generator

# Each name, with its size parameters.
PROBLEMS: dict[str, tuple[int, ...]] = {
    "BEALE": (), "BRKMCC": (), "DENSCHNC": (), "EXPFIT": (), "SINEVAL": (),
    "DENSCHND": (), "ENGVAL2": (), "GROWTHLS": (), "HATFLDD": (), "YFITU": (),
    "ALLINITU": (), "HIMMELBF": (), "WOODS": (1,), "BROYDN3DLS": (5,), "CHNROSNB": (5,),
    "TRIDIA": (5,), "BIGGS6": (), "CRAGGLVY": (2,), "PALMER5C": (), "EDENSCH": (8,),
    "NONDIA": (8,), "VARDIM": (8,), "DIXON3DQ": (10,), "SCHMVETT": (10,),
}  # fmt: skip

_REACH = (0.3, 2.0)  # of a bound from the start, in units of max(|start|, 1)
_RELATIVE_NOISE = 0.01
_DIGITS = 5
_POINTS_PER_FAILURE = 20
_UNIT_DECADES = 3


def plain() -> list[Case]:
    return [cutest.load(name, *arguments) for name, arguments in PROBLEMS.items()]


def bounded(case: Case) -> Case:
    reach = generator(case.name).uniform(*_REACH, (2, case.size))
    below, above = reach * np.maximum(np.abs(case.start), 1.0)
    return replace(case, lower=case.start - below, upper=case.start + above)


def gaussian(case: Case) -> Case:
    def distort(value: float, x: Vector, rng: np.random.Generator) -> float:
        return value * (1 + _RELATIVE_NOISE * rng.standard_normal())

    return replace(case, distortion=distort, noisy=True)


def rounded(case: Case) -> Case:
    def distort(value: float, x: Vector, rng: np.random.Generator) -> float:
        return float(f"{value:.{_DIGITS}g}")

    return replace(case, distortion=distort, noisy=True)


def failing(case: Case) -> Case:
    """A point that fails does so every time, and the start never does."""

    def distort(value: float, x: Vector, rng: np.random.Generator) -> float:
        fails = zlib.crc32(x.tobytes()) % _POINTS_PER_FAILURE == 0
        return math.nan if fails and not np.array_equal(x, case.start) else value

    return replace(case, distortion=distort)


def scaled(case: Case) -> Case:
    units = np.logspace(-_UNIT_DECADES, _UNIT_DECADES, case.size)
    units = generator(case.name).permutation(units)
    return replace(case, function=lambda x: case.function(x / units), start=case.start * units)
