"""A test case: a function to be scored, and what a solver is told in its place."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Function = Callable[[Vector], float]
Distortion = Callable[[float, Vector, np.random.Generator], float]
"""From the true value at a point to the value that a solver sees. NaN is a failed evaluation."""


def undistorted(value: float, x: Vector, rng: np.random.Generator) -> float:
    return value


def generator(label: str, seed: int = 0) -> np.random.Generator:
    """Random numbers that depend on nothing but the label and the seed."""
    return np.random.default_rng([seed, zlib.crc32(label.encode())])


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    function: Function
    start: Vector
    lower: Vector
    upper: Vector
    distortion: Distortion = undistorted
    noisy: bool = False
    set_name: str = ""

    @classmethod
    def unbounded(cls, name: str, function: Function, start: Vector) -> "Case":
        limit = np.full(len(start), math.inf)
        return cls(name, function, np.array(start, dtype=float), -limit, limit)

    @property
    def key(self) -> str:
        return f"{self.set_name}/{self.name}"

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def has_bounds(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def true_value(self, x: Vector) -> float:
        """The value without distortion, or NaN where the function has no finite one."""
        try:
            with np.errstate(all="ignore"):
                value = float(self.function(x))
        except (ArithmeticError, ValueError):
            return math.nan
        return value if math.isfinite(value) else math.nan
