"""The 53 problems of Moré and Wild, from optimagic, and the paper's four kinds of noise."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from suite.case import Case, Vector

NOISE_LEVEL = 1e-3
_LARGEST_SIZE = 12  # optimagic adds a problem with 100 variables
# The piecewise-smooth form of these families is defined at max(x, 0).
_NON_NEGATIVE = ("bard", "kowalik_osborne", "jennrich_sampson", "brown_almost_linear", "osborne")

Residuals = Callable[[Vector], Vector]


def residual_problems() -> list[tuple[str, Residuals, Vector]]:
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    return [
        (name, entry["fun"], np.array(entry["start_x"], dtype=float))
        for name, entry in MORE_WILD_PROBLEMS.items()
        if len(entry["start_x"]) <= _LARGEST_SIZE
    ]


def smooth() -> list[Case]:
    return [
        Case.unbounded(name, partial(_sum_of_squares, residuals), start)
        for name, residuals, start in residual_problems()
    ]


def nonsmooth() -> list[Case]:
    return [
        Case.unbounded(
            name, partial(_sum_of_magnitudes, residuals, name.startswith(_NON_NEGATIVE)), start
        )
        for name, residuals, start in residual_problems()
    ]


def noisy(*, multiplicative: bool, stochastic: bool) -> list[Case]:
    def distort(value: float, x: Vector, rng: np.random.Generator) -> float:
        noise = NOISE_LEVEL * (rng.uniform(-1, 1) if stochastic else _oscillation(x))
        return value * (1 + noise) if multiplicative else value + noise

    return [replace(case, distortion=distort, noisy=True) for case in smooth()]


def _sum_of_squares(residuals: Residuals, x: Vector) -> float:
    return float(np.square(residuals(x)).sum())


def _sum_of_magnitudes(residuals: Residuals, non_negative: bool, x: Vector) -> float:
    return float(np.abs(residuals(np.maximum(x, 0.0) if non_negative else x)).sum())


def _oscillation(x: Vector) -> float:
    """Moré and Wild's psi: the cubic Chebyshev polynomial of a fast wave plus a slow one."""
    magnitudes = np.abs(x)
    fast = np.sin(100 * magnitudes.sum()) * np.cos(100 * magnitudes.max())
    wave = 0.9 * fast + 0.1 * np.cos(math.hypot(*x))
    return float(4 * wave**3 - 3 * wave)
